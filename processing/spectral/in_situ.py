"""The low-pass correction from the tower's own spectra (Sabbatini et al. 2018, step 10.3.2)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.processing.spectral.analytic import correction_factor
from towerd.processing.spectral.response import best_advance_s, transfer

Array = NDArray[Any]


def response_s(cutoff_hz: float) -> float:
    """And the other way round."""
    return 1 / (2 * math.pi * cutoff_hz)


def low_pass_factor(hz: Array, cospectrum: Array, cutoff_hz: float) -> float:
    """Eq. 41, with the transfer function that holds at the lag of the largest covariance."""
    known = ~np.isnan(hz)
    hz, cospectrum = hz[known], cospectrum[known] * np.sign(cospectrum[known].sum())
    tau_s = response_s(cutoff_hz)
    return correction_factor(cospectrum, transfer(hz, tau_s, best_advance_s(hz, cospectrum, tau_s)))


def ibrom_factor(a1: float, a2: float, wind_m_s: float, cutoff_hz: float) -> float:
    """Eq. 40."""
    return a1 * wind_m_s / (a2 + cutoff_hz) + 1


def fit_ibrom(
    winds_m_s: Array, cutoffs_hz: Array, factors: Array, weights: Array
) -> tuple[float, float]:
    """A1 and A2, from the factors that degraded heat cospectra need."""
    trials = np.r_[0, np.geomspace(1e-3, 10, 120)]
    shapes = winds_m_s / (trials[:, None] + cutoffs_hz)
    weights = weights / factors**2  # it is the relative error of the flux that counts
    a1 = (shapes * weights) @ (factors - 1) / (shapes**2 @ weights)
    best = int(np.argmin((a1[:, None] * shapes + 1 - factors) ** 2 @ weights))
    return float(a1[best]), float(trials[best])


def fit_humidity_curve(rh: Array, cutoffs_hz: Array, counts: Array) -> tuple[float, float, float]:
    """a, b and c of eq. 39, with the humidity as a fraction. Two classes give a straight line."""
    degree = min(len(rh) - 1, 2)
    found = np.polyfit(rh, np.log(cutoffs_hz), degree, w=np.sqrt(counts))
    a, b, c = [0.0] * (2 - degree) + found.tolist()
    return a, b, c
