"""The lag between wind and gas (Sabbatini et al. 2018, step 5)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.processing.instruments import LagWindow

Array = NDArray[Any]


class Lag(NamedTuple):
    position: int  # among the window's lags
    source: str


def nearest(lags_s: Array, lag_s: float) -> int:
    return int(np.abs(lags_s - lag_s).argmin())


def maximise(lags_s: Array, covariances: Array, nominal_s: float | None) -> Lag:
    """The largest absolute covariance. One on the window's edge is no peak."""
    best = int(np.abs(covariances).argmax())
    if 0 < best < len(lags_s) - 1:
        return Lag(best, "maximisation")
    if len(lags_s) == 1:
        return Lag(0, "fixed")
    return Lag(best, "edge") if nominal_s is None else Lag(nearest(lags_s, nominal_s), "nominal")


def optimise(lags_s: Array, covariances: Array, learned: LagWindow) -> Lag:
    """As `maximise`, in a learned window. The lags next to it are the edges."""
    low = max(nearest(lags_s, learned.low_s) - 1, 0)
    within = slice(low, nearest(lags_s, learned.high_s) + 2)
    found = maximise(lags_s[within], covariances[within], learned.nominal_s)
    source = "optimisation" if found.source == "maximisation" else "learned"
    return Lag(low + found.position, source)


def misses_a_peak(covariances: Array, lag: Lag, error: float) -> bool:
    """A clear flux that is larger at another lag, as when a filter clogs or the window is wrong."""
    largest = float(np.abs(covariances).max())
    return bool(largest > 4 * error and largest > 1.03 * abs(covariances[lag.position]))


def plausible_window(lags_s: Array, counts: Array) -> LagWindow:
    """Eq. 5, from how often each lag was found."""
    median = _median(lags_s, counts)
    half_s = 1.5 * _median(np.abs(lags_s - median), counts) / 0.6745
    return LagWindow(median - half_s, median + half_s, median)


def _median(values: Array, counts: Array) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)])
