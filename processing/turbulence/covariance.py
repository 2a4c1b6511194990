"""Covariances of the wind with a scalar at many lags (Sabbatini et al. 2018, eq. 10 and 13)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]

PARTS = 6  # of the steady-state test
_BLOCK = 1000


class Lagged(NamedTuple):
    whole: Array  # by component of the wind, then lag
    parts: Array  # the mean of the sub-periods' own covariances
    pairs: Array  # by lag


class WindBlocks:
    """The wind's fluctuations in short blocks, transformed once for all scalars.

    Short transforms, summed before they are inverted, cost a tenth of whole-period ones.
    """

    def __init__(self, wind: Array, most_lags: int) -> None:
        self._samples = samples = wind.shape[1]
        self._part = part = -(-samples // PARTS)
        self._blocks = -(-part // max(_BLOCK, 2 * most_lags))
        self._block = -(-part // self._blocks)
        self._length = fft.next_fast_len(self._block + most_lags, real=True)
        present = ~np.isnan(wind[0])
        rows = np.zeros((4, PARTS * part), np.float32)
        rows[:3, :samples] = wind if present.all() else np.where(present, wind, 0)
        rows[3, :samples] = present
        padded = np.zeros((4, PARTS, self._blocks * self._block), np.float32)
        padded[:, :, :part] = rows.reshape(4, PARTS, part)
        waves = fft.rfft(padded.reshape(4, PARTS, self._blocks, self._block), self._length)
        self._waves = np.conj(waves, out=waves)

    def with_scalar(self, scalar: Array, first: int, lags: int) -> Lagged:
        """At the first lag, `scalar[first]` meets the wind's first sample.

        Every pair in which both values exist is used, about the means of those pairs.
        """
        rows = np.zeros((2, (self._part + self._blocks) * PARTS + self._length), np.float32)
        taken = scalar[max(first, 0) : max(first + self._samples + lags - 1, 0)]
        present, into = ~np.isnan(taken), slice(max(-first, 0), max(-first, 0) + len(taken))
        rows[0, into], rows[1, into] = np.where(present, taken, 0), present
        step = rows.itemsize
        blocks = np.lib.stride_tricks.as_strided(
            rows,
            (2, PARTS, self._blocks, self._length),
            (rows.strides[0], self._part * step, self._block * step, step),
            writeable=False,
        )
        products = np.array([(self._waves * each).sum(axis=2) for each in fft.rfft(blocks)])
        sums = fft.irfft(products, self._length)[..., :lags].astype(float)
        sums[1, 3] = np.rint(sums[1, 3])
        pairs = sums[1, 3]
        weights = pairs >= 0.25 * pairs.max()  # a scrap of a sub-period says nothing
        parts = (_covariance(sums) * weights).sum(axis=1) / np.maximum(weights.sum(axis=0), 1)
        return Lagged(_covariance(sums.sum(axis=2)), parts, pairs.sum(axis=0))


def _covariance(sums: Array) -> Array:
    """`sums` are of (scalar, its presence) times (u, v, w, their presence)."""
    pairs = np.maximum(sums[1, 3], 1)
    return np.asarray(sums[0, :3] / pairs - sums[1, :3] * sums[0, 3] / pairs**2)


def wind_covariance(wind: Array) -> Array:
    """3 × 3, over the samples that exist."""
    present = ~np.isnan(wind[0])
    known = (wind if present.all() else wind[:, present]).astype(float)
    mean = known.mean(axis=1)
    return np.asarray(known @ known.T / known.shape[1] - np.outer(mean, mean))


def wind_parts(wind: Array) -> Array:
    parts = np.array_split(wind, PARTS, axis=1)
    counts = [np.count_nonzero(~np.isnan(part[0])) for part in parts]
    full = [part for part, count in zip(parts, counts, strict=True) if count >= 0.25 * max(counts)]
    return np.asarray(np.mean([wind_covariance(part) for part in full], axis=0))
