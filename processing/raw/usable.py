"""Which samples of a period are measurements of the ambient air."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core import logbook
from towerd.core.layout import Layout
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import DataFlag
from towerd.core.station import Station
from towerd.core.variables import VARIABLES
from towerd.processing.period import Period

Series = NDArray[Any]


def maintenance(station: Station, start_ns: int, end_ns: int) -> list[logbook.Maintenance]:
    """Work can be marked after its raw file was written, so the logbook has the last word."""
    path = logbook.path(station.layout)
    if not (station.path.is_file() and path.exists()):
        return []
    status = path.stat()
    spans = _maintenance(station.layout, status.st_mtime_ns, status.st_size)
    return [work for work in spans if work.overlaps(start_ns, end_ns)]


@lru_cache(maxsize=4)
def _maintenance(layout: Layout, changed_ns: int, size: int) -> list[logbook.Maintenance]:
    return logbook.maintenance(layout)


def usable_series(period: Period, station: Station) -> dict[str, dict[str, Series]]:
    """By instrument and variable."""
    return {name: usable(period, station, name) for name in period.series}


def usable(
    period: Period, station: Station, name: str, for_profile: bool = False
) -> dict[str, Series]:
    """One instrument's variables; NaN under a valve, maintenance or an impossible value."""
    excluded = np.zeros(period.samples + 2 * period.margin, bool)
    if (flags := period.data_flags.get(name)) is not None:
        excluded |= flags != DataFlag.EC
        if for_profile:
            excluded &= flags != DataFlag.GRADIENT
    margin_ns = round(period.margin / period.rate_hz * SECOND_NS)
    for work in maintenance(station, period.start_ns - margin_ns, period.end_ns + margin_ns):
        if work.covers(name):
            excluded[_rows(period, work)] = True
    if not station.processing.across_edges:
        excluded[: period.margin] = excluded[period.inside.stop :] = True
    return {
        variable: _blanked(values, excluded, variable)
        for variable, values in period.series.get(name, {}).items()
        if variable in VARIABLES
    }


def _rows(period: Period, work: logbook.Maintenance) -> slice:
    def row(time_ns: int) -> int:
        return max(period.margin + int((time_ns - period.start_ns) / SECOND_NS * period.rate_hz), 0)

    return slice(row(work.start_ns), None if work.end_ns is None else row(work.end_ns) + 1)


def _blanked(values: Series, excluded: NDArray[np.bool_], variable: str) -> Series:
    known = VARIABLES[variable]
    blank = excluded | (values < known.low) | (values > known.high)
    return np.where(blank, np.nan, values) if blank.any() else values


def mean_of(values: Series | None) -> float | None:
    """None if there is no value."""
    if values is None:
        return None
    mean = float(values.mean(dtype=float))
    if np.isnan(mean):
        known = values[~np.isnan(values)]
        return float(known.mean(dtype=float)) if len(known) else None
    return mean
