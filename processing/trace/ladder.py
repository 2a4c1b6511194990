"""Choosing each period's lag from the sources that a series of periods offers.

Lags here are the inlet's own: pure transport time, without the air's way from sonic to inlet.
NaN stands for none. No source is chosen by the size of the flux that it would give.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.processing.period import Values
from towerd.processing.trace.evidence import find_peak, summit, without_response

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
    """Pre-whitened scores by period, driver and lag. An emission makes both drivers' positive."""

    first_lag_s: float
    rate_hz: float
    window: int  # the number of lags that are searched; the scores go on beyond
    scores: NDArray[np.float32]
    responses_s: Values


def pooled(time_s: Values, curves: Curves, wanted: NDArray[np.bool_]) -> Estimate:
    """Pre-whitening of the neighbouring periods together, as few as are confident.

    Periods too weak to show their lag show it jointly. The period itself is left out, so its
    noise has no say in its lag.
    """
    lag_s, age_s = np.full(len(time_s), np.nan), np.full(len(time_s), np.inf)
    scored = np.asarray(curves.scores.any(axis=2))
    for index in np.flatnonzero(wanted).tolist():
        for hours in _POOLS_H:
            reach_s = hours * HOUR_S + 1
            first, end = np.searchsorted(time_s, time_s[index] + np.array([-reach_s, reach_s]))
            others = np.delete(np.arange(first, end), index - first)
            place = _joint_peak(curves, curves.scores[others], scored[others], index)
            if place is not None:
                lag_s[index], age_s[index] = curves.first_lag_s + place / curves.rate_hz, reach_s
                break
    return Estimate(lag_s, age_s)


def _joint_peak(
    curves: Curves, scores: NDArray[np.float32], scored: NDArray[np.bool_], index: int
) -> float | None:
    """Of their sum, which suits a flux of steady sign, or else of the sum of their squares."""
    counts = scored.sum(axis=0)
    added = scores.sum(axis=0) / np.sqrt(np.maximum(counts, 1))[:, None]
    apart = scores.reshape(-1, scores.shape[2])
    for rows, freedom in ((added, np.count_nonzero(counts)), (apart, counts.sum())):
        peak = find_peak(np.einsum("ij,ij->j", rows, rows)[: curves.window], int(freedom))
        if peak.is_confident(curves.rate_hz):
            response = curves.responses_s[index] * curves.rate_hz
            centred = without_response(np.asarray(rows, float), response)
            return summit(np.sum(centred[:, : curves.window] ** 2, axis=0), peak.place)
    return None
