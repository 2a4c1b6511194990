"""The methods by name, and the rules that hold for all of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from towerd.processing.post.filling import learned, mds, nemitz, simple
from towerd.processing.post.filling.context import Context
from towerd.processing.post.record import Mask, Series, distance_to_value, interpolated

METHODS: dict[str, Callable[[Series, Context], Series]] = {
    "blend": learned.blend,
    "forest": learned.forest,
    "network": learned.network,
    "mds": mds.mds,
    "nemitz": nemitz.nemitz,
    "lookup": mds.lookup,
    "diurnal": mds.diurnal,
    "running-mean": simple.running_mean,
    "running-median": simple.running_median,
    "linear": simple.linear,
}
FEWEST_VALUES = 48


class Filled(NamedTuple):
    values: Series
    by_fallback: Mask  # where the method had no estimate


def needs_learning(method: str, flux: str) -> bool:
    return method in ("blend", "forest", "network") or (method == "nemitz" and flux != "FN2O")


def fill(method: str, values: Series, context: Context) -> Filled:
    """Measured values stay. What the method leaves goes to MDS, and then to straight lines."""
    gaps = np.isnan(values)
    if not gaps.any():
        return Filled(values, gaps)
    if needs_learning(method, context.name) and (~gaps).sum() < FEWEST_VALUES / 2:
        filled = values
    else:
        filled = np.where(gaps, METHODS[method](values, context), values)
    left = np.isnan(filled)
    if left.any() and method != "mds":
        filled = np.where(left, mds.mds(values, context), filled)
    return Filled(interpolated(filled), left)


def quality(method: str, values: Series, context: Context) -> Series:
    """0 is measured. MDS has its own classes; others go by the time to the nearest measurement."""
    if method == "mds":
        grades = np.nan_to_num(mds.sample(values, context).quality, nan=3)
    else:
        days = distance_to_value(values) / context.grid.per_day
        grades = 1.0 + (days > 1) + (days > 7)
    return np.where(np.isnan(values), grades, 0)
