import json
import os
import re
import shlex
import subprocess

import pytest

from tests.support import PROJECT, require_tool, write_station
from towerd.cli.main import main
from towerd.core.errors import TowerdError
from towerd.systemd.installation import DROP_IN, PORT_RULES, SHARED, UNIT, Installation

STATION = """
[instruments.sonic]
driver = "gill-hs"
port = "/dev/ttyUSB0"
[instruments.irga]
driver = "li7200"
port = "/dev/ttyMXUSB0"
[valves.reference]
driver = "lcus"
port = "/dev/ttyUSB1"
channel = 1
"""
FTDI = "serial/by-id/usb-FTDI_FT232R_USB_UART_A1B2C3D4-if00-port0"
SOCKET = "serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0"


def plug_in(root, device, *links):
    for link in links:
        (root / "dev" / link).parent.mkdir(parents=True, exist_ok=True)
        (root / "dev" / link).symlink_to(f"../../{device}")
    (root / "dev" / device).touch()


def install(folder, text=STATION):
    (home := folder / "my 100% tower").mkdir(exist_ok=True)
    station = write_station(home, text)
    assert main(["install", str(station.path), "--root", str(folder / "root")]) == 0
    return station, folder / "root"


def analyze(*arguments):
    command = [require_tool("systemd-analyze"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(params=["shipped", "installed"])
def unit(request, tmp_path):
    if request.param == "shipped":
        return PROJECT / "systemd" / "towerd.service"
    return install(tmp_path)[1] / UNIT


def test_systemd_finds_no_fault_in_the_unit(unit):
    result = analyze("verify", "--recursive-errors=no", unit)
    assert (result.returncode, result.stderr) == (0, "")


def test_systemd_rates_its_exposure_at_most_2_5(unit):
    result = analyze("security", "--offline=true", unit)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.5


def test_systemd_reads_the_drop_in_and_still_allows_serial_devices(tmp_path):
    _, root = install(tmp_path)
    result = analyze("security", "--offline=true", "--json=short", root / UNIT)
    said = {row["json_field"]: row["description"] for row in json.loads(result.stdout)}
    assert "char-ttyUSB:rw" in said["DeviceAllow"]
    assert "/dev/ttyMXUSB0:rw" in said["DeviceAllow"]
    assert "non-root" in said["UserOrDynamicUser"]


def test_the_units_commands_find_towerd_and_the_station(tmp_path):
    station, root = install(tmp_path)
    (line,) = re.findall(r"^Environment=(.*)", (root / DROP_IN).read_text(), re.MULTILINE)
    environment = dict(word.replace("%%", "%").split("=", 1) for word in shlex.split(line))
    commands = re.findall(r"^(Exec\w+)=(/usr/bin/env .*)", (root / UNIT).read_text(), re.MULTILINE)
    words = {
        key: [word.replace("${STATION}", environment["STATION"]) for word in text.split()]
        for key, text in commands
    }
    assert words["ExecStart"][1:] == ["towerd", "run", str(station.path)]
    assert words["ExecStopPost"][1:] == ["towerd", "valve", "close", str(station.path)]
    subprocess.run(words["ExecReload"], env=environment, check=True, capture_output=True)


def test_sysusers_makes_an_account_that_cannot_log_in(tmp_path):
    _, root = install(tmp_path)
    command = [require_tool("systemd-sysusers"), f"--root={root}", "--dry-run"]
    assert "Creating user 'towerd'" in subprocess.check_output(
        command, stderr=subprocess.STDOUT, text=True
    )


def test_ports_are_named_by_serial_number_or_else_by_socket(tmp_path, capsys):
    plug_in(tmp_path / "root", "ttyUSB0", FTDI, "serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0")
    plug_in(tmp_path / "root", "ttyUSB1", "serial/by-id/usb-1a86_USB_Serial-if00-port0", SOCKET)
    _, root = install(tmp_path)
    rules = (root / PORT_RULES).read_text()
    assert f'SYMLINK=="{FTDI}", SYMLINK+="towerd/sonic"' in rules
    assert f'SYMLINK=="{SOCKET}", SYMLINK+="towerd/valve-reference"' in rules
    assert 'write port = "/dev/towerd/sonic"' in capsys.readouterr().out

    # An upgrade while an adapter is unplugged must not take its name away.
    (root / "dev" / FTDI).unlink()
    install(tmp_path, STATION.replace("/dev/ttyUSB0", "/dev/towerd/sonic"))
    assert (root / PORT_RULES).read_text() == rules


def test_the_files_can_be_read_whatever_the_umask(tmp_path):
    umask = os.umask(0o077)
    try:
        _, root = install(tmp_path)
    finally:
        os.umask(umask)
    assert (root / UNIT).stat().st_mode & 0o777 == 0o644
    assert (root / SHARED / "monitoring" / "prometheus.yml").stat().st_mode & 0o777 == 0o644


def test_what_would_stop_the_service_is_found_first(tmp_path):
    tmp_path.chmod(0o700)
    station = write_station(tmp_path, STATION + '[data]\ndir = "."')
    obstacles = " ".join(Installation(station).obstacles())
    assert "Give it its own folder" in obstacles
    assert f"cannot reach {station.path}" in obstacles


def test_a_bad_station_file_installs_nothing(tmp_path, capsys):
    (tmp_path / "station.toml").write_text("[site]")
    assert main(["install", str(tmp_path / "station.toml"), "--root", str(tmp_path / "root")]) == 2
    assert "site.id is missing" in capsys.readouterr().err
    assert not (tmp_path / "root").exists()


def test_activation_stops_at_the_command_that_fails(tmp_path, monkeypatch):
    (tools := tmp_path / "bin").mkdir()
    for name in ("systemd-sysusers", "install", "udevadm", "systemctl"):
        script = f'#!/bin/sh\necho {name} "$1" >> {tmp_path}/calls\n[ "$1" != enable ]\n'
        (tools / name).write_text(script)
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tools))
    with pytest.raises(TowerdError, match=r"`systemctl enable towerd\.service` failed"):
        Installation(write_station(tmp_path, STATION)).activate()
    calls = (tmp_path / "calls").read_text().splitlines()
    assert calls[0] == "systemd-sysusers towerd.conf"
    assert calls[-2:] == ["systemctl daemon-reload", "systemctl enable"]
