"""The shipped configurations, and `HostClock`, against a real chronyd that cannot set the clock."""

import getpass
import socket
import struct
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import pytest

from tests.support import free_port, require_tool, wait_for
from towerd.daemon.timing.host import HostClock

SHIPPED = files("towerd.systemd") / "chrony"
every_configuration = pytest.mark.parametrize("name", ["gps-pps.conf", "ptp.conf"])


def parse(text, tmp_path):
    (tmp_path / "chrony.conf").write_text(text)
    command = [require_tool("chronyd"), "-p", "-f", tmp_path / "chrony.conf"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@every_configuration
def test_chronyd_accepts_it_and_would_notice_a_mistake(name, tmp_path):
    text = (SHIPPED / name).read_text()
    parsed = parse(text, tmp_path)
    assert parsed.returncode == 0, parsed.stderr
    directives = {line.split()[0] for line in parsed.stdout.splitlines()}
    assert {"refclock", "allow"} <= directives
    assert not {"server", "pool", "peer"} & directives
    assert parse(text.replace(" refid ", " refit "), tmp_path).returncode


@contextmanager
def chronyd(name):
    """Run a configuration on loopback, with a socket in the place of its first reference clock."""
    lines = (SHIPPED / name).read_text().splitlines()
    source = next(line for line in lines if line.startswith("refclock")).split()[3:]
    kept = [line for line in lines if line.startswith(("local", "maxslewrate", "leapsectz"))]
    port = free_port()
    with tempfile.TemporaryDirectory() as short:  # a socket's path has at most 107 bytes
        folder = Path(short)
        own = [
            f"refclock SOCK {folder}/source {' '.join(source)} poll -2 dpoll -4 filter 2",
            *(f"bindcmdaddress {folder}/command", "cmdport 0", f"pidfile {folder}/pid"),
            *("bindaddress 127.0.0.1", f"port {port}", "allow 127.0.0.1"),
        ]
        (folder / "conf").write_text("\n".join(kept + own))
        flags = ["-x", "-d", "-4", "-U", "-u", getpass.getuser(), "-f", folder / "conf"]
        with subprocess.Popen([require_tool("chronyd"), *flags]) as process:
            try:
                wait_for(lambda: (folder / "command").exists() and (folder / "source").exists())
                chronyc = [require_tool("chronyc"), "-h", str(folder / "command")]
                yield chronyc, f"127.0.0.1:{port}", str(folder / "source")
            finally:
                process.terminate()


def send_sample(path, ahead_s):
    """What gpsd sends: the host's time, and how far the reference is ahead of it."""
    seconds, microseconds = divmod(time.time_ns() // 1000, 10**6)
    sample = struct.pack("lldiiii", seconds, microseconds, ahead_s, 0, 0, 0, 0x534F434B)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link, suppress(BlockingIOError):
        link.setblocking(False)
        link.sendto(sample, path)


# The receiver's sentences come 0.1 s late, and TAI has been 37 s ahead of UTC since 2017.
@pytest.mark.parametrize(
    ("name", "reference", "scale_s"), [("gps-pps.conf", "NMEA", -0.1), ("ptp.conf", "PTP", 37)]
)
def test_it_follows_its_source_and_serves_that_time(name, reference, scale_s):
    with chronyd(name) as (chronyc, server, source):

        def followed():
            send_sample(source, ahead_s=scale_s + 5)
            reading = HostClock((), chronyc).measure()
            return reading.source == "chrony" and reading

        reading = wait_for(followed)
        served = HostClock([server], ["false"]).measure()
    assert (reading.reference, reading.stratum, reading.synchronised) == (reference, 1, False)
    assert reading.offset_s == pytest.approx(-5, abs=0.01)
    assert served.source == "ntp"
    assert abs(served.offset_s + 5) <= served.error_s - abs(served.offset_s) < 1.5


@every_configuration
def test_without_its_source_it_serves_on_but_is_not_believed(name):
    with chronyd(name) as (chronyc, server, _):
        reading = wait_for(lambda: (r := HostClock([server], chronyc).measure()).problems and r)
    assert "serves this host's own" in reading.problems["chrony"]
    assert "own clock" in reading.problems[server]
    assert reading.source not in ("chrony", "ntp")
