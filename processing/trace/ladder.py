"""Choosing each period's lag from the sources that a series of periods offers.

Lags here are the inlet's own: pure transport time, without the air's way from sonic to inlet.
NaN stands for none. No source is chosen by the size of the flux that it would give.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from towerd.processing.period import Values
from towerd.processing.trace.evidence import find_peak, summit

HOUR_S = 3600.0
REACH_S = 48 * HOUR_S
OLDEST_TEST_S = 10 * 24 * HOUR_S
_AGREEMENT_S = 0.15
STRAY_S = 0.5
_POOLS_H = (1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
_FEWEST_FOR_FLOW = 12
_FLOW_SPREAD = 0.03


class Estimate(NamedTuple):
    """One source's lag for each period, and how far in time its evidence lies from the period."""

    lag_s: Values
    age_s: Values | float = 0.0


def choose(sources: Mapping[str, Estimate]) -> tuple[Values, list[str]]:
    """The first source that has a lag, unless a later one is nearer in time and contradicts it.

    That exception is Nemitz's proviso that the lag does not vary through the day.
    """
    count = len(next(iter(sources.values())).lag_s)
    lag_s, age_s = np.full(count, np.nan), np.full(count, np.inf)
    names = np.full(count, "", object)
    for name, offer in sources.items():
        contradicts = (offer.age_s < age_s) & (np.abs(offer.lag_s - lag_s) > _AGREEMENT_S)
        taken = np.isfinite(offer.lag_s) & (np.isnan(lag_s) | contradicts)
        confirmed = np.abs(offer.lag_s - lag_s) <= _AGREEMENT_S
        age_s = np.where(taken | confirmed, np.minimum(offer.age_s, age_s), age_s)
        lag_s = np.where(taken, offer.lag_s, lag_s)
        names[taken] = name
    return lag_s, list(names)


def without_strays(time_s: Values, lag_s: Values) -> Values:
    """Drop each lag that the known lags around it contradict, so that it cannot spread."""
    known = np.flatnonzero(np.isfinite(lag_s))
    kept = lag_s.copy()
    for place, index in enumerate(known):
        around = known[max(place - 2, 0) : place + 3]
        around = around[np.abs(time_s[around] - time_s[index]) <= REACH_S]
        agreeing = np.count_nonzero(np.abs(lag_s[around] - lag_s[index]) <= STRAY_S)
        if agreeing == 1 < len(around):
            kept[index] = np.nan
    return kept


def interpolated(time_s: Values, known_s: Values) -> Estimate:
    """Between the known lags within two days; level if there is one on one side only."""
    known = np.isfinite(known_s)
    times = np.concatenate([[-np.inf], time_s[known], [np.inf]])
    lags = np.concatenate([[0.0], known_s[known], [0.0]])
    after = np.searchsorted(times, time_s)
    distances_s = np.abs(times[[after - 1, after]] - time_s)
    weights = np.where(distances_s <= REACH_S, 1 / np.maximum(distances_s, 1e-9), 0.0)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    return Estimate((weights * lags[[after - 1, after]]).sum(axis=0) / total, distances_s.min(0))


def from_flow(flow: Values, known_s: Values) -> Estimate:
    """a + b/flow, fitted to the known lags (Nemitz et al. 2018, approach b).

    Where the flow hardly varied, all of the lag is taken to be the tube's. A relation that does
    not explain the known lags gives none.
    """
    slowness = 1 / np.where(flow > 0, flow, np.nan)
    known = np.isfinite(known_s) & np.isfinite(slowness)
    if known.sum() < _FEWEST_FOR_FLOW:
        return Estimate(np.full(len(flow), np.nan))
    x, y = slowness[known], known_s[known]
    varied = x.std() > _FLOW_SPREAD * x.mean()
    offset, slope = np.polynomial.polynomial.polyfit(x, y, 1) if varied else (0, np.mean(y / x))
    explained = slope > 0 and np.std(y - offset - slope * x) <= _AGREEMENT_S
    return Estimate(offset + slope * slowness if explained else np.full(len(flow), np.nan))


def latest_test(time_s: Values, test_time_s: Values, test_lag_s: Values) -> Estimate:
    """From the last reference-gas test before each time, if that is at most ten days old."""
    times = np.concatenate([[-np.inf], test_time_s])
    latest = np.searchsorted(times, time_s, "right") - 1
    age_s = time_s - times[latest]
    lag_s = np.concatenate([[np.nan], test_lag_s])[latest]
    return Estimate(np.where(age_s <= OLDEST_TEST_S, lag_s, np.nan), age_s)


class Curves(NamedTuple):
    """Sums of squared pre-whitened scores: a row for each period, a column for each lag."""

    first_lag_s: float
    rate_hz: float
    squares: Values
    centred: Values  # the same without the analyser's response
    freedom: Values  # the number of scores in each period's sums


def pooled(time_s: Values, curves: Curves, wanted: np.typing.NDArray[np.bool_]) -> Estimate:
    """Pre-whitening of the neighbouring periods together, as few as are confident.

    Periods too weak to show their lag show it jointly. The period itself is left out, so its
    noise has no say in its lag.
    """
    lag_s, age_s = np.full(len(time_s), np.nan), np.full(len(time_s), np.inf)
    parts = (curves.squares, curves.centred, curves.freedom)
    sums = [np.insert(np.cumsum(part, axis=0), 0, 0, axis=0) for part in parts]
    for index in np.flatnonzero(wanted):
        for hours in _POOLS_H:
            reach_s = hours * HOUR_S + 1
            first, end = np.searchsorted(time_s, time_s[index] + np.array([-reach_s, reach_s]))
            squares, centred, freedom = (
                total[end] - total[first] - part[index]
                for total, part in zip(sums, parts, strict=True)
            )
            peak = find_peak(squares, round(freedom))
            if peak.is_confident(curves.rate_hz):
                lag_s[index] = curves.first_lag_s + summit(centred, peak.index) / curves.rate_hz
                age_s[index] = reach_s
                break
    return Estimate(lag_s, age_s)
