import numpy as np
import pytest
from numpy import nan

from towerd.processing.trace import ladder
from towerd.processing.trace.ladder import HOUR_S, Curves, Estimate


def same(values, expected):
    return values == pytest.approx(expected, nan_ok=True)


def test_the_first_source_with_a_lag_is_taken():
    offers = {"own": [1, nan, nan], "proxy": [2, 2, nan], "tube": [3, 3, 3]}
    lags, names = ladder.choose({name: Estimate(np.array(lags)) for name, lags in offers.items()})
    assert (lags.tolist(), names) == ([1, 2, 3], ["own", "proxy", "tube"])


def test_a_fresher_source_wins_only_if_it_contradicts():
    old = Estimate(np.array([2.0, 2.0, 2.0]), 10 * HOUR_S)
    test = Estimate(np.array([2.1, 2.6, 2.6]), np.array([1, 1, 20]) * HOUR_S)
    lags, names = ladder.choose({"old": old, "test": test})
    assert (lags.tolist(), names) == ([2.0, 2.6, 2.0], ["old", "test", "old"])


def test_interpolation_reaches_two_days():
    hours = np.array([-49, -47, 0, 1, 4, 52, 53, 110])
    known = np.array([nan, nan, 2.0, nan, 2.4, nan, nan, 3.0])
    found = ladder.interpolated(hours * HOUR_S, known)
    assert same(found.lag_s, [nan, 2.0, 2.0, 2.1, 2.4, 2.4, nan, 3.0])
    assert np.isnan(ladder.interpolated(hours * HOUR_S, known * nan).lag_s).all()


def test_a_stray_lag_is_dropped_but_a_step_is_kept():
    lags = np.array([2.0, 2.1, 3.4, 2.0, nan, 2.1, 3.0, 3.1, 3.0])
    kept = ladder.without_strays(np.arange(9) * HOUR_S, lags)
    assert same(kept, [2.0, 2.1, nan, 2.0, nan, 2.1, 3.0, 3.1, 3.0])


def test_the_relation_to_flow():
    flow = np.append(np.linspace(12, 15, 20), [8.0, 0.0, nan])
    known = np.append(0.4 + 24 / flow[:20], [nan] * 3)
    assert same(ladder.from_flow(flow, known).lag_s[-3:], [3.4, nan, nan])
    steady = np.append(np.full(20, 15.0), [10.0, 0, nan])
    assert same(ladder.from_flow(steady, known * 0 + 2).lag_s[-3], 3.0)
    unrelated = known + np.random.default_rng(0).normal(0, 0.5, 23)
    assert np.isnan(ladder.from_flow(flow, unrelated).lag_s).all()


def test_the_latest_test_counts_for_ten_days():
    days = 24 * HOUR_S
    found = ladder.latest_test(np.array([0, 2, 4, 14]) * days, np.array([1, 3]) * days, [2.0, 2.5])
    assert same(found.lag_s, [nan, 2.0, 2.5, nan])


def weak_curves(height, signs=(1,)):
    random = np.random.default_rng(0)
    hill = height * np.exp(-0.5 * ((np.arange(31) - 12) / 1.5) ** 2)
    scores = random.choice(signs, (96, 1, 1)) * hill + random.normal(size=(96, 1, 31))
    return Curves(1.0, 10.0, 31, scores.astype(np.float32), np.zeros(96))


def pooled_lags(curves):
    return ladder.pooled(np.arange(96) * 1800.0, curves, np.ones(96, bool)).lag_s


@pytest.mark.parametrize(("height", "signs"), [(0.7, (1,)), (0.7, (-1,)), (1.8, (-1, 1))])
def test_weak_periods_show_their_lag_together(height, signs):
    errors_s = np.abs(pooled_lags(weak_curves(height, signs)) - 2.2)
    assert np.mean(errors_s < 0.2) > 0.9


def test_noise_seldom_shows_one():
    assert np.isfinite(pooled_lags(weak_curves(0))).mean() < 0.15


def test_a_period_has_no_say_in_its_own_pooled_lag():
    curves = weak_curves(1.5)
    curves.scores[40, 0, 25] = 100
    assert pooled_lags(curves)[40] == pytest.approx(2.2, abs=0.15)
