"""Real processes and signals. `benchmarks/reference_gas.py` measures how soon the valve closes."""

import os
import signal
import time

import numpy as np
import pytest

from tests.support import run_towerd, wait_for
from tests.support.gas_line import gas_line
from tests.support.valves import BY_HAND, QCL, S
from towerd.core import valve_log
from towerd.core.rawfile import DataFlag, read_raw
from towerd.drivers import journal


def test_the_valve_closes_whichever_process_dies_hangs_or_stops(tmp_path):
    with gas_line(tmp_path) as line:
        for role, how in [
            ("valves", signal.SIGKILL),
            ("valves", signal.SIGSTOP),
            ("supervisor", signal.SIGSTOP),
        ]:
            line.seconds_to_close(role, how)
        line.open()
        assert line.daemon.stop() == 0
        assert not line.flows()
    reasons = " ".join(run.interruption for run in valve_log.runs(line.station.layout))
    for reason in ("without warning", "supervisor", "was stopped"):
        assert reason in reasons


@pytest.mark.long
def test_a_stop_closes_the_valve_though_its_controller_hangs_just_then(tmp_path):
    with gas_line(tmp_path) as line:
        line.open()
        os.kill(line.daemon.pid("valves"), signal.SIGSTOP)
        assert line.daemon.stop() == 1
        assert not line.flows()


@pytest.mark.long
def test_a_full_restart_closes_the_valve_before_it_opens_an_instrument(tmp_path):
    with gas_line(tmp_path) as line:
        line.daemon.wait_for_records("qcl")
        line.open()
        line.kill_everything()
        assert line.flows()
        started_ns = time.time_ns()
        line.daemon.start()
        line.daemon.wait_for_records("qcl")
        frames = journal.read_for_decoder(line.station.layout.journal("qcl"), 0)
        first_ns = min(f.stamp.wall_ns for f in frames if f.stamp.wall_ns > started_ns)
        assert line.tower.inlets["qcl"].cylinder_open(
            np.array([started_ns, first_ns]) / S
        ).tolist() == [1, 0]


@pytest.mark.long
def test_the_valve_closes_when_the_supervisor_is_killed(tmp_path):
    with gas_line(tmp_path) as line:
        line.seconds_to_close("supervisor", signal.SIGKILL)
        wait_for(lambda: not line.daemon.children())
    assert "was stopped" in list(valve_log.runs(line.station.layout))[-1].interruption


@pytest.mark.long
def test_after_the_death_of_everything_a_command_or_the_boards_timer_closes(tmp_path):
    timed = BY_HAND.replace('"lcus"', '"modbus"\ntimed_pulse = true')
    for name, valve in (("plain", BY_HAND), ("timed", timed)):
        (tmp_path / name).mkdir()
        with gas_line(tmp_path / name, QCL + valve) as line:
            line.open()
            line.kill_everything()
            if name == "plain":
                assert line.flows()
                assert run_towerd("valve", "close", line.station.path).returncode == 0
            wait_for(lambda line=line: not line.flows())


@pytest.mark.long
def test_a_pulse_from_the_command_line_to_the_raw_file(tmp_path):
    truth = "[sim.instruments.qcl]\nlag_s = 3.2\nresponse_time_s = 0.4\n"
    with gas_line(tmp_path, QCL + BY_HAND + truth) as line:
        path = line.station.path
        line.daemon.wait_for_records("qcl", 200)
        tested = run_towerd("valve", "test", path)
        assert tested.returncode == 0, tested.stdout + tested.stderr
        row = run_towerd("valve", "list", path, "--csv").stdout.splitlines()[1].split(",")
        assert float(row[8]) == pytest.approx(3.2, abs=0.05)
        assert float(row[10]) == pytest.approx(0.4, rel=0.1)
        assert run_towerd("valve", "open", path, "reference", "--seconds", 600).returncode == 0
        assert line.flows()
        assert run_towerd("valve", "close", path).stdout == "reference is closed.\n"
        assert not line.flows()
        assert line.daemon.stop() == 0
    periods = [read_raw(path).aligned for path in line.station.layout.raw_files()]
    n2o = np.concatenate([each.series["qcl"]["n2o_dry"] for each in periods])
    flags = np.concatenate([each.data_flags["qcl"] for each in periods])
    assert (n2o[flags == DataFlag.CALIBRATION] > 490).sum() > 270
    assert n2o[flags == DataFlag.EC].max() < 345
    assert sum((each.valves["reference"] == 1).sum() for each in periods) >= 300


@pytest.mark.long
@pytest.mark.parametrize("driver", ["vici", "numato"])
def test_a_profile_is_stepped_and_its_levels_reach_the_raw_file(tmp_path, driver):
    valves = "".join(
        f'[valves.level{n}]\ndriver = "{driver}"\nport = "ports/manifold"\nchannel = {n}\n'
        for n in (1, 2, 3)
    )
    profile = """
        [profile]
        configuration = "sequential"
        heights_m = [0.2, 0.8, 2.0]
        analyser = "qcl"
        valves = ["level1", "level2", "level3"]
        sampling_s = 6
        purge_s = 3
    """
    with gas_line(tmp_path, QCL + valves + profile) as line:
        line.daemon.wait_for_records("qcl", 450)
        faults = [valve["faults"] for valve in line.daemon.ask("valves")["valves"].values()]
        assert (faults, line.daemon.stop()) == ([{}, {}, {}], 0)
    periods = [read_raw(path).aligned for path in line.station.layout.raw_files()]
    level = np.concatenate([each.valves["profile"] for each in periods])
    time_ns = np.concatenate([each.time for each in periods])[level > 0]
    ch4 = np.concatenate([each.series["qcl"]["ch4_dry"] for each in periods])[level > 0]
    assert np.bincount(level)[1:].min() > 40
    purged_ns = time_ns - 3 * S  # a level lasts until the next switch, which may be a little late
    assert np.array_equal(level[level > 0], purged_ns // (6 * S) % 3 + 1)
    assert np.bincount(level)[1:].sum() < 0.55 * 10 * np.ptp(time_ns) / S + 30
    # Turbulence hides the gradient in so short a time, so ask the pipes what they let in.
    true = line.tower.sample("qcl", time_ns)["ch4_dry"]
    assert np.mean(ch4 - true) == pytest.approx(0, abs=0.5)
