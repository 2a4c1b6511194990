"""What tests find, against the simulator's truth, allantools and shapes that it does not make."""

import functools

import allantools
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from tests.support.valves import BY_HAND, QCL, Rig, S, inlet
from towerd.core import reference
from towerd.core.station.valves import Valve
from towerd.daemon.recent import read_recent
from towerd.daemon.virtual import record
from towerd.hil_sim.virtual import deliveries
from towerd.processing.reference import history, noise
from towerd.processing.reference.analysis import Sampled, analyse
from towerd.processing.reference.step import Trace

CORNERS = [(0.5, 0.15), (0.5, 1.0), (6.37, 0.4), (20.0, 0.15), (20.0, 1.0)]


@pytest.mark.parametrize(("lag_s", "response_s"), CORNERS)
def test_one_pulse_gives_lag_and_response_and_five_minutes_the_noise(tmp_path, lag_s, response_s):
    rig = Rig(tmp_path, QCL + BY_HAND + inlet(lag_s, response_s, seed=round(lag_s + response_s)))
    (pulse,), (long,) = rig.test("pulse"), rig.test("noise")
    assert reference.good_results(rig.station.layout) == [pulse, long]
    for gas, noise_sd in (("n2o", 0.2), ("ch4", 1.5)):
        assert pulse.gases[gas].lag_s == pytest.approx(lag_s, abs=0.05)
        assert pulse.gases[gas].response_s == pytest.approx(response_s, rel=0.1)
        assert long.gases[gas].noise_sd == pytest.approx(noise_sd, rel=0.05)


ANALYSERS = {
    "aerodyne": 'baud = 38400\nspecies = ["ch4_dry", "n2o_dry", "h2o"]',
    "lgr": 'baud = 115200\ndate_order = "mdy"',
    "picarro": "baud = 19200",
    "li7200": "baud = 115200",
}


@pytest.mark.parametrize("driver", ANALYSERS)
def test_the_same_holds_through_bytes_journal_and_clock_fit(tmp_path, driver):
    text = f'[instruments.qcl]\ndriver = "{driver}"\nport = "qcl"\nrate_hz = 10\n'
    rig = Rig(tmp_path, text + ANALYSERS[driver] + BY_HAND + inlet(6.3, 0.4))
    start_ns, host = rig.true_ns, rig.clock()
    rig.run(30.037)
    rig.controller.test("reference")
    rig.run(62)
    list(record(rig.station, {"qcl": deliveries(rig.tower, "qcl", start_ns, rig.true_ns, host)}))
    read = functools.partial(read_recent, rig.station)
    (result,) = history.analyse_new(rig.station, rig.true_ns + S, read).results
    assert result.passed
    assert result.lag_s() == pytest.approx(6.3, abs=0.05)
    assert result.response_s() == pytest.approx(0.4, rel=0.1)


def test_a_cylinder_of_ordinary_air_serves_the_gas_that_makes_no_step(tmp_path):
    cylinder = "cylinder = { n2o_nmol_mol = 360, ch4_nmol_mol = 1995 }\n"
    (result,) = Rig(tmp_path, QCL + BY_HAND + cylinder + inlet(4, 0.5)).test()
    assert (result.verdict, result.leading_gas, result.gases["ch4"].lag_s) == (
        "passed",
        "n2o",
        None,
    )
    assert result.lag_s("ch4") == pytest.approx(4, abs=0.05)
    assert result.lag_s("h2o") is None


def test_a_changing_lag_makes_no_false_trend_in_the_response_time(tmp_path):
    """The fault of RINGO's fixed window (D3.5, figure 5)."""
    rig = Rig(tmp_path, QCL + BY_HAND + "limits.lag_drift_s = 5\n" + inlet(6.4, 0.2))
    for longer_s in (0, 0.4, 1.5):
        rig.inject("lag_drift", value=longer_s)
        (result,) = rig.test()
        assert result.lag_s() == pytest.approx(6.4 + longer_s, abs=0.05)
        assert result.response_s() == pytest.approx(0.2, rel=0.03)


def test_the_ec_lag_follows_ringo_equation_3(tmp_path):
    keys = "valve_to_tee_s = 0.3\ninlet_to_tee_s = 0.05\n"
    (result,) = Rig(tmp_path, QCL + BY_HAND + keys + inlet(5)).test()
    downwind_s = reference.separation_s(north_m=0, east_m=0.2, speed_m_s=2, direction_deg=270)
    assert downwind_s == pytest.approx(0.1)
    assert result.ec_lag_s("n2o", downwind_s) == pytest.approx(5 - 0.3 + 0.1 + 0.05, abs=0.01)


def rounded_pulse(spread_s, dip, late_s):
    """A tube that disperses, gas that has stood in the line, and a solenoid slow to close."""
    random, time_s = np.random.default_rng(1), np.arange(-40, 70, 0.002)
    air = 20 * gaussian_filter1d(random.normal(size=len(time_s)), 400)
    cylinder = 645 * (1 - dip * np.exp(-((time_s - 5) ** 2)))
    entering = np.where((time_s > 3.03) & (time_s < 33.03 + late_s), cylinder, air)
    kept = np.exp(-0.002 / 0.3)
    cell = lfilter([1 - kept], [1, -kept], gaussian_filter1d(entering, spread_s / 0.002))[::50]
    return Trace(time_s[::50], 335 + cell + random.normal(0, 0.3, len(cell))).between(-20, 60)


@pytest.mark.parametrize("shape", [(0.1, 0, 0), (0.01, 0.1, 0), (0.1, 0.05, 0.1)])
def test_edges_that_are_no_pure_exponential(shape):
    sampled = Sampled({"n2o": rounded_pulse(*shape)}, {}, 30, 60)
    finding = analyse(sampled, Valve(driver="lcus", port="x"))
    assert not finding.problems
    assert finding.gases["n2o"].lag_s == pytest.approx(3.03, abs=0.05)
    assert finding.gases["n2o"].response_s == pytest.approx(0.3, rel=0.1)


def test_allan_deviation_is_that_of_allantools():
    random = np.random.default_rng(3)
    values = 500 + random.normal(0, 0.2, 18_000) + np.cumsum(random.normal(0, 0.002, 18_000))
    times_s, deviations = noise.allan_deviation(values, 10.0)
    theirs_s, theirs, *_ = allantools.oadev(values, 10.0, data_type="freq", taus=times_s)
    assert times_s == pytest.approx(theirs_s)
    assert deviations == pytest.approx(theirs, rel=1e-9)
    # White noise and a random walk balance at √3 × 0.2 / 0.002 samples.
    assert times_s[deviations.argmin()] == pytest.approx(17.3, rel=0.5)


def test_a_stability_test_shows_drift_as_a_shorter_best_averaging_time(tmp_path):
    (result,) = Rig(tmp_path, QCL + BY_HAND + inlet(more="gases.n2o.drift_sd = 3")).test(
        "stability"
    )
    assert result.passed
    assert result.gases["n2o"].best_averaging_s < 30 < result.gases["ch4"].best_averaging_s
    assert result.gases["ch4"].allan_deviation[0] == pytest.approx(1.5, rel=0.03)
