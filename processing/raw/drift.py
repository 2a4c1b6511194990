"""An infrared analyser's drift between field calibrations (Sabbatini step 4; Fratini 2014)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from towerd.core.periods import to_ns
from towerd.core.station.mounting import Drift, FieldCheck

Series = NDArray[Any]


def density(
    absorptance: Series | float, p_kpa: Series | float, polynomial: Sequence[float]
) -> Series:
    """The factory calibration, in mmol/m³."""
    return np.asarray(Polynomial([0, *polynomial])(np.divide(absorptance, p_kpa)) * p_kpa)


def absorptance(
    mmol_m3: Series | float, p_kpa: Series | float, polynomial: Sequence[float]
) -> Series:
    """Its inverse, by Newton's method."""
    curve, target = Polynomial([0, *polynomial]), np.divide(mmol_m3, p_kpa)
    slope, scaled = curve.deriv(), target / polynomial[0]
    for _ in range(50):
        step = (curve(scaled) - target) / slope(scaled)
        scaled = scaled - step
        if not np.any(np.abs(step) > 1e-13):
            break
    return np.asarray(scaled * p_kpa)


def check_after(drift: Drift, time_ns: int, utc_offset_h: float) -> tuple[FieldCheck, float] | None:
    """The check that ends the stretch holding `time_ns`, and the share of it that has passed."""
    dated = sorted(((to_ns(c.date, utc_offset_h), c) for c in drift.checks), key=lambda c: c[0])
    for (start_ns, _), (end_ns, check) in pairwise(dated):
        if start_ns <= time_ns < end_ns:
            return check, (time_ns - start_ns) / (end_ns - start_ns)
    return None


def absorptance_bias(
    read_mmol_m3: float, true_mmol_m3: float, p_kpa: float, polynomial: Sequence[float]
) -> float:
    """The Δa with which eq. 4 turns the reading into the standard."""
    read, true = absorptance(np.array([read_mmol_m3, true_mmol_m3]), p_kpa, polynomial)
    return float((read - true) / (1 - true))


def corrected(mmol_m3: Series, p_kpa: Series, polynomial: Sequence[float], bias: float) -> Series:
    """Eq. 4."""
    return density((absorptance(mmol_m3, p_kpa, polynomial) - bias) / (1 - bias), p_kpa, polynomial)
