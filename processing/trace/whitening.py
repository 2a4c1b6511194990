"""Pre-whitening: autoregressive filters that take the memory out of a series."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from towerd.processing.period import Values

_BREITUNG_LIMIT = 0.00538  # at the 1 % level
_CLIP_SIGMAS = 6.0
_PATIENCE = 40  # orders without a lower AIC, after which the search ends


def without_gaps(values: Values) -> Values:
    """Less its mean, with straight lines across what is missing."""
    present = np.isfinite(values)
    if not present.any():
        return np.zeros(len(values))
    if not present.all():
        index = np.arange(len(values))
        values = np.interp(index, index[present], values[present])
    return np.asarray(values - values.mean())


def is_stationary(values: Values) -> bool:
    """Breitung's variance-ratio test, for a series of zero mean."""
    sums = np.cumsum(values)
    return bool(sums @ sums <= _BREITUNG_LIMIT * len(values) ** 2 * (values @ values))


def whitening_filter(values: Values) -> Values:
    """1, −φ1, −φ2 … of the Yule-Walker model whose order has the lowest AIC."""
    size = len(values)
    most = min(int(100 * math.log10(size)), size // 10)
    length = fft.next_fast_len(size + most, real=True)
    waves = fft.rfft(values, length)
    covariances = fft.irfft(waves.real**2 + waves.imag**2, length)[: most + 1]
    taps = np.zeros(most + 1)
    taps[0], variance = 1.0, float(covariances[0])
    best, lowest = taps[:1].copy(), math.inf
    for order in range(most + 1):  # Levinson's recursion
        if variance <= 1e-12 * covariances[0] or order > len(best) + _PATIENCE:
            break
        if (aic := size * math.log(variance) + 2 * order) < lowest:
            best, lowest = taps[: order + 1].copy(), aic
        if order < most:
            reflection = float(taps[: order + 1] @ covariances[order + 1 : 0 : -1]) / variance
            taps[1 : order + 2] -= reflection * taps[order::-1]
            variance *= 1 - reflection**2
    return best


def residuals(series: Values, taps: Values, present: NDArray[np.bool_]) -> Values:
    """Each row through the filter, in units of its spread; zero at the start and in gaps.

    They are clipped, so that one spike or burst of gas cannot pass for a correlation.
    """
    size = series.shape[-1]
    length = fft.next_fast_len(size, real=True)
    waves = fft.rfft(series.astype(np.float32), length) * fft.rfft(taps.astype(np.float32), length)
    filtered = fft.irfft(waves, length)[..., :size]
    filtered *= present
    filtered[..., : len(taps)] = 0
    counts = np.maximum(present.sum(axis=-1, keepdims=True), 1).astype(np.float32)
    spread = 1.2533 * np.abs(filtered).sum(axis=-1, keepdims=True) / counts
    filtered /= np.where(spread > 0, spread, 1)
    return np.asarray(np.clip(filtered, -_CLIP_SIGMAS, _CLIP_SIGMAS))
