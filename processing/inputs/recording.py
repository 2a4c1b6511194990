"""What a reader makes of a file: rows with their times, in towerd's names and units."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.core.station.files import DIAGNOSTIC
from towerd.core.station.units import conversion, known_units
from towerd.core.variables import VARIABLES, WIND, gas_of
from towerd.processing.inputs.table import Table
from towerd.processing.inputs.units import convert
from towerd.processing.period import OwnSamples, Values

# For a station that a data file describes: no logbook or calibration lies beside it.
NOWHERE = Path("/nonexistent/station.toml")

# By model: the bits of its diagnostic word that matter, and their value when all is well.
_HEALTHY = {"li7200": (0x11E0, 0x11E0), "li7500": (0xE0, 0xE0), "li7700": (0xEF20, 0)}


class Rejected(NamedTuple):
    """The records that an instrument's diagnostics spoil."""

    time: NDArray[np.int64]
    each_s: float


@dataclass
class Recording:
    origin: str  # for messages
    station: Station
    time: NDArray[np.int64]  # UTC
    series: dict[str, dict[str, Values]] = field(default_factory=dict)  # by instrument, variable
    rate_hz: float | None = None  # unless only the stamps tell
    stamps_end: bool = False  # each stamp ends its sample, so a period is (start, end]
    alignment: str | None = None
    rejected: dict[str, Rejected] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Only towerd's own files have these:
    aligned: bool = False  # every instrument is on the grid already
    data_flags: dict[str, NDArray[np.uint8]] = field(default_factory=dict)
    valves: dict[str, NDArray[np.int8]] = field(default_factory=dict)
    own_samples: dict[str, OwnSamples] = field(default_factory=dict)
    rates_hz: dict[str, float | None] = field(default_factory=dict)  # of each analyser's records

    @cached_property
    def _in_order(self) -> bool:
        return bool((self.time[1:] >= self.time[:-1]).all())

    def rows(self, first_ns: int, last_ns: int) -> slice | NDArray[np.intp]:
        """Those from one time to another, both included."""
        if self._in_order:
            return slice(*self.time.searchsorted([first_ns, last_ns + 1]))
        return np.flatnonzero((self.time >= first_ns) & (self.time <= last_ns))


class Reading(NamedTuple):
    """Where a table has one variable, or the diagnostic word, of one instrument."""

    instrument: str
    variable: str
    position: int
    unit: str | None = None  # None if it is towerd's own
    gain: float = 1.0
    offset: float = 0.0


def licor_family(model: str | None) -> str | None:
    """ "li7200" for an LI-7200RS, and so on."""
    plain = (model or "").lower().replace("-", "")
    return next((family for family in _HEALTHY if plain.startswith(family)), None)


def record(
    table: Table, time: NDArray[np.int64], readings: list[Reading], station: Station
) -> Recording:
    """The table's rows that have a time, without what the instruments' diagnostics reject."""
    placed = slice(None) if (time != NO_TIME).all() else time != NO_TIME
    recording = Recording(table.origin, station, time[placed], notes=table.notes)
    if len(recording.time) < 2:
        raise InputError(f"{table.origin} has too few rows with a time.")
    _spread_coarse_stamps(recording)
    for reading in readings:
        values = table.numbers(reading.position)[placed]
        if (reading.gain, reading.offset) != (1, 0):
            values = values * reading.gain + reading.offset
        if reading.variable != DIAGNOSTIC:
            values = _in_own_unit(values, reading, table)
        recording.series.setdefault(reading.instrument, {})[reading.variable] = values
    for instrument, variables in recording.series.items():
        if DIAGNOSTIC in variables:
            _reject(recording, instrument, variables.pop(DIAGNOSTIC))
    return recording


def _spread_coarse_stamps(recording: Recording) -> None:
    """Where many rows share a stamp, as after a spreadsheet, space them evenly within it."""
    time = recording.time
    if np.count_nonzero(time[1:] != time[:-1]) > 0.6 * len(time):
        return
    firsts = np.flatnonzero(np.diff(time, prepend=-1))
    if len(firsts) < 3:
        return
    step = int(np.median(np.diff(time[firsts])))
    counts = np.diff(firsts, append=len(time))
    if step < SECOND_NS:
        return  # rows written twice
    usual = int(np.median(counts[1:-1]))
    place = np.arange(len(time)) - np.repeat(firsts, counts)
    place[: counts[0]] += max(usual - counts[0], 0)
    recording.time = time + place * step // np.repeat(np.maximum(counts, usual), counts)
    recording.notes.append(
        f"{recording.origin}: {usual} rows share each time stamp. They are spaced evenly."
    )


def _reject(recording: Recording, instrument: str, word: Values) -> None:
    """Blank an instrument's fast values where its diagnostic word is bad."""
    own = recording.station.instruments[instrument]
    family = licor_family(own.model or own.driver)
    mask, healthy = _HEALTHY[family] if family else (-1, 0)
    bits = np.nan_to_num(word).clip(-(2**62), 2**62).astype(np.int64)
    bad = (bits & mask != healthy) & ~np.isnan(word)
    if not bad.any():
        return
    for name, values in recording.series[instrument].items():
        if gas_of(name) or name in WIND:
            values[bad] = np.nan
    each_s = float(np.median(np.diff(recording.time))) / SECOND_NS
    recording.rejected[instrument] = Rejected(recording.time[bad], each_s)
    if bad.mean() > 0.5:
        recording.notes.append(
            f"{recording.origin}: the diagnostics of {instrument} reject most of its values. "
            "If the instrument was well, check its model in the station file."
        )


def _in_own_unit(values: Values, reading: Reading, table: Table) -> Values:
    """A column that cannot be what it is said to be must not become a flux."""
    variable = VARIABLES[reading.variable]
    column = f"{table.origin}, {table.names[reading.position] or f'column {reading.position + 1}'}"
    try:
        converted = convert(values, reading.unit, reading.variable) if reading.unit else values
    except InputError as error:
        raise InputError(f"{column}: {error}") from None
    sample = converted[:: len(converted) // 500 + 1]
    inside = (sample >= variable.low) & (sample <= variable.high)
    known = np.flatnonzero(~np.isnan(sample))
    if not len(known) or inside.sum() > 0.05 * len(known):
        return converted
    typical = float(np.nanmedian(values))
    message = (
        f"{column} is about {typical:.5g}, which cannot be {reading.variable} in "
        f"{reading.unit or variable.unit}. {_unit_hint(typical, reading.variable)}"
    )
    if reading.variable in WIND:
        raise InputError(message)
    table.notes.append(f"{message} Taken as missing.")
    return np.full(len(values), np.nan)


def _unit_hint(value: float, variable: str) -> str:
    low, high = VARIABLES[variable].low, VARIABLES[variable].high
    fitting = [
        unit
        for unit, way in known_units(variable).items()
        if low <= way.scale * value**way.power + way.offset <= high
    ]
    return f'If it is in {fitting[0]}, add unit = "{fitting[0]}".' if fitting else "Is it unused?"


def is_unit(text: str) -> bool:
    """Whether this is the unit of any variable, and not some other remark on a column."""
    return any(conversion(text, variable) for variable in VARIABLES)
