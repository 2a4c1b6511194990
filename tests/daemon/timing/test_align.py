import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from towerd.daemon.timing.align import align, grid

SECOND = 10**9
START = 1_780_000_200 * SECOND
GRID = grid(START, START + 100 * SECOND, 20)
GRID_S = (GRID - START) / 1e9


def sample_times(rate_hz, ppm=300):
    return np.arange(-5 * rate_hz, 105 * rate_hz) / rate_hz * (1 + ppm * 1e-6) + 0.0137


def aligned(time_s, values, rate_hz=20, rejected=None):
    time_ns = START + np.round(np.asarray(time_s) * 1e9).astype(np.int64)
    masks = None if rejected is None else {"x": rejected}
    return align(time_ns, {"x": np.asarray(values, float)}, GRID, rate_hz, masks)["x"]


def noise(count):
    return np.random.default_rng(0).normal(size=count)


@pytest.mark.parametrize(("rate_hz", "count"), [(20, 36_000), (32, 57_600), (3, 5400), (0.1, 180)])
def test_a_grid_starts_with_its_period_and_stops_before_the_next(rate_hz, count):
    times = grid(START, START + 1800 * SECOND, rate_hz)
    assert (len(times), times[0]) == (count, START)
    assert np.abs(np.diff(times, append=START + 1800 * SECOND) - 1e9 / rate_hz).max() <= 1


def test_samples_that_lie_on_the_grid_come_back_exactly_with_their_gaps():
    values = 400 + noise(2000)
    kept = np.ones(2000, bool)
    kept[[0, 7, 500, 501, 502, 1999]] = False
    np.testing.assert_array_equal(
        aligned(GRID_S[kept], values[kept]), np.where(kept, values, np.nan)
    )


@pytest.mark.parametrize("rate_hz", [1, 10, 20, 32, 100])
@pytest.mark.parametrize("of_nyquist", [0.05, 0.5, 0.85])
def test_a_wave_keeps_its_amplitude_and_phase(rate_hz, of_nyquist):
    """A straight line between samples would lose 19 % at half the Nyquist frequency."""
    time_s, turns = sample_times(rate_hz), np.pi * of_nyquist * rate_hz
    result = aligned(time_s, 400 + np.sin(turns * time_s), rate_hz)
    assert np.abs(result - 400 - np.sin(turns * GRID_S))[200:-200].max() < 0.015


def test_a_faster_instrument_keeps_all_its_variance():
    time_s = sample_times(100)
    assert aligned(
        time_s, np.sqrt(2) * np.sin(2 * np.pi * 17.3 * time_s), 100
    ).var() == pytest.approx(1, abs=0.01)


def test_a_spike_stays_one_sample_high_and_wide():
    time_s = sample_times(20)
    values = noise(len(time_s))
    values[1000] = 500
    result = aligned(time_s, values)
    assert list(result[np.abs(result) > 5]) == [500]


def test_a_valve_step_does_not_ring():
    time_s = sample_times(10)
    values = 330 + 170 * (1 - np.exp(-np.maximum(time_s - 50, 0) / 0.08)) + 0.1 * noise(1100)
    result = aligned(time_s, values, 10)
    assert np.abs(result[GRID_S < 49.95] - 330).max() < 0.5
    assert np.abs(result[GRID_S > 50.7] - 500).max() < 0.5


@pytest.mark.parametrize(("rate_hz", "lost"), [(20, 1), (20, 40), (10, 1), (10, 28), (1, 3)])
@pytest.mark.parametrize("how", ["lost", "rejected", "blank"])
def test_a_gap_is_as_long_as_what_is_missing(rate_hz, lost, how):
    time_s = sample_times(rate_hz)
    values = np.sin(time_s / 3)
    bad = np.zeros(len(time_s), bool)
    bad[50 * rate_hz :][:lost] = True
    if how == "lost":
        result = aligned(time_s[~bad], values[~bad], rate_hz)
    elif how == "rejected":
        result = aligned(time_s, np.where(bad, 1e6, values), rate_hz, bad)
    else:
        result = aligned(time_s, np.where(bad, np.nan, values), rate_hz)
    first_s, last_s = time_s[bad][[0, -1]]
    expected = (first_s - 0.5 / rate_hz < GRID_S) & (last_s + 0.5 / rate_hz > GRID_S)
    np.testing.assert_array_equal(np.isnan(result), expected)
    assert np.nanmax(np.abs(result - np.sin(GRID_S / 3))) < 0.2 / rate_hz


def test_heavy_losses_are_not_mistaken_for_a_slower_rate():
    time_s = sample_times(20)
    kept = np.random.default_rng(0).random(len(time_s)) > 0.3
    assert np.isnan(aligned(time_s[kept], noise(kept.sum()))).mean() == pytest.approx(0.3, abs=0.03)


def test_species_that_take_turns_are_each_complete_until_one_drops_out():
    time_s = sample_times(30)
    turn = np.arange(len(time_s)) % 7
    wave = np.sin(time_s)
    columns = {
        "often": np.where(np.isin(turn, [0, 1, 3, 4]), wave, np.nan),
        "seldom": np.where((turn == 2) & (np.abs(time_s - 50) > 5), wave, np.nan),
    }
    result = align(START + (time_s * 1e9).astype(np.int64), columns, GRID, 30)
    assert np.abs(result["often"] - np.sin(GRID_S)).max() < 0.01
    assert np.isnan(result["seldom"]).sum() == pytest.approx(200, abs=5)


def test_uneven_steps_are_no_gaps_but_a_pause_is():
    time_s = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 1100)) - 2
    time_s = time_s[(time_s < 40) | (time_s > 42.8)]
    result = aligned(time_s, np.sin(time_s), 10)
    assert np.all(np.abs(GRID_S[np.isnan(result)] - 41.4) < 1.6)
    assert np.isnan(result).sum() > 52
    assert np.sqrt(np.nanmean((result - np.sin(GRID_S)) ** 2)) < 0.005


def test_a_logger_mean_covers_the_interval_that_it_ends():
    result = aligned([-20, 0, 20, 40, 80, 100], [1, 2, 3, 4, 6, 7], rate_hz=1)
    np.testing.assert_array_equal(result[[0, 399, 400, 1000, 1300, 1999]], [3, 3, 4, np.nan, 6, 7])


@pytest.mark.parametrize("rate_hz", [1 / 1800, 1])
def test_half_hourly_meteorology_fills_its_half_hour(rate_hz):
    assert (aligned([0, 1800], [280, 285], rate_hz) == 285).all()


def test_two_stray_records_of_a_fast_instrument_are_not_joined():
    assert np.count_nonzero(~np.isnan(aligned([10.01, 70.01], [1, 2]))) == 2


@given(
    st.lists(
        st.tuples(st.sampled_from([1e-6, 0.01, 0.05, 1, 40]), st.floats(width=32)), max_size=60
    ),
    st.sampled_from([0.001, 1, 20]),
)
def test_any_records_give_values_near_their_own_range_or_gaps(records, rate_hz):
    steps, values = np.array(records).reshape(-1, 2).T
    result = aligned(np.cumsum(steps), values, rate_hz)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    assert result.shape == GRID.shape
    assert (np.isnan(result) | (np.abs(result) <= 3 * largest)).all()
