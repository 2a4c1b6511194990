import contextlib
import csv
import io
import threading
import time

import pytest

from tests.support import write_station
from tests.support.valves import BY_HAND, HOUR, QCL, VALVE, Rig, S, inlet
from towerd.cli.main import main
from towerd.daemon.control import ControlServer
from towerd.daemon.locks import exclusive
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower

SECOND = VALVE.replace("reference", "spare") + "channel = 2\n"


@pytest.fixture
def valve(tmp_path, capsys):
    def run(action, *arguments, status=0):
        assert main(["valve", action, str(tmp_path / "station.toml"), *arguments]) == status
        said = capsys.readouterr()
        return said.out + said.err

    return run


@contextlib.contextmanager
def serving(rig):
    """The controller behind its socket, with time passing a hundred times as fast."""
    layout, done = rig.station.layout, threading.Event()
    handlers = {name: getattr(rig.controller, name) for name in ("open", "close", "test")}

    def serve():
        with contextlib.closing(control):
            while not done.is_set():
                control.serve(0.02)
                if rig.controller.status().running and rig.runs()[-1].kind != "manual":
                    rig.run(2)
                    rig.analyse()

    with exclusive(layout, "daemon"):
        control = ControlServer(layout, "valves", handlers)
        (thread := threading.Thread(target=serve)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def test_open_and_close(tmp_path, valve):
    with serving(rig := Rig(tmp_path)):
        assert "open for 20 s" in valve("open", "reference", "--seconds", "20")
        assert rig.relay.on == {"reference"}
        assert valve("close", "reference") == "reference is closed.\n"
        assert not rig.relay.on
        assert "max_open_s" in valve("open", "reference", "--seconds", "1801", status=2)


def test_a_test_shows_its_result_and_its_status_tells_a_failure(tmp_path, valve):
    with serving(rig := Rig(tmp_path)):
        assert "lag 2.00 s, response time 0.30 s" in valve("test")
        rig.inject("empty_cylinder")
        assert "FAILED, and not used\n  no step: " in valve("test", "reference", status=1)


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["open", "refrence", "--seconds", "5"], 2, "Did you mean reference?"),
        (["open", "reference", "--seconds", "nan"], 2, "above 0"),
        (["open", "reference", "--seconds", "-1"], 2, "above 0"),
        (["open", "reference", "--seconds", "5"], 1, "is not running"),
        (["test"], 2, "Name the valve: reference, spare."),
        (["test", "--kind", "calibration"], 2, "no valve that can run a calibration"),
        (["close"], 1, "reference may still be open"),
        (["list", "--days", "0"], 2, "more than 0"),
    ],
)
def test_what_cannot_be_done_is_said(tmp_path, valve, arguments, status, said):
    write_station(tmp_path, QCL + VALVE + SECOND)
    assert said in valve(*arguments, status=status)
    assert not (tmp_path / "data").exists()


def test_close_needs_no_daemon(tmp_path, valve):
    station = write_station(tmp_path, QCL + VALVE)
    tower = Tower(station, time.time_ns())
    with LiveTower(tower):
        (tmp_path / "ports/relay").write_bytes(bytes.fromhex("A00101A2"))
        assert valve("close") == "All valves are closed.\n"
        assert tower.sample("qcl", [time.time_ns() + 5 * S])["n2o_dry"][0] < 400


def test_list_shows_past_and_coming_tests(tmp_path, valve):
    text = QCL + BY_HAND + "cylinder.flow_lpm = 12\n" + inlet()
    rig = Rig(tmp_path, text, time.time_ns() - HOUR * S)
    rig.test()
    rig.controller.test("reference")
    rig.run(15)
    rig.controller.close()
    rig.inject("empty_cylinder")
    rig.test()
    write_station(tmp_path, text.replace(BY_HAND, VALVE))
    past, coming, notes = valve("list").split("\n\n")
    _, passed, broken, failed = past.splitlines()
    assert passed.split()[2:7] == ["reference", "pulse", "qcl", "2.00", "0.30"]
    assert broken.endswith("broke off: It was closed by hand.")
    assert failed.endswith("no step")
    assert 23 <= coming.count("pulse") <= 25
    assert "The cylinder is empty" in notes
    assert "15 L of gas used; the rest lasts 125 days" in notes

    rows = list(csv.DictReader(io.StringIO(valve("list", "--csv"))))
    assert [row["verdict"] for row in rows] == ["passed", "passed", "no_step", "no_step"]
    assert float(rows[0]["ec_lag_s"]) == pytest.approx(2, abs=0.05)
    assert rows[-1]["lag_s"] == ""
