"""Finding a variable among a table's columns, and bringing it to its unit."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from towerd.core.errors import InputError
from towerd.core.station.post import Column
from towerd.processing.inputs.table import Table
from towerd.processing.post.reading import quantities as q
from towerd.processing.post.reading.names import ALREADY_FILLED, FLUXES, MICROMOLAR, VARIABLES
from towerd.processing.post.record import Remarks, Series

_DEPTHS = re.compile(r"(TS|SWC)(_F_MDS)?(_\d+)+")
_PLACE = r"(_PI)?(_\d+(_\d+_(\d+|A))?)?"  # FLUXNET's qualifiers
_NO_UNIT = re.compile(r"[-\s#\[\]()]*|na|n/a|none", re.I)

# Without a stated unit, a median within these bounds can only mean that unit.
_EVIDENT = [
    (q.TEMPERATURE, "K", 200, 350),
    (q.PRESSURE, "hPa", 400, 1150),
    (q.PRESSURE, "Pa", 40_000, 115_000),
    (q.DEFICIT, "Pa", 70, 7000),
    (q.HUMIDITY, "fraction", 0.01, 1.05),
    (q.SOIL_WATER, "m3/m3", 0.01, 0.9),
]


class Found(NamedTuple):
    values: Series  # by row of the table
    column: str


def read_variable(table: Table, name: str, given: Column | None, remarks: Remarks) -> Found | None:
    """From the first fitting column that has any value."""
    positions = [table.position(given.column)] if given else _candidates(table, name)
    for position in positions:
        column, values = _name_and_unit(table.names[position])[0], table.numbers(position)
        if not given and column.upper() in ALREADY_FILLED.get(name, ()):
            values[table.numbers(f"{column}_QC") != 0] = np.nan
        if np.isfinite(values).any():
            unit = (given and given.unit) or _stated_unit(table, position)
            where = f"{table.origin}: {column}"
            values = _converted(values, name, unit or _usual_unit(column), where, remarks)
            return Found(values, column) if np.isfinite(values).any() else None
    return None


def unread_flux(table: Table, name: str) -> str | None:
    """A column with values whose name suggests that it is this flux of a gas."""
    gas = {"FC": "co2", "FCH4": "ch4", "FN2O": "n2o"}[name]
    suggests = re.compile(rf"f_?{gas}|{gas}.?flux|flux.?{gas}" + "|nee" * (gas == "co2"))
    for position, column in enumerate(table.names):
        if suggests.match(column.lower()) and not re.search("_(NR|TEST|QC|VADV)$", column):
            with suppress(InputError):
                if np.isfinite(table.numbers(position)).any():
                    return column
    return None


def soil_depths(table: Table) -> list[str]:
    """The columns of soil temperature and water that carry a depth or position."""
    names = (_name_and_unit(name)[0] for name in table.names)
    return [name for name in names if _DEPTHS.fullmatch(name.upper())]


def _candidates(table: Table, name: str) -> Iterator[int]:
    if (own := table.find(name)) is not None:
        yield own
    if name not in VARIABLES:
        return
    for alias in (name, *VARIABLES[name].aliases):
        if alias != name and (found := table.find(alias)) is not None:
            yield found
        if len(alias) > 1 or alias == name:
            filled = "" if name in FLUXES else "(_PI_F|_F)?"
            placed = re.compile(re.escape(alias).replace("_", "_?") + filled + _PLACE, re.I)
            names = (_name_and_unit(each)[0] for each in table.names)
            yield from (number for number, each in enumerate(names) if placed.fullmatch(each))


def _name_and_unit(name: str) -> tuple[str, str]:
    """The unit of a flux may have brackets of its own, as in "Fc [mg/(m^2 s)]"."""
    match = re.fullmatch(r"(.+?)\s*[\[(](.*)[\])]", name)
    return (match[1], match[2]) if match else (name, "")


def _stated_unit(table: Table, position: int) -> str:
    unit = table.units[position] or _name_and_unit(table.names[position])[1]
    return "" if _NO_UNIT.fullmatch(unit) else unit


def _usual_unit(column: str) -> str:
    return "µmol/m2/s" if column.lower() in MICROMOLAR else ""


def _converted(values: Series, name: str, unit: str, where: str, remarks: Remarks) -> Series:
    quantity = VARIABLES[name].quantity if name in VARIABLES else q.ANY
    if quantity is q.ANY:
        return values
    fix = f'Set post.columns.{name} = {{ column = "...", unit = "..." }}.'
    way = quantity.conversion(unit) if unit else None
    if unit and way is None:
        known = ", ".join(dict.fromkeys([quantity.unit, *quantity.others]))
        problem = f'{where} is in "{unit}", which is none of {known}.'
        if name in FLUXES:
            raise InputError(f"{problem} {fix}")
        remarks.warnings.append(f"{problem} The unit is judged from its values. {fix}")
    if way is None:
        median = np.nanmedian(values)
        for kind, evident, low, high in _EVIDENT:
            if kind is quantity and low <= median <= high:
                remarks.choices.append(f"{where} is taken to be in {evident}.")
                way = quantity.conversion(evident)
    if way not in (None, (1, 0)):
        values = values * way[0] + way[1]
    outside = (values < quantity.low) | (values > quantity.high)
    limits = f"{quantity.low:g} to {quantity.high:g} {quantity.unit}"
    if 2 * outside.sum() > np.isfinite(values).sum():
        remarks.warnings.append(f"{where} is not used, as {name} lies within {limits}. {fix}")
        return np.full(len(values), np.nan)
    if outside.any():
        remarks.warnings.append(f"{where}: {outside.sum()} values beyond {limits} are not used.")
    return np.where(outside, np.nan, values)
