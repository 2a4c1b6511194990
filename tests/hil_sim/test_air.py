import numpy as np
import pytest
from scipy import signal

from tests.support.simulator import SONIC, START_NS, START_S, times_ns, tower_of
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.rawfile import encode_raw, read_raw
from towerd.hil_sim.air import spectra

STEADY = """
[sim]
wind_speed_m_s = 3
wind_direction_deg = 250
t_air_k = 293.15
rh_percent = 50
h_w_m2 = 150
le_w_m2 = 200
fc_umol_m2_s = -10
fch4_nmol_m2_s = 50
fn2o_nmol_m2_s = 2
"""
POINT_SONIC = "[sim.instruments.sonic]\npath_length_m = 0\n"
END_NS = START_NS + PERIOD_NS


@pytest.fixture(scope="module")
def steady():
    return tower_of(SONIC + STEADY + POINT_SONIC)


def test_realised_fluxes_scatter_about_the_prescribed(steady):
    truths = [steady.truth(END_NS + period * PERIOD_NS) for period in range(16)]
    for name, given in {"H": 150, "LE": 200, "FC": -10, "FCH4": 50, "FN2O": 2}.items():
        assert truths[0].prescribed[name] == pytest.approx(given, rel=1e-9)
        ratios = np.array([truth.realised[name] for truth in truths]) / given
        assert 0.02 < ratios.std() < 0.10
        assert ratios.mean() == pytest.approx(1, abs=3 * ratios.std() / 4)
    stress = np.mean([truth.realised["TAU"] / truth.prescribed["TAU"] for truth in truths])
    assert stress == pytest.approx(1, abs=0.05)


def test_fluxes_are_in_fluxnet_units(steady):
    # Textbook values at 20 °C, 50 % and 99.06 kPa.
    time_s = times_ns(1800) / 1e9
    w = steady.atmosphere.read("w", time_s)
    covariance = {
        v: np.cov(w, steady.atmosphere.read(v, time_s))[0, 1] for v in ("t_air", "h2o", "co2")
    }
    true = steady.truth(END_NS).realised
    assert true["H"] == pytest.approx(1.172 * 1012 * covariance["t_air"], rel=2e-3)
    assert true["LE"] == pytest.approx(44.2 * 40.16 * covariance["h2o"], rel=2e-3)
    assert true["FC"] == pytest.approx(40.16 * covariance["co2"], rel=2e-3)


def test_inertial_subrange_has_kolmogorovs_slopes(steady):
    time_s = times_ns(3600, 40) / 1e9
    w, t_air = (steady.atmosphere.read(name, time_s) for name in ("w", "t_air"))

    def slope(a, b):
        hz, density = signal.csd(a, b, 40, nperseg=256)
        low, high = (density.real[(f <= hz) & (hz < 2 * f)].mean() for f in (2.0, 6.0))
        return np.log(high / low) / np.log(3)

    assert slope(w, w) == pytest.approx(-5 / 3, abs=0.1)
    assert slope(t_air, t_air) == pytest.approx(-5 / 3, abs=0.1)
    assert slope(w, t_air) == pytest.approx(-7 / 3, abs=0.3)


def test_a_taller_tower_sees_larger_eddies():
    def share_above_1_hz(height_m):
        tower = tower_of(SONIC.replace("2.5", str(height_m)) + STEADY)
        hz, density = signal.periodogram(tower.atmosphere.read("w", times_ns(1800) / 1e9), 20)
        return density[hz > 1].sum() / density.sum()

    assert share_above_1_hz(2.5) > 3 * share_above_1_hz(30)


def test_path_averaging_matches_published_values():
    assert spectra.wind_path_gain(np.array([0.1, 1])) == pytest.approx([0.97421, 0.48552], abs=1e-5)
    assert spectra.scalar_path_gain(np.array([0, 0.1])) == pytest.approx([1, 0.89697], abs=1e-3)


def test_the_air_depends_only_on_seed_and_time(steady):
    time_ns = times_ns(20, start_s=1790)
    whole = steady.sample("sonic", time_ns)["w"]
    other = tower_of(SONIC + STEADY + POINT_SONIC, start_ns=START_NS - DAY_NS)
    pieces = [other.sample("sonic", piece)["w"] for piece in np.array_split(time_ns, 7)[::-1]]
    assert np.concatenate(pieces[::-1]) == pytest.approx(whole, abs=1e-5)
    reseeded = tower_of(SONIC + STEADY + "seed = 1\n" + POINT_SONIC).sample("sonic", time_ns)["w"]
    assert np.std(reseeded - whole) > np.std(whole)


def test_half_hours_join_without_a_seam(steady):
    steps = np.abs(np.diff(steady.atmosphere.read("w", START_S + np.arange(-500, 500) / 1e4)))
    assert steps[499] < 0.01
    assert steps[499] <= 1.01 * np.delete(steps, 499).max()


def test_any_clock_samples_the_same_flux(steady):
    def flux(time_s):
        return np.cov(*(steady.atmosphere.read(name, time_s) for name in ("w", "co2")))[0, 1]

    steps = np.arange(72_000) / 40
    drifting = START_S + 0.0125 + steps * (1 + 1e-5)
    assert flux(drifting) == pytest.approx(flux(START_S + steps), rel=3e-4)


def test_the_daily_cycle_follows_the_sun():
    tower = tower_of(SONIC)
    noon, night = (tower.truth(START_NS + hours * 2 * PERIOD_NS).prescribed for hours in (2, 14))
    assert noon["H"] > 100 > 0 > night["H"]
    assert noon["FC"] < -5 < 0 < night["FC"]


@pytest.mark.parametrize("north_offset_deg", [0, 235])
def test_the_sonic_reads_the_wind_in_its_own_tilted_frame(north_offset_deg):
    text = f"{SONIC}north_offset_deg = {north_offset_deg}\n{STEADY}pitch_deg = 4\nroll_deg = 0"
    read = tower_of(text).sample("sonic", times_ns(3600, 2))
    u, v, w = (read[name].mean() for name in "uvw")
    direction = (180 - np.degrees(np.arctan2(v, u)) + north_offset_deg) % 360
    assert direction == pytest.approx(250, abs=1.5)
    assert w == pytest.approx(u * np.tan(np.radians(4)), abs=0.02)
    # Specific humidity is 7.35 g/kg.
    assert read["t_sonic"].mean() == pytest.approx(293.15 * (1 + 0.51 * 0.00735), abs=0.08)


def test_storage_is_the_gain_of_the_profile(steady):
    heights_m = (np.arange(200) + 0.5) / 200 * 2.5
    ends_s = np.array([START_S, START_S + 1800.0])
    before, after = np.mean(
        [steady.atmosphere.profile("co2", z, ends_s) for z in heights_m], axis=0
    )
    gain = 40.16 * 2.5 * (after - before) / 1800
    assert abs(gain) > 0.05
    assert steady.storage(END_NS, "co2") == pytest.approx(gain, rel=1e-3)


def test_realised_storage_is_what_perfect_analysers_at_every_height_would_see(steady):
    air, heights_m = steady.atmosphere, (np.arange(20) + 0.5) / 20 * 2.5

    def column_mean(edge_s):
        time_s = edge_s + np.arange(-90, 90, 0.1)
        eddies = air.read("co2", time_s) - air.profile("co2", 2.5, time_s)
        return np.mean([air.profile("co2", z, time_s) + eddies for z in heights_m])

    gain = 40.16 * 2.5 * (column_mean(START_S + 1800) - column_mean(START_S)) / 1800
    truth = steady.truth(END_NS)
    assert truth.realised["SC"] == pytest.approx(gain, abs=0.001)
    assert truth.prescribed["SC"] != pytest.approx(gain, abs=0.003)


def test_a_period_is_a_raw_file_with_each_analysers_own_samples(tmp_path):
    tower = tower_of(SONIC + "[instruments.qcl.gases.n2o]\nlag_s = 2\n")
    (tmp_path / "raw.h5").write_bytes(encode_raw(tower.period(END_NS, margin_s=10)))
    period = read_raw(tmp_path / "raw.h5")
    own = period.instruments["qcl"].columns
    assert list(period.aligned.time[[0, -1]]) == [START_NS - 10**10, END_NS + 9_950_000_000]
    assert len(own["time"]) == 18_200
    assert period.aligned.series["qcl"]["n2o_dry"][::2] == pytest.approx(own["n2o_dry"], abs=0.01)
