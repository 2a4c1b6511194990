"""The lag by pre-whitening with a block bootstrap (Vitale et al. 2024)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from towerd.processing.period import Values
from towerd.processing.trace.whitening import (
    is_stationary,
    residuals,
    whitening_filter,
    without_gaps,
)

_RESAMPLES = 99
_BLOCK_S = 20.0
_SMOOTHING = 5  # samples


class Bootstrap(NamedTuple):
    lag: int  # in samples, as the 95 % highest-density interval from `low` to `high`
    low: int
    high: int


def bootstrap_lag(
    gas: Values, w: Values, t_sonic: Values, window: tuple[int, int], rate_hz: float
) -> Bootstrap:
    """The mode of the peaks of resampled cross-correlations, for the clearest of four pairs."""
    series = np.array([gas, w, t_sonic])
    present = np.isfinite(series)
    filled = np.array([without_gaps(each) for each in series])
    if not all(map(is_stationary, filled)):
        filled, present = np.diff(filled), present[:, 1:]
    gas_white, w_white, t_white = residuals(filled, whitening_filter(filled[0]), present)
    pairs = [(gas_white, w_white), (gas_white, t_white)]
    for driver in (1, 2):
        rows = [0, driver]
        pairs.append(
            tuple(residuals(filled[rows], whitening_filter(filled[driver]), present[rows]))
        )

    first, last = window
    block = min(round(_BLOCK_S * rate_hz), len(gas_white))
    draws = _draws(len(gas_white) // block)
    best, highest = Bootstrap(first, first, last), 0.0
    for late, early in pairs:
        resampled = draws @ _correlations(late, early, first, last, block)
        peaks = np.abs(resampled).argmax(axis=1)
        mode = _mode(peaks)
        if (height := abs(resampled[:, mode].mean())) > highest:
            low, high = _shortest_interval(peaks)
            best, highest = Bootstrap(first + mode, first + low, first + high), height
    return best


@cache
def _draws(blocks: int) -> NDArray[np.float32]:
    """How often each resample takes each block: always the same, so that results repeat."""
    counts = np.random.default_rng(0).multinomial(blocks, [1 / blocks] * blocks, _RESAMPLES)
    return counts.astype(np.float32)


def _correlations(late: Values, early: Values, first: int, last: int, block: int) -> Values:
    """Each block's share of the smoothed cross-correlation: a row of lags for each block."""
    first, last = first - _SMOOTHING // 2, last + _SMOOTHING // 2
    blocks, reach = len(early) // block, max(abs(first), abs(last))
    stretches = sliding_window_view(np.pad(late, reach)[reach + first :], block + last - first)
    length = fft.next_fast_len(block + last - first, real=True)
    waves = fft.rfft(stretches[::block][:blocks], length)
    waves *= fft.rfft(early[: blocks * block].reshape(blocks, -1), length).conj()
    sums = fft.irfft(waves, length)[:, : last - first + 1]
    scale = math.sqrt((late @ late) * (early @ early)) or math.inf
    count = sums.shape[1] - _SMOOTHING + 1
    return np.asarray(sum(sums[:, n : n + count] for n in range(_SMOOTHING)) / (_SMOOTHING * scale))


def _mode(lags: NDArray[np.intp]) -> int:
    """Of a Gaussian kernel density with Silverman's bandwidth."""
    ordered = np.sort(lags)
    quartiles = ordered[3 * len(lags) // 4] - ordered[len(lags) // 4]
    bandwidth = max(0.9 * min(float(lags.std()), quartiles / 1.34) * len(lags) ** -0.2, 0.3)
    density = np.exp(-0.5 * ((lags[:, None] - lags) / bandwidth) ** 2).sum(axis=1)
    return int(lags[density.argmax()])


def _shortest_interval(lags: NDArray[np.intp]) -> tuple[int, int]:
    ordered, held = np.sort(lags), math.ceil(0.95 * len(lags))
    start = int(np.argmin(ordered[held - 1 :] - ordered[: len(lags) - held + 1]))
    return int(ordered[start]), int(ordered[start + held - 1])
