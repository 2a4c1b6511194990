"""What a reader makes of a file: rows with their times, in towerd's names and units."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.rawfile import NO_TIME
from towerd.core.station.files import DIAGNOSTIC
from towerd.core.station.units import conversion, known_units
from towerd.core.variables import VARIABLES, WIND, gas_of
from towerd.processing.inputs.table import Table
from towerd.processing.inputs.units import convert

Values = NDArray[np.float64]

# By model: the bits of its diagnostic word that matter, and their value when all is well.
_HEALTHY = {"li7200": (0x11E0, 0x11E0), "li7500": (0xE0, 0xE0), "li7700": (0xEF20, 0)}


@dataclass
class Recording:
    origin: str
    time: NDArray[np.int64]  # UTC
    series: dict[str, dict[str, Values]]  # by instrument, then variable
    stamps_end: bool = False  # each stamp ends its sample, so a period is (start, end]
    notes: list[str] = field(default_factory=list)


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
    table: Table, time: NDArray[np.int64], readings: list[Reading], models: dict[str, str | None]
) -> Recording:
    """The table's rows that have a time, without what the instruments' diagnostics reject."""
    table.load(numbers=[reading.position for reading in readings])
    recording = Recording(table.origin, time, {})
    for reading in readings:
        values = table.numbers(reading.position)
        if (reading.gain, reading.offset) != (1, 0):
            values = values * reading.gain + reading.offset
        if reading.variable != DIAGNOSTIC:
            values = _in_own_unit(values, reading, table)
        recording.series.setdefault(reading.instrument, {})[reading.variable] = values
    placed = time != NO_TIME
    for instrument, variables in recording.series.items():
        if DIAGNOSTIC in variables:
            share = _reject(variables, licor_family(models.get(instrument)))
            if share > 0.5:
                table.notes.append(
                    f"{table.origin}: the diagnostics of {instrument} reject most of its values. "
                    "If the instrument was well, check its model in the station file."
                )
        if not placed.all():
            recording.series[instrument] = {name: x[placed] for name, x in variables.items()}
    recording.time, recording.notes = time[placed], table.notes
    return recording


def _reject(variables: dict[str, Values], family: str | None) -> float:
    """Blank the fast values where the diagnostic word is bad, and return their share."""
    word = variables.pop(DIAGNOSTIC)
    mask, healthy = _HEALTHY[family] if family else (-1, 0)
    bits = np.nan_to_num(word).clip(-(2**62), 2**62).astype(np.int64)
    bad = (bits & mask != healthy) & ~np.isnan(word)
    for name, values in variables.items():
        if gas_of(name) or (name in WIND and not family):
            values[bad] = np.nan
    return float(bad.mean())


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
