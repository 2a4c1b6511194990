"""Marginal distribution sampling (Reichstein et al. 2005) and the two methods it is made of."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from towerd.processing.post.filling.context import METEO_LIMITS, Conditions, Context
from towerd.processing.post.record import Rows, Series

_CELLS = 200_000  # compared at once, so that they stay in the processor's cache


class Sample(NamedTuple):
    """Of the measured values in similar conditions. NaN where there are fewer than two."""

    mean: Series
    sd: Series
    quality: Series  # from 1, the best, to 3


def mds(values: Series, context: Context) -> Series:
    return sample(values, context).mean


def sample(values: Series, context: Context, everywhere: bool = False) -> Sample:
    """For the gaps, or for all rows. Values from across a disturbance are the last resort."""
    found = Sample(*np.full((3, len(values)), np.nan))
    parts = context.stretches(context.disturbances)
    for part in [*parts, slice(None)] if len(parts) > 1 else parts:
        own, (mean, sd, quality) = values[part], (each[part] for each in found)
        similar = {name: (x[part], limit) for name, (x, limit) in context.similar.items()}
        for conditions, days, grade in _steps(similar):
            rows = np.flatnonzero(np.isnan(mean) & (everywhere | np.isnan(own)))
            if not len(rows):
                break
            if conditions is None:
                mean[rows], sd[rows] = _same_time(own, rows, days, context.grid.per_day)
            elif conditions:
                mean[rows], sd[rows] = _similar(own, rows, conditions, days * context.grid.per_day)
            quality[rows] = np.where(np.isnan(mean[rows]), np.nan, grade)
    return found


def _steps(similar: Conditions) -> Iterator[tuple[Conditions | None, int, int]]:
    """What must match (None for the time of day), the days to each side, and the quality."""
    first = dict(list(similar.items())[:1])
    yield from ((similar, 7, 1), (similar, 14, 2), (first, 7, 1))
    yield from ((None, 0, 1), (None, 1, 2), (None, 2, 2))
    yield from ((similar, days, 2 if days <= 28 else 3) for days in range(21, 71, 7))
    yield from ((first, days, 2 if days <= 14 else 3) for days in range(14, 71, 7))
    yield from ((None, days, 3) for days in range(7, 211, 7))


def lookup(values: Series, context: Context) -> Series:
    """A look-up table (Falge et al. 2001) of fixed classes, each twice a driver's limit wide."""
    estimate, rows = values.copy(), np.flatnonzero(np.isnan(values))
    classes = {name: (x // (2 * limit), 0.5) for name, (x, limit) in context.similar.items()}
    if classes:
        estimate[rows] = _similar(values, rows, classes, context.half_window(7))[0]
    return estimate


def diurnal(values: Series, context: Context) -> Series:
    """The mean diurnal course (Falge et al. 2001): the same time on the days around."""
    estimate, rows = values.copy(), np.flatnonzero(np.isnan(values))
    per_day = context.grid.per_day
    days = max(context.half_window(7) // per_day, 1)
    estimate[rows] = _at_offsets(values, rows, per_day * np.arange(-days, days + 1))[0]
    return estimate


def _same_time(values: Series, rows: Rows, days: int, per_day: int) -> Series:
    hour = np.arange(-(per_day // 24), per_day // 24 + 1)
    return _at_offsets(values, rows, np.add.outer(per_day * np.arange(-days, days + 1), hour))


def _at_offsets(values: Series, rows: Rows, offsets: Rows) -> Series:
    reach = offsets.max()
    padded = np.pad(values, reach, constant_values=np.nan)
    found = np.empty((2, len(rows)))
    for batch in _batches(len(rows), offsets.size):
        around = padded[rows[batch, None] + offsets.ravel() + reach]
        found[:, batch] = _moments(np.nan_to_num(around), np.isfinite(around))
    return found


def _similar(values: Series, rows: Rows, conditions: Conditions, half_window: int) -> Series:
    reach = min(half_window, len(values))

    def windows(series: Series, outside: float) -> Series:
        return sliding_window_view(np.pad(series, reach, constant_values=outside), 2 * reach + 1)

    fluxes = windows(np.nan_to_num(values), 0)
    drivers = [
        (windows(np.where(np.isnan(values), np.nan, x), np.nan), x, _limits(name, x, limit))
        for name, (x, limit) in conditions.items()
    ]
    found = np.full((2, len(rows)), np.nan)
    known = np.flatnonzero(np.all([np.isfinite(x[rows]) for _, x, _ in drivers], axis=0))
    for batch in _batches(len(known), 2 * reach + 1):
        at = rows[known[batch]]
        alike = np.ones((len(at), 2 * reach + 1), bool)
        for around, x, limits in drivers:
            alike &= np.abs(around[at] - x[at, None]) < limits[at, None]
        found[:, known[batch]] = _moments(fluxes[at], alike)
    return found


def _limits(name: str, driver: Series, limit: float) -> Series:
    """Dim light has to match more closely."""
    if name.startswith("SW_IN") and limit == METEO_LIMITS["SW_IN"]:
        return np.clip(driver, 20, limit)
    return np.full(len(driver), limit)


def _moments(values: Series, chosen: np.typing.NDArray[np.bool_]) -> tuple[Series, Series]:
    counts = chosen.sum(axis=1)
    count = np.where(counts < 2, np.nan, counts)
    taken = values * chosen
    mean = taken.sum(axis=1) / count
    squares = np.einsum("ij,ij->i", taken, taken) - count * mean**2
    return mean, np.sqrt(np.maximum(squares, 0) / (count - 1))


def _batches(count: int, width: int) -> Iterator[slice]:
    size = max(_CELLS // width, 1)
    return (slice(start, start + size) for start in range(0, count, size))
