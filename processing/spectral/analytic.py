"""Model cospectra and transfer functions (Moore 1986; Moncrieff et al. 1997 and 2004).

Each transfer function is the share of the cospectrum that is kept at a frequency.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.station.mounting import Detrending

Array = NDArray[Any]

# Even in the logarithm, so that sums of f Co(f) stand for integrals.
FREQUENCIES_HZ = np.geomspace(1e-6, 1e3, 181)

_DIFFUSIVITY_M2_S = {"co2": 1.381e-5, "h2o": 2.178e-5, "ch4": 1.952e-5, "n2o": 1.436e-5}
_LAMINAR_REYNOLDS = 2300


def scalar_cospectrum(n: Array, stability: float) -> Array:
    """f Co(f) over the covariance, against n = f (z - d) / U."""
    if stability > 0:
        return _stable(n, 0.284 * (1 + 6.4 * stability) ** 0.75)
    return n * np.where(n < 0.54, 12.92 / (1 + 26.7 * n) ** 1.375, 4.378 / (1 + 3.8 * n) ** 2.4)


def momentum_cospectrum(n: Array, stability: float) -> Array:
    if stability > 0:
        return _stable(n, 0.124 * (1 + 7.9 * stability) ** 0.75)
    return n * np.where(n < 0.24, 20.78 / (1 + 31 * n) ** 1.575, 12.66 / (1 + 9.6 * n) ** 2.4)


def _stable(n: Array, a: float) -> Array:
    return np.asarray(n / (a + 2.34 * a**-1.1 * n**2.1))


def correction_factor(cospectrum: Array, kept: Array) -> float:
    """Sabbatini et al. 2018, eq. 30."""
    retained = float(cospectrum @ kept)
    return float(cospectrum.sum()) / retained if retained else math.nan


def high_pass(hz: Array, method: Detrending, duration_s: float, running_mean_s: float) -> Array:
    """Rannik and Vesala 1999. The running mean works within a block average."""
    x = np.pi * hz * duration_s
    block = 1 - np.sinc(hz * duration_s) ** 2
    if method == "running-mean":
        turns = (2 * np.pi * hz * running_mean_s) ** 2
        return np.asarray(block * turns / (1 + turns))
    if method == "linear":
        linear = block - 3 * (np.sin(x) - x * np.cos(x)) ** 2 / x**4
        return np.where(x < 0.05, x**4 / 45, linear)  # the terms cancel there
    return np.asarray(block)


def response(hz: Array, response_s: float) -> Array:
    """Eq. 33."""
    return np.asarray(1 / np.sqrt(1 + (2 * np.pi * hz * response_s) ** 2))


def wind_path(cycles: Array) -> Array:
    """Eq. 34, for the power of w along a path that spans `cycles` waves."""
    y = np.maximum(2 * np.pi * cycles, 1e-3)
    return np.asarray(4 / y * (1 + np.exp(-y) / 2 + 1.5 * np.expm1(-y) / y))


def scalar_path(cycles: Array) -> Array:
    """Eq. 35."""
    y = np.maximum(2 * np.pi * cycles, 1e-3)
    return np.asarray((3 + np.exp(-y) + 4 * np.expm1(-y) / y) / y)


def separation(cycles: Array) -> Array:
    return np.asarray(np.exp(-9.9 * cycles**1.5))


def tube(
    hz: Array, gas: str, length_m: float, diameter_mm: float, flow_lpm: float, air_k: float
) -> Array:
    radius_m = diameter_mm / 2000
    speed = flow_lpm / 60_000 / (math.pi * radius_m**2)
    reynolds = 2 * radius_m * speed / (1.327e-5 * (air_k / 273.15) ** 1.81)  # Massman 1999
    if reynolds < _LAMINAR_REYNOLDS:
        diffusivity = _DIFFUSIVITY_M2_S.get(gas, 1.9e-5)
        return np.exp(-((np.pi * radius_m * hz) ** 2) * length_m / (6 * diffusivity * speed))
    return np.asarray(np.exp(-80 * radius_m * length_m * hz**2 * reynolds**-0.125 / speed**2))
