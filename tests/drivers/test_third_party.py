"""The driver that the manual shows, found through its entry point."""

import re
import socket
import sys
import tomllib

import pytest

from tests.support import PROJECT, wait_for, write_station
from towerd.cli.main import main
from towerd.drivers.probe.candidates import candidates
from towerd.drivers.runner import Runner

PAGE = (PROJECT / "docs/instruments/new-driver.md").read_text()
SOURCE, PACKAGE, SECTION = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
LINES = b"1.32 hPa OK\r\nP=1001.40 hPa OK\r\nP=0.00 hPa ERR\r\n"


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    project = tomllib.loads(PACKAGE)["project"]
    ((group, entries),) = project["entry-points"].items()
    info = tmp_path / "towerd_barometer-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {value}" for name, value in entries.items())]
    (info / "entry_points.txt").write_text("\n".join([*lines, "broken = absent:DRIVER"]))
    (tmp_path / "barometer.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("barometer", None)


def test_it_is_short():
    assert len((SOURCE + PACKAGE).splitlines()) < 50


def test_it_records_with_its_options(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        runner = Runner(write_station(tmp_path, SECTION.replace("/dev/ttyUSB7", port)), "pressure")
        runner.step(0.1)
        with server.accept()[0] as instrument:
            instrument.sendall(LINES)
            wait_for(lambda: runner.step(0.1) or runner.status().records == 2)
            status, live = runner.status(), runner.take_live()
            runner.close()
    assert live.values[0] == pytest.approx({"p_air": 100.1})
    assert (status.flags, status.errors) == (["sensor_error"], {"unreadable": 1})


def test_decode_and_probe_know_it(tmp_path, capsys):
    (tmp_path / "capture").write_bytes(LINES)
    assert main(["decode", "barometer", str(tmp_path / "capture")]) == 0
    assert capsys.readouterr().out == "p_air,flags\n100.14,\n0,sensor_error\n"
    every = candidates()
    for candidate in every:
        candidate.feed(0, LINES)
    assert max(every, key=lambda candidate: candidate.fit).name == "barometer"


def test_a_package_that_cannot_be_loaded_is_named(capsys):
    assert main(["decode", "broken", "capture"]) == 2
    assert "cannot be loaded from absent:DRIVER" in capsys.readouterr().err
