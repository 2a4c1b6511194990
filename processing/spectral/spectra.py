"""Spectra and cospectra in fixed bins (Sabbatini et al. 2018, steps 10.1 and 13.2).

A bin holds its share of the variance or covariance, so the bins of a period add up to it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]

EDGES_HZ = np.logspace(-4, 2, 61)  # ten bins a decade, whatever the rate
_OGIVE_HZ = 0.002


class _Plan(NamedTuple):
    taper: Array
    bins: Array  # of each line but the mean's
    frequencies_hz: Array


@lru_cache(maxsize=4)
def _plan(samples: int, rate_hz: float) -> _Plan:
    """Any length transforms fast enough, so no samples are cut off to reach a power of two."""
    taper = np.hamming(samples)
    taper *= np.sqrt(2 / np.mean(taper**2)) / samples
    lines_hz = fft.rfftfreq(samples, 1 / rate_hz)[1:]
    bins = np.clip(np.searchsorted(EDGES_HZ, lines_hz) - 1, 0, len(EDGES_HZ) - 2)
    counts = _summed(bins, np.ones(len(bins)))
    means_hz = _summed(bins, lines_hz) / np.where(counts, counts, np.nan)
    return _Plan(taper.astype(np.float32), bins, means_hz)


def _summed(bins: Array, values: Array) -> Array:
    starts = np.searchsorted(bins, np.arange(bins[-1] + 1))
    sums = np.zeros(len(EDGES_HZ) - 1)
    sums[: len(starts)] = np.add.reduceat(values, starts) * (np.diff(starts, append=len(bins)) > 0)
    return sums


class Analyser:
    def __init__(self, samples: int, rate_hz: float) -> None:
        self._plan = _plan(samples, rate_hz)
        self.frequencies_hz = self._plan.frequencies_hz

    def waves(self, fluctuations: Array) -> Array:
        """Gaps are bridged by straight lines, as zeros would add power at high frequencies."""
        missing = np.isnan(fluctuations)
        if missing.any():
            gaps, known = np.flatnonzero(missing), np.flatnonzero(~missing)
            fluctuations = fluctuations.copy()
            fluctuations[gaps] = np.interp(gaps, known, fluctuations[known])
        return np.asarray(fft.rfft(fluctuations * self._plan.taper)[1:])

    def binned(self, waves: Array, other: Array) -> Array:
        return _summed(self._plan.bins, waves.real * other.real + waves.imag * other.imag)


def weighted_density(binned: Array, frequencies_hz: Array, duration_s: float) -> Array:
    """f S(f) or f Co(f). It is NaN in empty bins."""
    last_hz = np.nanmax(frequencies_hz)
    lines = np.diff(np.floor(EDGES_HZ * duration_s))
    last = int(np.nanargmax(frequencies_hz))  # the Nyquist frequency cuts this one short
    lines[last] = 2 * (last_hz * duration_s - np.floor(EDGES_HZ[last] * duration_s)) - 1
    return np.asarray(frequencies_hz * binned * duration_s / np.maximum(lines, 1))


def ogive(cospectrum: Array) -> Array:
    """The share of the covariance in each bin and all above it."""
    return np.asarray(np.cumsum(cospectrum[::-1])[::-1] / (cospectrum.sum() or np.nan))


def ogive_flag(cospectrum: Array) -> int:
    """1 if over 15 % of the covariance lies below 0.002 Hz."""
    above = ogive(cospectrum)[np.searchsorted(EDGES_HZ, _OGIVE_HZ) - 1]
    return int(not abs(1 - above) <= 0.15)
