import os
import socket
import subprocess
import time

import ntplib
import pytest
import serial

from tests.support import SITE, TOWERD, free_port, wait_for
from tests.support.simulator import SONIC, tower_of
from towerd.core.errors import InputError
from towerd.hil_sim.faults import Fault
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.virtual import deliveries

FRAME = 13


def live_tower(folder, text=SONIC, **options):
    return LiveTower(tower_of(text, folder=folder, start_ns=time.time_ns()), **options)


def read_to_the_end(live, read):
    data = b""
    while not live.pause(timeout_s=0.01):
        data += read()
    return data + read()


def test_every_record_sent_on_a_pty_can_be_read(tmp_path):
    link = tmp_path / "ports/sonic"
    with live_tower(tmp_path, speed=20) as live:
        wait_for(lambda: live.now_ns > live.tower.start_ns + 2 * 10**9)
        assert live.sent == {"sonic": []}  # nobody listens yet
        with serial.Serial(str(link), 57600, timeout=60) as port:
            data = port.read(100 * FRAME)
            data += read_to_the_end(live, lambda: port.read(port.in_waiting))
    assert data[::FRAME] == b"\xba" * len(live.sent["sonic"])
    assert list(link.parent.iterdir()) == []


def test_real_time_goes_on_where_virtual_time_ended(tmp_path):
    start_ns = time.time_ns() - 30 * 10**9
    tower, seam_ns = tower_of(SONIC, folder=tmp_path, start_ns=start_ns), start_ns + 10 * 10**9
    history = b"".join(each.data for each in deliveries(tower, "sonic", start_ns, seam_ns))
    with (
        LiveTower(tower, from_ns=seam_ns),
        serial.Serial(str(tmp_path / "ports/sonic"), timeout=60) as port,
    ):
        history += port.read(410 * FRAME)
    whole = b"".join(d.data for d in deliveries(tower, "sonic", start_ns, start_ns + 40 * 10**9))
    assert len(history) > 600 * FRAME
    assert whole.startswith(history)


def test_no_record_comes_before_its_time(tmp_path):
    with (
        live_tower(tmp_path) as live,
        serial.Serial(str(tmp_path / "ports/sonic"), timeout=60) as port,
    ):
        read_ns = [port.read(FRAME) and time.time_ns() for _ in range(10)]
        wait_for(lambda: len(live.sent["sonic"]) >= 10)
    wire_ns = FRAME * 10 / 57600 * 1e9
    assert all(
        read > sent + 0.9 * wire_ns for read, sent in zip(read_ns, live.sent["sonic"], strict=False)
    )


def test_a_wrong_baud_rate_reads_nonsense(tmp_path):
    link = str(tmp_path / "ports/sonic")
    with (
        live_tower(tmp_path, SONIC + "baud = 57600", speed=20),
        serial.Serial(link, 9600, timeout=60) as port,
    ):
        assert not port.read(FRAME).startswith(b"\xba\xba")


def test_unplugging_removes_the_device_until_it_returns(tmp_path):
    link = tmp_path / "ports/sonic"
    with live_tower(tmp_path) as live:
        with serial.Serial(str(link), timeout=60) as port:
            port.read(FRAME)
            live.inject(Fault(kind="unplug", for_s=1.5))
            with pytest.raises(serial.SerialException):
                port.read(10**6)
        wait_for(
            lambda: link.exists() and live.now_ns / 1e9 > live.tower.faults.spans("unplug")[0].end_s
        )
        with serial.Serial(str(link), timeout=60) as port:
            assert port.read(2) == b"\xba\xba"


def test_a_dialogue_over_tcp(tmp_path):
    number = free_port()
    text = f'[instruments.irga]\ndriver = "li7200"\nport = "tcp://127.0.0.1:{number}"'
    with (
        live_tower(tmp_path, text, speed=10),
        socket.create_connection(("127.0.0.1", number), 60) as link,
    ):
        with pytest.raises(InputError, match=f"cannot listen on tcp://127.0.0.1:{number}"):
            live_tower(tmp_path, text).__enter__()
        link.sendall(b"(Outputs(ENet(Labels FALSE)))\n")
        with link.makefile("rb") as lines:
            assert next(line for line in lines if not line.startswith(b"(Data")).startswith(b"(Ack")
            assert b"\t" in next(lines)


def test_an_existing_serial_device_is_used_as_it_is(tmp_path):
    far_end, device = os.openpty()
    (tmp_path / "ports").mkdir()
    (tmp_path / "ports/sonic").symlink_to(os.ttyname(device))
    with live_tower(tmp_path, speed=10):
        assert os.read(far_end, 2) == b"\xba\xba"
    assert str((tmp_path / "ports/sonic").readlink()) == os.ttyname(device)
    os.close(far_end)
    os.close(device)


def test_nothing_that_exists_is_replaced(tmp_path):
    for name in ("notes", "met.dat"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="exists and is no serial device"):
        live_tower(tmp_path, SONIC.replace("ports/sonic", "notes")).__enter__()
    logger = '[instruments.met]\ndriver = "toa5"\nport = "met.dat"'
    with pytest.raises(InputError, match="is not the simulator's file"):
        live_tower(tmp_path, logger).__enter__()
    assert {path.read_text() for path in tmp_path.iterdir()} == {"mine"}


def test_files_grow_and_rotate(tmp_path):
    text = '[instruments.lgr]\ndriver = "lgr"\nport = "lgr/*.txt"'
    tower = tower_of(text, {"kind": "restart", "at_s": 3}, folder=tmp_path)
    with LiveTower(tower, speed=30, from_ns=tower.start_ns) as live:
        wait_for(lambda: len(live.sent["lgr"]) > 40)
        assert live.pause()
    first, second = (
        path.read_text() for path in sorted(tmp_path.glob("lgr/gga_2026-06-21_f000?.txt"))
    )
    assert first.endswith("-----END PGP MESSAGE-----\n")
    assert second.startswith("VC:")
    assert (first + second).count("Disabled\n") == len(live.sent["lgr"])


def test_the_time_server_tells_the_hosts_time_until_it_is_told_otherwise(tmp_path):
    number = free_port()
    with live_tower(tmp_path, f'{SONIC}[time]\nntp_servers = ["127.0.0.1:{number}"]') as live:
        for host_ahead_s in (0, 5):
            live.inject(Fault(kind="ntp_offset", value=host_ahead_s))
            reply = ntplib.NTPClient().request("127.0.0.1", 4, number, timeout=60)
            assert reply.offset == pytest.approx(-host_ahead_s, abs=reply.delay / 2 + 1e-3)
        live.inject(Fault(kind="ntp_silence"))
        with pytest.raises(ntplib.NTPException):
            ntplib.NTPClient().request("127.0.0.1", 4, number, timeout=0.2)


def test_a_killed_simulators_ports_are_taken_over_and_a_running_ones_are_not(tmp_path):
    (tmp_path / "station.toml").write_text(SITE + SONIC)
    with subprocess.Popen(
        [*TOWERD, "sim", tmp_path / "station.toml"], stdout=subprocess.PIPE
    ) as sim:
        try:
            assert b"pseudo-terminal" in sim.stdout.readline()
            with pytest.raises(InputError, match="in use by another simulator"):
                live_tower(tmp_path).__enter__()
        finally:
            sim.kill()
    with live_tower(tmp_path), serial.Serial(str(tmp_path / "ports/sonic"), timeout=60) as port:
        assert port.read(2) == b"\xba\xba"
