import numpy as np
import pytest
from scipy import signal

from benchmarks import ringo
from towerd.processing.trace.bootstrap import bootstrap_lag
from towerd.processing.trace.evidence import find_peak, summit, whitened_scores, without_response
from towerd.processing.trace.whitening import is_stationary, whitening_filter

LAGS = np.arange(-40, 61)


def peak_of(gas, *drivers, rate_hz=10, own_hz=10):
    scores = whitened_scores(gas, np.array(drivers), LAGS, rate_hz, own_hz)
    return find_peak((scores**2).sum(axis=0), int(scores.any(axis=1).sum()))


def test_the_filter_is_that_of_the_process():
    shocks = np.random.default_rng(0).normal(size=18_000)
    taps = whitening_filter(signal.lfilter([1], [1, -1.2, 0.35], shocks))
    assert taps == pytest.approx([1, -1.2, 0.35, *[0] * (len(taps) - 3)], abs=4 * 0.012)  # 4 errors


def test_breitung_s_test_tells_a_random_walk():
    shocks = np.random.default_rng(0).normal(size=18_000)
    assert is_stationary(shocks - shocks.mean())
    assert not is_stationary(shocks.cumsum() - shocks.cumsum().mean())


def test_finds_ringo_s_weak_lag_and_few_false_ones():
    assert ringo.lags(0.05, runs=60)[0] >= 0.98
    assert ringo.lags(0.0, runs=100)[1] <= 0.02


@pytest.mark.long
def test_all_of_ringo_s_experiments(capsys):
    assert ringo.main() == 0, capsys.readouterr().out


def test_scores_of_unrelated_series_are_standard_and_independent():
    random, rows = np.random.default_rng(1), []
    for _ in range(30):
        gas, w = ringo.lagged_pair(0, random)
        t = w + ringo.lagged_pair(0, random)[0]
        rows.append(whitened_scores(gas, np.array([w, t]), LAGS, 10, 10))
    assert np.cov(np.hstack(rows)) == pytest.approx(np.eye(2), abs=0.08)


@pytest.mark.parametrize("trouble", ["trend", "gap", "spike"])
def test_what_two_series_merely_share_is_no_lag(trouble):
    pair = np.array(ringo.lagged_pair(0, np.random.default_rng(2)))
    if trouble == "trend":
        pair += np.linspace(0, 500, pair.shape[1])
    else:
        pair[:, 5000:5003] = 900 if trouble == "spike" else np.nan
    assert not peak_of(*pair).is_confident(10)


def test_an_analyser_at_half_the_grid_s_rate():
    gas, w = ringo.lagged_pair(0.2, np.random.default_rng(3))
    peak = peak_of(signal.resample_poly(gas[::2], 2, 1), w, rate_hz=20)
    assert peak.is_confident(20)
    assert LAGS[peak.place] == 20


@pytest.mark.parametrize("value", [np.nan, 3.0])
def test_a_dead_series_says_nothing(value):
    gas, w = ringo.lagged_pair(0.2, np.random.default_rng(3))
    dead = np.full(len(w), value)
    assert peak_of(dead, w).chance == 1
    assert LAGS[peak_of(gas, w, dead).place] == 20
    assert bootstrap_lag(dead, w, w, (0, 40), 10)[1:] == (0, 40)


def test_a_peak_on_the_edge_is_not_confident():
    assert not find_peak(np.array([0, 0, 1, 90.0]), 1).is_confident(10)


@pytest.mark.parametrize("response_s", [0.1, 0.3, 0.6])
@pytest.mark.parametrize("noise", [0.02, 1.0])
def test_the_transport_time_is_found_whatever_the_noise(response_s, noise):
    random = np.random.default_rng(4)
    t = ringo.temperatures(1, random)[0]
    omega = 2 * np.pi * np.fft.rfftfreq(len(t), 0.1)
    gas = np.fft.irfft(np.fft.rfft(t) * np.exp(-2.03j * omega) / (1 + 1j * omega * response_s))
    scores = whitened_scores(gas + noise * t.std() * random.normal(size=len(t)), t, LAGS, 10, 10)[0]
    centred = without_response(scores, 10 * response_s) ** 2
    assert (LAGS[0] + summit(centred, scores.argmax())) / 10 == pytest.approx(2.03, abs=0.03)


def test_the_bootstrap_is_narrow_only_around_a_real_lag():
    random = np.random.default_rng(5)
    gas, w = ringo.lagged_pair(0.2, random)
    unrelated = ringo.lagged_pair(0, random)[0]
    for drivers in ((w, unrelated), (unrelated, w)):
        found = bootstrap_lag(gas, *drivers, (-100, 100), 10)
        assert 18 <= found.low <= found.lag <= found.high <= 22
    found = bootstrap_lag(unrelated, w, w, (-100, 100), 10)
    assert found.high - found.low > 50
