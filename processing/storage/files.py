"""Storage fluxes from the profile files of other loggers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from towerd.core.errors import InputError
from towerd.core.periods import PERIOD_NS, SECOND_NS, compact
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.core.station.profile import Profile, ProfileVariable
from towerd.core.storage import write_atomically
from towerd.core.variables import VARIABLES
from towerd.processing.inputs.table import Table, read_table
from towerd.processing.inputs.units import convert
from towerd.processing.post.reading.times import time_columns
from towerd.processing.storage import column, levels
from towerd.processing.storage.column import NAMES, Points, Series

_PERIOD_S = PERIOD_NS / SECOND_NS
_AIR = {"t_air": ("TA", "degC"), "p_air": ("PA", "kPa")}  # the usual column and unit

Gathered = dict[str, dict[int, list[Points]]]  # by gas or `_AIR`, by level, from each file


class StorageTable(NamedTuple):
    rows: list[dict[str, Any]]
    notes: list[str]


def storage_from_files(paths: Iterable[Path], station: Station) -> StorageTable:
    """The gases, the air temperature and the pressure may each be in files of their own."""
    if (profile := station.profile) is None:
        raise InputError(f"{station.path} has no [profile] table. Add it, with the heights.")
    gathered: Gathered = defaultdict(lambda: defaultdict(list))
    notes, unread = list[str](), []
    for path in paths:
        try:
            table = read_table(path, logged=True)
        except InputError as error:  # one empty or corrupt file must not cost a year's
            unread.append(str(error))
            continue
        for name, by_level in _read(table, profile, station.site.utc_offset_h).items():
            for level, points in enumerate(by_level):
                gathered[name][level].append(points)
        notes += table.notes
    try:
        rows = _rows(station, profile, gathered, notes)
    except InputError as error:
        raise InputError("\n".join([*unread, str(error)])) from None
    return StorageTable(rows, [*notes, *(f"{reason} It is left out." for reason in unread)])


def _rows(
    station: Station, profile: Profile, gathered: Gathered, notes: list[str]
) -> list[dict[str, Any]]:
    found = {name: [_merged(parts) for parts in each.values()] for name, each in gathered.items()}
    gases = [gas for gas in NAMES if any(len(level.time_s) for level in found.get(gas, ()))]
    if not gases:
        raise InputError(
            "No file has values of a gas. Name their columns in profile.files.columns."
        )
    if "t_air" not in found:
        raise InputError(
            "No file has the air temperature. Add one with a column TA, or name the columns in "
            "profile.files.columns.t_air."
        )
    if "p_air" not in found:
        notes.append("No file has the air pressure, so it is taken from site.altitude_m.")
    times_s = np.concatenate([level.time_s for gas in gases for level in found[gas]])
    ends_s = np.unique(np.ceil(times_s / _PERIOD_S)) * _PERIOD_S
    rows = [_row(station, profile, found, gases, end_s) for end_s in ends_s]
    if all(math.isnan(row[NAMES[gas]]) for row in rows for gas in gases):
        raise InputError(
            "No half-hour has the profile at both its ends and the air's temperature and pressure "
            "within it. Check that the files cover the same time."
        )
    return rows


def write_storage(path: Path, rows: list[dict[str, Any]]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return value
        return "-9999" if math.isnan(value) else f"{value:.6g}"

    lines = [",".join(rows[0]), *(",".join(map(cell, row.values())) for row in rows)]
    write_atomically(path, "\n".join([*lines, ""]).encode())


def _read(table: Table, profile: Profile, utc_offset_h: float) -> dict[str, list[Points]]:
    files = profile.files
    time_ns = table.times(
        *time_columns(table, files.time_column, "profile.files.time_column"),
        date_order=files.date_order,
        utc_offset_h=utc_offset_h,
    )
    rows = np.argsort(time_ns, kind="stable")[(time_ns == NO_TIME).sum() :]
    time_s = time_ns[rows] / SECOND_NS
    variables = {
        variable: [values[rows] for values in columns]
        for variable in get_args(ProfileVariable)
        if (columns := _columns(table, profile, variable))
    }
    if not variables:
        raise InputError(
            f"{table.origin} has no column of a gas, of air temperature or of pressure. "
            "Name them in profile.files.columns."
        )
    air = {
        name: [column.binned(time_s, values) for values in variables.pop(name)]
        for name in _AIR
        if name in variables
    }
    if not variables:
        return air
    analysers = [
        levels.dry_gases(dict(zip(variables, columns, strict=True)))
        for columns in zip(*variables.values(), strict=True)
    ]
    if wet := [gas for gas in NAMES if gas in variables and gas not in analysers[0]]:
        raise InputError(
            f"{table.origin} has {wet[0]} in wet air, but no water vapour to dry it. If it is dry, "
            f"name its column in profile.files.columns.{wet[0]}_dry."
        )
    if profile.configuration != "sequential":
        return air | levels.continuous(profile, time_s, analysers)
    level = _levels(table, profile, time_s, table.numbers(files.level_column)[rows])
    return air | levels.sequential(profile, time_s, level, analysers[0])


def _columns(table: Table, profile: Profile, variable: ProfileVariable) -> list[Series]:
    """A variable's columns in towerd's unit, or none if this table lacks it."""
    files = profile.files
    usual_name, usual_unit = _AIR.get(variable, (variable, ""))
    named = {key: (v,) if isinstance(v, str) else v for key, v in files.columns.items()}
    taken = {table.find(name) for names in named.values() for name in names}
    if variable not in named and table.find(usual_name) in taken:
        return []
    names = named.get(variable, (usual_name,))
    if table.find(*names) is None:
        return []
    wanted = len(profile.heights_m) if profile.configuration == "separate" else 1
    if variable in _AIR:
        several = variable == "t_air" and len(names) > 1
        wanted = len(files.t_air_heights_m or profile.heights_m) if several else 1
    if len(names) != wanted:
        raise InputError(f"profile.files.columns.{variable} must name {wanted}, not {len(names)}.")
    columns, limits = [], VARIABLES[variable]
    for name in names:
        unit = files.units.get(variable) or table.units[table.position(name)].strip("-")
        values = table.numbers(name)
        if unit := unit or usual_unit:
            values = convert(values, unit, variable)
        outside = (values < limits.low) | (values > limits.high)
        if 2 * outside.sum() > np.isfinite(values).sum():
            raise InputError(
                f"{table.origin}: {name} is no {limits.description} in {unit or limits.unit}. "
                f"Give its unit in profile.files.units.{variable}."
            )
        columns.append(np.where(outside, np.nan, values))
    return columns


def _levels(table: Table, profile: Profile, time_s: Series, written: Series) -> Series:
    """From 1 at the lowest level, and 0 while a line is purged or something else is sampled."""
    if not profile.files.levels:
        raise InputError(
            f"profile.files.levels is missing. List what {profile.files.level_column} holds for "
            "each of heights_m: [1, 2, 3] if the logger counts upwards, [3, 2, 1] if downwards."
        )
    level = np.zeros(len(written))
    for number, code in enumerate(profile.files.levels, 1):
        level[written == code] = number
    if not level.any():
        raise InputError(f"{table.origin}: no row has one of profile.files.levels.")
    steps_s = np.diff(time_s, prepend=-np.inf)
    switched = (np.diff(level, prepend=-1) != 0) | (steps_s > 60 + profile.purge_s)
    since_s = time_s - np.maximum.accumulate(np.where(switched, time_s, -np.inf))
    return np.where(since_s >= profile.purge_s, level, 0)


def _merged(parts: list[Points]) -> Points:
    time_s, values = map(np.concatenate, zip(*parts, strict=True))
    unique_s, rows = np.unique(time_s, return_index=True)
    return Points(unique_s, values[rows])


def _row(
    station: Station,
    profile: Profile,
    found: dict[str, list[Points]],
    gases: list[str],
    end_s: float,
) -> dict[str, Any]:
    start_s, offset_h = end_s - _PERIOD_S, station.site.utc_offset_h
    row: dict[str, Any] = {
        "TIMESTAMP_START": compact(round(start_s) * SECOND_NS, offset_h),
        "TIMESTAMP_END": compact(round(end_s) * SECOND_NS, offset_h),
    }
    station = station.at(round(start_s) * SECOND_NS)
    profile = station.profile or profile
    heights_m, top_m = levels.level_heights(profile), levels.top_height(station, profile)
    density = _density(station, profile, found, end_s)
    for gas in gases:
        flux, whole = column.storage_flux(
            found[gas], heights_m, top_m, density, (start_s, end_s), profile.window_s
        )
        method = "profile" if whole else "profile-partial"
        row |= {NAMES[gas]: flux, f"{NAMES[gas]}_METHOD": "" if math.isnan(flux) else method}
    return row


def _density(
    station: Station, profile: Profile, found: dict[str, list[Points]], end_s: float
) -> Series:
    """Of dry air at each level, over the half-hour."""
    heights_m = np.array(levels.level_heights(profile))

    def at_levels(name: str, measured_at_m: Any) -> Series:
        means = np.array([_mean(points, end_s) for points in found[name]])
        order = [n for n in np.argsort(measured_at_m[: len(means)]) if np.isfinite(means[n])]
        if not order:
            return np.full(len(heights_m), np.nan)
        return np.asarray(np.interp(heights_m, np.asarray(measured_at_m)[order], means[order]))

    temperature_k = at_levels("t_air", profile.files.t_air_heights_m or profile.heights_m)
    water = np.nan_to_num(at_levels("h2o", heights_m)) if "h2o" in found else 0 * heights_m
    if "p_air" in found:
        barometer = heights_m - profile.files.p_air_height_m, _mean(found["p_air"][0], end_s)
    else:
        barometer = heights_m + station.site.altitude_m, 101.325
    pressure_kpa = column.pressure_at(*barometer, temperature_k.mean())
    return column.dry_air_density(pressure_kpa, temperature_k, water)


def _mean(points: Points, end_s: float) -> float:
    first, last = np.searchsorted(points.time_s, [end_s - _PERIOD_S, end_s], "right")
    if first == last and last < len(points.time_s) and points.time_s[last] <= end_s + _PERIOD_S:
        last += 1  # an hourly mean
    return float(points.values[first:last].mean()) if last > first else math.nan
