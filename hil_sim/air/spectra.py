"""How variance and flux are spread over frequency, in the forms of Kaimal et al. (1972).

Each shape is f S(f) up to a constant, against n = f (z - d) / U. `stability` is (z - d) / L.
"""

from collections.abc import Callable

import numpy as np

from towerd.hil_sim.chance import Series

Shape = Callable[[Series], Series]


def spectrum(variable: str, stability: float) -> Shape:
    shift = 1 + 3.7 * stability if stability > 0 else 1.0
    if variable == "w":
        peak = 0.47 * shift if stability > 0 else 0.17 + 0.3 / (1 - 4 * stability)
        return lambda n: n / (1 + 1.5 * (n / peak) ** (5 / 3))
    peak = {"u": 0.045, "v": 0.16, "scalar": 0.0625}[variable] * shift
    return lambda n: n / (1 + 1.5 * n / peak) ** (5 / 3)


def cospectrum(variable: str, stability: float) -> Shape:
    """Of w with "u" or with a "scalar"."""
    if stability > 0:
        scale, growth = (0.1, 7.9) if variable == "u" else (0.23, 6.4)
        knee = scale * (1 + growth * stability) ** 0.75
        return lambda n: n / (1 + 1.5 * (n / knee) ** 2.1)
    if variable == "u":
        return lambda n: n / (1 + 9.6 * n) ** 2.4
    return lambda n: np.where(
        n < 1, 11 * n / (1 + 13.3 * n) ** 1.75, 4.4 * n / (1 + 3.8 * n) ** 2.4
    )


def deviation(variable: str, stability: float) -> float:
    """A standard deviation over its surface-layer scale, such as σw / u*."""
    convection = max(-stability, 0)
    if variable == "scalar":
        return float(2.7 * (1 + 20 * convection) ** (-1 / 3))
    return float({"u": 2.5, "v": 2.0, "w": 1.25}[variable] * (1 + 3 * convection) ** (1 / 3))


def wind_path_gain(cycles: Series) -> Series:
    """Power kept by a sonic path that spans `cycles` waves (Moore 1986)."""
    y = np.maximum(2 * np.pi * cycles, 1e-3)
    return np.asarray(4 / y * (1 + np.exp(-y) / 2 + 1.5 * np.expm1(-y) / y))


def scalar_path_gain(cycles: Series) -> Series:
    y = np.maximum(2 * np.pi * cycles, 1e-3)
    return np.asarray((3 + np.exp(-y) + 4 * np.expm1(-y) / y) / y)


def separation_gain(cycles: Series) -> Series:
    """Flux kept by sensors that stand `cycles` waves apart across the wind (Moore 1986)."""
    return np.asarray(np.exp(-9.9 * cycles**1.5))
