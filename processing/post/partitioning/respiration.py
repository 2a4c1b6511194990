"""Respiration against temperature in °C (Lloyd and Taylor 1994)."""

import math
from typing import NamedTuple

import numpy as np

from towerd.processing.post.record import Series

REFERENCE_C = 15.0

_ZERO_C = -46.02


class Partition(NamedTuple):
    gpp: Series
    respiration: Series
    e0_k: float  # the temperature sensitivity; its mean if it varies


class Fit(NamedTuple):
    reference: float  # the respiration at the reference temperature
    e0_k: float
    e0_error_k: float


NO_FIT = Fit(math.nan, math.nan, math.nan)


def warmth(temperature_c: Series) -> Series:
    """Respiration is its reference value times exp(E0 × this)."""
    return 1 / (REFERENCE_C - _ZERO_C) - 1 / np.maximum(temperature_c - _ZERO_C, 1)


def fit(flux: Series, warm: Series) -> Fit:
    """Least squares, by Gauss-Newton steps in E0 with the reference value solved for."""
    centre = warm.mean()
    x, e0_k = warm - centre, 100.0
    for _ in range(60):
        shape = np.exp(np.clip(e0_k * x, -50, 50))
        scale = flux @ shape / (shape @ shape)
        slope = scale * x * shape
        slope -= shape * (slope @ shape) / (shape @ shape)
        if not slope @ slope > 1e-20:
            break
        residuals = flux - scale * shape
        step = residuals @ slope / (slope @ slope)
        if abs(step) < 1e-3:
            error_k = math.sqrt(residuals @ residuals / (len(flux) - 2) / (slope @ slope))
            return Fit(scale * math.exp(min(-e0_k * centre, 50)), e0_k, error_k)
        e0_k += min(max(step, -100), 100)
    return NO_FIT
