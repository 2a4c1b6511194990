"""The table of fluxes, with the tables that are joined to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from towerd.core.errors import InputError
from towerd.core.periods import DAY_NS, compact
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.core.station.post import Column, Post
from towerd.processing.inputs.table import Table, read_table
from towerd.processing.post.reading.columns import Found, read_variable, soil_depths
from towerd.processing.post.reading.names import STORAGE, VARIABLES, WEATHER
from towerd.processing.post.reading.times import MINUTE_NS, Periods, row_periods
from towerd.processing.post.record import Grid, Remarks, Rows, Series

_SPARSEST = 200  # periods for each row; more is a mistyped date


@dataclass
class Inputs:
    table: Table
    grid: Grid
    table_rows: Rows  # for each period; -1 if the table skips it
    values: dict[str, Series] = field(default_factory=dict)
    sources: dict[str, list[str]] = field(default_factory=dict)  # the preferred first
    joined: set[str] = field(default_factory=set)
    profiled: set[str] = field(default_factory=set)  # the storage terms that come from a profile
    depths: list[str] = field(default_factory=list)


def read_inputs(path: Path, joined: Iterable[Path], station: Station, remarks: Remarks) -> Inputs:
    """Where a joined table has a value, it takes the place of the main table's."""
    post = station.post
    table = read_table(path, post.missing)
    periods = row_periods(table, station, main=True)
    grid, table_rows = _lay_out(table, periods, remarks)
    inputs = Inputs(table, grid, table_rows)
    others = [read_table(each, post.missing) for each in joined]
    for other in others:
        _join(inputs, other, station, remarks)
    for name, found in _variables(inputs, table, list(VARIABLES), post, remarks):
        _add(inputs, table, name, found, np.where(table_rows < 0, np.nan, found.values[table_rows]))
    remarks.warnings += filter(None, [periods.note, *table.notes])
    for name, given in post.columns.items():
        if name not in VARIABLES and name not in _named_drivers(post):
            raise InputError(
                f"{station.path}: post.columns.{name} is neither a driver of a flux nor one of "
                f"{', '.join(VARIABLES)}."
            )
        column = given if isinstance(given, str) else given.column
        if all(each.find(column) is None for each in (table, *others)):
            table.position(column)  # raises, with the nearest name
    return inputs


def _lay_out(table: Table, periods: Periods, remarks: Remarks) -> tuple[Grid, Rows]:
    step_ns, rows = periods.step_ns, np.flatnonzero(periods.end_ns != NO_TIME)
    end_ns = periods.end_ns[rows]
    if step_ns > 60 * MINUTE_NS or step_ns < 5 * MINUTE_NS or DAY_NS % step_ns:
        raise InputError(
            f"{table.origin} has a row every {step_ns // MINUTE_NS} minutes. "
            "Fluxes need periods of 5 to 60 minutes that divide a day."
        )
    phases, counts = np.unique(end_ns % step_ns, return_counts=True)
    if len(phases) > 1:
        stray = end_ns[end_ns % step_ns != phases[counts.argmax()]]
        raise InputError(
            f"{table.origin}: the row that ends at {compact(stray[0])} is not in step with the "
            f"others, which come every {step_ns // MINUTE_NS} minutes. Mend or remove such rows; "
            f"there are {len(stray)}."
        )
    first_ns, last_ns = int(end_ns.min()), int(end_ns.max())
    size = (last_ns - first_ns) // step_ns + 1
    if size > _SPARSEST * len(rows) or np.diff(np.sort(end_ns)).max() > 10 * 366 * DAY_NS:
        raise InputError(
            f"{table.origin} has only {len(rows)} rows from {compact(first_ns)} to "
            f"{compact(last_ns)}. Look for a mistyped date."
        )
    places = (end_ns - first_ns) // step_ns
    table_rows = np.full(size, -1)
    table_rows[places] = rows
    if len(again := np.flatnonzero(table_rows[places] != rows)):
        for position in range(len(table.names)):
            cells = np.array(table.texts(position))
            if len(unlike := again[cells[rows[again]] != cells[table_rows[places[again]]]]):
                raise InputError(
                    f"{table.origin} has different rows that end at {compact(end_ns[unlike[0]])}. "
                    "Keep one. If the clock follows summer time, change it to standard time."
                )
        remarks.warnings.append(f"{table.origin}: {len(again)} repeated rows are counted once.")
    if untimed := len(periods.end_ns) - len(rows):
        remarks.warnings.append(f"{table.origin}: {untimed} rows have no time and are left out.")
    return Grid(first_ns, step_ns, size), table_rows


def _named_drivers(post: Post) -> list[str]:
    return [
        n for flux in post.fluxes.values() for n in (*(flux.drivers or ()), *(flux.similar or ()))
    ]


def _variables(
    inputs: Inputs, table: Table, names: list[str], post: Post, remarks: Remarks
) -> Iterator[tuple[str, Found]]:
    taken = set()
    for name in dict.fromkeys([*names, *_named_drivers(post)]):
        given = post.columns.get(name)
        given = Column(column=given) if isinstance(given, str) else given
        if given and table.find(given.column) is None:
            continue
        if found := read_variable(table, name, given, remarks):
            taken.add(found.column if name in ("TS", "SWC") else "")
            yield name, found
    for name in soil_depths(table):
        if name not in taken and (found := read_variable(table, name, None, remarks)):
            inputs.depths += [name] * (name not in inputs.depths)
            yield name, found


def _add(inputs: Inputs, table: Table, name: str, found: Found, values: Series) -> None:
    known = inputs.values.get(name, inputs.grid.blank())
    if (np.isnan(known) & np.isfinite(values)).any():
        inputs.values[name] = np.where(np.isnan(known), values, known)
        inputs.sources.setdefault(name, []).append(f"{found.column} of {Path(table.origin).name}")
    method = table.find(f"{name}_METHOD") if name in STORAGE else None
    if method is not None and any(cell.startswith("profile") for cell in table.texts(method)):
        inputs.profiled.add(name)


def _join(inputs: Inputs, table: Table, station: Station, remarks: Remarks) -> None:
    periods, grid = row_periods(table, station, main=False), inputs.grid
    variables = list(_variables(inputs, table, [*WEATHER, *STORAGE], station.post, remarks))
    if not variables:
        raise InputError(
            f"{table.origin} has none of {', '.join([*WEATHER, *STORAGE])}. "
            "Say what its columns are in post.columns."
        )
    overlap = False
    for name, found in variables:
        values = _resampled(found.values, periods, grid)
        overlap |= bool(np.isfinite(values).any())
        _add(inputs, table, name, found, values * (grid.step_ns / periods.step_ns) ** (name == "P"))
        inputs.joined.add(name)
    if not overlap:
        remarks.warnings.append(f"{table.origin} has nothing from the time of the fluxes.")
    remarks.warnings += filter(None, [periods.note, *table.notes])


def _resampled(values: Series, periods: Periods, grid: Grid) -> Series:
    """Shorter periods are averaged, and longer ones repeated."""
    usable = (periods.end_ns != NO_TIME) & np.isfinite(values)
    end_ns, values = periods.end_ns[usable], values[usable]
    if periods.step_ns > grid.step_ns:
        order = np.argsort(end_ns)
        end_ns, values = np.append(end_ns[order], 2**62), np.append(values[order], np.nan)
        after = np.searchsorted(end_ns, grid.middle_ns)
        return np.where(end_ns[after] - grid.middle_ns < periods.step_ns, values[after], np.nan)
    places = -((grid.first_end_ns - end_ns + periods.step_ns // 2) // grid.step_ns)
    inside = (places >= 0) & (places < grid.size)
    counts = np.bincount(places[inside], minlength=grid.size)
    sums = np.bincount(places[inside], values[inside], grid.size)
    return sums / np.where(counts, counts, np.nan)
