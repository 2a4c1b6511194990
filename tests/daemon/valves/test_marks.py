"""Valve states and data flags, against what the simulated analysers really read."""

import numpy as np
import pytest

from tests.support.valves import BY_HAND, DAY, QCL, Rig, S, inlet
from towerd.core import logbook
from towerd.core.rawfile import DataFlag

IRGA = '[instruments.irga]\ndriver = "li7200"\nport = "irga"\nrate_hz = 10\n'
HEIGHTS_M = [0.2, 0.8, 2.0]
PROFILE = f"""
[profile]
configuration = "sequential"
heights_m = {HEIGHTS_M}
analyser = "irga"
valves = ["level1", "level2", "level3"]
"""


LEVELS = "".join(
    f'[valves.level{n}]\ndriver = "lcus"\nport = "manifold"\nchannel = {n}\n' for n in (1, 2, 3)
)


def last(rig, seconds):
    end_ns = rig.true_ns // S * S
    return rig.read_span(end_ns - seconds * S, end_ns)


def seconds_of(rows):
    return pytest.approx(rows.sum() / 10, abs=0.15)


def assert_no_cylinder_gas_passes_for_air(period):
    n2o, flags = period.instruments["qcl"].columns["n2o_dry"], period.aligned.data_flags["qcl"]
    assert n2o.max() > 490
    assert n2o[flags == DataFlag.EC].max(initial=0) < 345


@pytest.mark.parametrize(("lag_s", "response_s"), [(0.5, 0.15), (20, 1)])
def test_only_the_inlet_with_the_valve_is_flagged_until_it_is_flushed(tmp_path, lag_s, response_s):
    rig = Rig(tmp_path, QCL + IRGA + BY_HAND + inlet(lag_s, response_s))
    rig.run(30)
    rig.controller.open("reference", 20)
    rig.run(90)
    period = last(rig, 120)
    state, flags = period.aligned.valves["reference"], period.aligned.data_flags
    assert (state.argmax(), seconds_of(state == 1), seconds_of(state == 0)) == (300, 20, 100)
    assert (flags["qcl"].argmax(), seconds_of(flags["qcl"] == DataFlag.CALIBRATION)) == (300, 50)
    assert not flags["irga"].any()
    assert_no_cylinder_gas_passes_for_air(period)


def test_a_long_tube_is_flushed_for_longer(tmp_path):
    tube = "inlet = { tube_length_m = 100, tube_diameter_mm = 8, flow_lpm = 7 }\n"
    rig = Rig(tmp_path, QCL + tube + BY_HAND)
    assert rig.test()[0].lag_s() == pytest.approx(43.1, abs=0.05)
    rig.run(30)
    assert_no_cylinder_gas_passes_for_air(last(rig, 180))


@pytest.mark.parametrize("lag_s", [24, 27, 35, 50])
def test_a_test_flags_the_gas_of_a_lag_that_nobody_declared(tmp_path, lag_s):
    rig = Rig(tmp_path, QCL + BY_HAND + inlet(lag_s, 1))
    (result,) = rig.test()
    assert result.passed if lag_s < 28 else "raise flush_s" in str(result.problems)
    rig.run(80)
    assert_no_cylinder_gas_passes_for_air(period := last(rig, 200))
    assert period.aligned.data_flags["qcl"][-1] == DataFlag.EC


@pytest.mark.parametrize("reboot", [False, True])
def test_gas_is_flagged_while_no_controller_runs(tmp_path, reboot):
    rig = Rig(tmp_path)
    rig.run(30)
    rig.controller.open("reference", 20)
    rig.run(5)
    rig.start(after_s=100, reboot=reboot)
    rig.run(60)
    assert_no_cylinder_gas_passes_for_air(period := last(rig, 195))
    assert period.aligned.data_flags["qcl"][-1] == DataFlag.EC


def test_an_opening_that_never_reached_the_log_is_flagged(tmp_path):
    rig = Rig(tmp_path)
    rig.run(30)
    rig.controller.open("reference", 20)
    rig.start(after_s=100)
    rig.run(60)
    assert_no_cylinder_gas_passes_for_air(last(rig, 190))


@pytest.mark.parametrize(("was_open", "flag"), [(True, DataFlag.INVALID), (False, DataFlag.EC)])
def test_an_unplugged_board_costs_data_only_if_its_valve_was_open(tmp_path, was_open, flag):
    rig = Rig(tmp_path)
    if was_open:
        rig.controller.open("reference", 20)
    rig.run(5)
    rig.relay.unplugged = True
    rig.run(200)
    aligned = last(rig, 60).aligned
    assert (set(aligned.valves["reference"]), set(aligned.data_flags["qcl"])) == ({-1}, {flag})


def test_a_valve_stuck_open_spoils_data_until_a_test_shows_it_closing(tmp_path):
    rig = Rig(tmp_path)
    rig.inject("stuck_open", for_s=2 * DAY)
    rig.test()
    rig.run(DAY, stride_s=10)
    assert set(last(rig, 60).aligned.data_flags["qcl"]) == {DataFlag.INVALID}
    rig.run(DAY, stride_s=10)
    assert rig.test()[0].passed
    rig.run(70)
    assert set(last(rig, 60).aligned.data_flags["qcl"]) == {DataFlag.EC}


def test_maintenance_is_invalid_for_its_instrument(tmp_path):
    rig = Rig(tmp_path, QCL + IRGA + BY_HAND)
    work = logbook.Work(start_ns=rig.true_ns, end_ns=rig.true_ns + 25 * S, instruments=("irga",))
    logbook.add(rig.station.layout, work)
    rig.run(60)
    flags = last(rig, 60).aligned.data_flags
    assert (seconds_of(flags["irga"] == DataFlag.INVALID), flags["qcl"].any()) == (25, False)


def profile_rig(folder):
    truth = "[sim]\nfc_umol_m2_s = 0\n[sim.instruments.irga]\nlag_s = 2\nresponse_time_s = 0.3\n"
    return Rig(folder, QCL + IRGA + LEVELS + PROFILE + truth, 1_782_007_200 * S)  # at night


def test_each_recorded_level_holds_the_air_of_its_height_and_none_of_the_purge(tmp_path):
    rig = profile_rig(tmp_path)
    rig.run(180)
    period = last(rig, 180)
    level, flags = period.aligned.valves["profile"], period.aligned.data_flags
    assert [seconds_of(level == n) for n in range(4)] == [60, 40, 40, 40]
    assert np.array_equal(flags["irga"], np.where(level, DataFlag.GRADIENT, DataFlag.INVALID))
    assert not flags["qcl"].any()
    co2, time_s = period.instruments["irga"].columns["co2_dry"], period.aligned.time / S
    true = np.array([rig.tower.atmosphere.profile("co2", h, time_s) for h in HEIGHTS_M])
    nearest = np.abs(true - co2).argmin(axis=0) + 1
    assert np.array_equal(nearest[level > 0], level[level > 0])
    assert not np.array_equal(nearest[level == 0], np.roll(level, -50)[level == 0])


def test_the_pump_never_pulls_on_a_closed_manifold_even_past_a_dead_valve(tmp_path):
    rig = profile_rig(tmp_path)
    rig.relay.dead = {2}
    rig.run(180)
    opened = np.cumsum([1 if on else -1 for _, _, on in rig.relay.history])
    assert opened.min() == 1
    assert set(last(rig, 180).aligned.valves["profile"]) == {0, 1, 3}
    assert "was told to open" in rig.controller.status().valves["level2"].faults["relay"]


def test_a_level_can_be_held_and_the_cycle_keeps_its_place_through_a_restart(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    steady, disturbed = profile_rig(tmp_path / "a"), profile_rig(tmp_path / "b")
    steady.run(200)
    disturbed.controller.open("level2", 70)
    disturbed.run(65)
    assert [name for _, name, _ in disturbed.relay.history] == ["level2"]
    disturbed.start(after_s=12)
    disturbed.run(123)
    assert np.array_equal(
        *(last(rig, 100).aligned.valves["profile"] for rig in (steady, disturbed))
    )


def test_a_mixed_profiles_analyser_is_flagged_as_gradient(tmp_path):
    mixed = PROFILE.replace("sequential", "mixed").partition("valves =")[0]
    rig = Rig(tmp_path, QCL + IRGA + BY_HAND + mixed)
    flags = last(rig, 10).aligned.data_flags
    assert (set(flags["irga"]), set(flags["qcl"])) == ({DataFlag.GRADIENT}, {DataFlag.EC})
