"""Fluctuations about the background (Sabbatini et al. 2018, step 6)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.station.mounting import Detrending

Series = NDArray[Any]


def fluctuations(
    values: Series, inside: slice, method: Detrending, running_samples: float
) -> Series:
    """The background is fitted `inside` and carried on beyond. NaN stays NaN."""
    known = ~np.isnan(values[inside])
    whole = known.all()
    fitted = values[inside] if whole else values[inside][known]
    mean = fitted.mean(dtype=float)
    deviations = values - mean
    if method == "linear":
        time = np.arange(len(values), dtype=float)
        time -= (time[inside] if whole else time[inside][known]).mean()
        fitted_time = time[inside] if whole else time[inside][known]
        deviations -= time * (fitted_time @ (fitted - mean) / (fitted_time @ fitted_time))
    elif method == "running-mean":
        deviations -= running_mean(deviations, running_samples)
    return np.asarray(deviations, np.float32)


def running_mean(values: Series, time_constant: float) -> Series:
    """McMillen's recursive filter, with its time constant in samples.

    It starts from the mean of the first time constant, and runs straight across gaps.
    """
    from scipy.signal import lfilter  # a second to import, and seldom needed

    known = np.flatnonzero(~np.isnan(values))
    bridged = np.interp(np.arange(len(values)), known, values[known])
    kept = math.exp(-1 / time_constant)
    start = values[known[: round(time_constant)]].mean()
    return np.asarray(lfilter([1 - kept], [1, -kept], bridged, zi=[kept * start])[0])
