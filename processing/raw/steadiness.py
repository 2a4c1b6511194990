"""Two tests of Vickers and Mahrt (1997) that ICOS computes but uses in no flag."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Series = NDArray[Any]

_BLOCKS = 120  # the window moves by one of them
_HALF_WINDOW = 10  # blocks; the whole is a sixth of the period


def discontinuity(known: Series) -> float:
    """The largest Haar transform: how far the mean or the variance steps between half-windows.

    The mean is scaled by the smaller of the standard deviation and a quarter of the range, and the
    variance by that of the whole series.
    """
    if len(known) < 10 * _BLOCKS or not (spread := float(np.ptp(known))):
        return math.nan
    blocks = (known[: len(known) // _BLOCKS * _BLOCKS] - known[0]).reshape(_BLOCKS, -1)
    means = blocks.mean(axis=1, dtype=float)
    squares = np.einsum("ij,ij->i", blocks, blocks, dtype=float) / blocks.shape[1]
    variance = float(squares.mean() - means.mean() ** 2)
    if variance <= 0:
        return math.nan
    half_means = _half_windows(means)
    half_variances = _half_windows(squares) - half_means**2
    return max(
        _largest_step(half_means) / min(math.sqrt(variance), spread / 4),
        _largest_step(half_variances) / variance,
    )


def _half_windows(block_means: Series) -> Series:
    return np.convolve(block_means, np.full(_HALF_WINDOW, 1 / _HALF_WINDOW), "valid")


def _largest_step(halves: Series) -> float:
    return float(np.abs(halves[_HALF_WINDOW:] - halves[:-_HALF_WINDOW]).max())


def wind_change_percent(u: Series, v: Series) -> float:
    """How far the horizontal wind vector's trend takes it in the period, in its mean speed.

    `u` and `v` lack the same samples.
    """
    time = np.linspace(0, 1, len(u))
    if (missing := np.isnan(u)).any():
        time, u, v = time[~missing], u[~missing], v[~missing]
    time -= time.mean()
    change, speed = math.hypot(time @ u, time @ v) / (time @ time), math.hypot(u.mean(), v.mean())
    return float(100 * change / speed) if speed else math.nan
