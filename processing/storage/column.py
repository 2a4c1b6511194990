"""The storage flux of an air column (Montagnani et al. 2018). Times are in seconds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Series = NDArray[np.float64]

GAS_CONSTANT = 8.314462  # J/(mol K)
NAMES = {"co2": "SC", "h2o": "SH2O", "ch4": "SCH4", "n2o": "SN2O"}
BIN_S = 10.0  # continuous records are averaged this long

_SCALE_HEIGHT_M_PER_K = 287.06 / 9.8  # eq. 17
_LONGEST_BRIDGE_S = 660.0  # two of the longest cycles: one missed visit


class Points(NamedTuple):
    """One level's dry mole fractions, timed at the intake."""

    time_s: Series
    values: Series


class Storage(NamedTuple):
    flux: float  # the gas's unit times mol/m²/s
    whole: bool  # from every level, and from whole windows


def layer_depths(heights_m: ArrayLike, top_m: float) -> Series:
    """The air that each level stands for (eq. 14 and 15), up to the flux measurement."""
    heights = np.asarray(heights_m, float)
    borders = np.concatenate([[0], (heights[1:] + heights[:-1]) / 2, [top_m]])
    return np.asarray(np.diff(np.minimum(borders, top_m)), float)


def pressure_at(rise_m: ArrayLike, pressure_kpa: float, temperature_k: float) -> Series:
    """Eq. 17 and 18, from where the pressure is measured."""
    scale_height_m = _SCALE_HEIGHT_M_PER_K * temperature_k
    return np.asarray(pressure_kpa * np.exp(-np.asarray(rise_m, float) / scale_height_m))


def dry_air_density(pressure_kpa: Series, temperature_k: Series, h2o_dry: Series) -> Series:
    """Eq. 21 in mol/m³, as it multiplies a mole fraction. Water is in mmol/mol."""
    return np.asarray(1000 * pressure_kpa / (1 + h2o_dry / 1000) / (GAS_CONSTANT * temperature_k))


def to_dry(wet: Series, h2o_wet: Series) -> Series:
    """Eq. 8, with water in mmol/mol."""
    return wet / (1 - h2o_wet / 1000)


def group_means(time_s: Series, values: Series, groups: NDArray[np.int64]) -> Points:
    """The mean time and value of each run of equal `groups`, without the missing values."""
    good = np.isfinite(values)
    time_s, values, groups = time_s[good], values[good], groups[good]
    if not len(values):
        return Points(time_s, values)
    starts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
    counts = np.diff(starts, append=len(groups))
    sums = (np.add.reduceat(each, starts, dtype=float) for each in (time_s, values))
    return Points(*(total / counts for total in sums))


def binned(time_s: Series, values: Series) -> Points:
    return group_means(time_s, values, np.ceil(time_s / BIN_S).astype(np.int64))


def window_mean(points: Points, centre_s: float, window_s: float) -> tuple[float, float, float]:
    """Mean, mean time and covered share of (centre - window/2, centre + window/2].

    The points are joined by straight lines and read every second.
    """
    seconds = centre_s - window_s / 2 + np.arange(1, round(window_s) + 1)
    reach_s = window_s / 2 + _LONGEST_BRIDGE_S
    near = slice(*np.searchsorted(points.time_s, [centre_s - reach_s, centre_s + reach_s]))
    time_s = np.concatenate([[-np.inf], points.time_s[near], [np.inf]])
    after = np.searchsorted(time_s, seconds)
    bridged = time_s[after] - time_s[after - 1] <= _LONGEST_BRIDGE_S
    beside = np.minimum(time_s[after] - seconds, seconds - time_s[after - 1]) <= BIN_S / 2
    covered = seconds[bridged | beside]
    if not len(covered):
        return math.nan, math.nan, 0.0
    mean = np.interp(covered, points.time_s[near], points.values[near]).mean()
    return float(mean), float(covered.mean()), len(covered) / len(seconds)


def storage_flux(
    levels: Sequence[Points],
    heights_m: Sequence[float],
    top_m: float,
    dry_air_mol_m3: ArrayLike,
    span_s: tuple[float, float],
    window_s: float,
) -> Storage:
    """Eq. 13, which for one level is eq. 22. Up to half the levels may be missing."""
    first, last = (
        np.array([window_mean(level, moment, window_s) for level in levels]).T for moment in span_s
    )
    rates = (last[0] - first[0]) / (last[1] - first[1]) * dry_air_mol_m3
    present = np.isfinite(rates)
    if 2 * present.sum() < len(levels):
        return Storage(math.nan, False)
    depths_m = layer_depths(np.asarray(heights_m)[present], top_m)
    whole = present.all() and min(first[2].min(), last[2].min()) > 0.9
    return Storage(float(rates[present] @ depths_m), bool(whole))
