"""The sampling error of a covariance (Finkelstein and Sims 2001; Sabbatini eq. 47-49)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]


class Transformed(NamedTuple):
    """Fluctuations in the frequency domain, padded so that no lag up to `reach` wraps round."""

    waves: Array
    length: int
    reach: int
    samples: int  # that exist
    autocovariance: Array  # from lag 0 to `reach`


def transform(fluctuations: Array, reach: int) -> Transformed:
    missing = np.isnan(fluctuations)
    samples = len(missing) - int(np.count_nonzero(missing))
    length = fft.next_fast_len(len(fluctuations) + reach, real=True)
    waves = fft.rfft(np.where(missing, 0, fluctuations) if missing.any() else fluctuations, length)
    auto = fft.irfft(waves.real**2 + waves.imag**2, length)[: reach + 1].astype(float)
    return Transformed(waves, length, reach, samples, auto / max(samples, 1))


def cross_covariance(w: Transformed, scalar: Transformed, pairs: int) -> Array:
    """From lag -`reach` to `reach`; at a positive one the scalar is later."""
    circle = fft.irfft(np.conj(w.waves) * scalar.waves, w.length)
    lags: Array = np.concatenate([circle[-w.reach :], circle[: w.reach + 1]], dtype=float)
    return lags / pairs


def finkelstein_sims(w: Transformed, scalar: Transformed, pairs: int) -> float:
    cross = cross_covariance(w, scalar, pairs)
    autos = w.autocovariance * scalar.autocovariance
    total = 2 * autos.sum() - autos[0] + cross @ cross[::-1]
    return math.sqrt(total / pairs) if total >= 0 else math.nan


def four_schemes(fluxes: list[float], errors: list[float]) -> tuple[float, float, float]:
    """The mid-range flux, its processing error and its combined error (eq. 50-53)."""
    processing = (max(fluxes) - min(fluxes)) / math.sqrt(12)
    sampling = math.sqrt(sum(error**2 for error in errors) / len(errors))
    return (max(fluxes) + min(fluxes)) / 2, processing, math.hypot(sampling, processing)
