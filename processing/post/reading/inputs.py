"""The table of fluxes, with the tables that are joined to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from towerd.core.errors import InputError
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.core.station.post import Column, Post
from towerd.processing.inputs.table import Table, read_table
from towerd.processing.post.reading.columns import Found, read_variable, soil_depths, unread_flux
from towerd.processing.post.reading.layout import lay_out
from towerd.processing.post.reading.names import STORAGE, VARIABLES, WEATHER
from towerd.processing.post.reading.times import Periods, row_periods
from towerd.processing.post.record import Grid, Remarks, Rows, Series


class Part(NamedTuple):
    table: Table
    rows: Rows  # of the table, for each period; -1 where it does not give the period


@dataclass
class Inputs:
    parts: list[Part]
    grid: Grid
    values: dict[str, Series] = field(default_factory=dict)
    sources: dict[str, list[str]] = field(default_factory=dict)  # the preferred first
    joined: set[str] = field(default_factory=set)
    profiled: set[str] = field(default_factory=set)  # the storage terms that come from a profile
    depths: list[str] = field(default_factory=list)

    @property
    def origin(self) -> str:
        return ", ".join(Path(part.table.origin).name for part in self.parts)


def read_inputs(
    paths: Iterable[Path], joined: Iterable[Path], station: Station, remarks: Remarks
) -> Inputs:
    """Where a joined table has a value, it takes the place of that in the tables of fluxes."""
    post = station.post
    tables = [read_table(path, post.missing) for path in paths]
    grid, rows = lay_out(tables, station, remarks)
    inputs = Inputs(list(map(Part, tables, rows)), grid)
    others = [read_table(each, post.missing) for each in joined]
    for name, given in post.columns.items():
        if name not in VARIABLES and name not in _named_drivers(post):
            raise InputError(
                f"{station.path}: post.columns.{name} is neither a driver of a flux nor one of "
                f"{', '.join(VARIABLES)}."
            )
        column = given if isinstance(given, str) else given.column
        if column and all(each.find(column) is None for each in (*tables, *others)):
            tables[0].position(column)  # raises, with the nearest name
    for other in others:
        _join(inputs, other, station, remarks)
    for table, own in inputs.parts:
        for name, found in _variables(inputs, table, list(VARIABLES), post, remarks):
            _add(inputs, table, name, found, np.append(found.values, np.nan)[own])
        remarks.warnings += table.notes
    for name, names in {"FC": {"FC", "NEE"}, "FCH4": {"FCH4"}, "FN2O": {"FN2O"}}.items():
        if not names & {*inputs.values, *post.columns} and (likely := unread_flux(tables[0], name)):
            remarks.warnings.append(
                f"{likely} is not read. If it is a measured flux, set "
                f'post.columns.{name} = "{likely}"; otherwise set that key to "".'
            )
    return inputs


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
        if given and (not given.column or table.find(given.column) is None):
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
