"""Finding the period that each row of a table stands for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import DAY_NS, SECOND_NS
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.processing.inputs.table import Column, Table
from towerd.processing.inputs.text.stamps import looks_like_time

Times = NDArray[np.int64]

MINUTE_NS = 60 * SECOND_NS

_MARKS = {"TIMESTAMP_END": "end", "TIMESTAMP_START": "start", "TIMESTAMP_MIDDLE": "middle"}
_STAMPS = ("TIMESTAMP", "DATETIME", "DATE/TIME", "ISODATE")
_PAIRS = (("DATE", "TIME"), ("TIMESTAMP_1", "TIMESTAMP_2"))


class Periods(NamedTuple):
    end_ns: Times  # by row, on the site's standard time; NO_TIME where blank
    step_ns: int
    note: str  # what had to be assumed


def time_columns(table: Table, given: str | tuple[str, ...] | None, key: str) -> tuple[Column, ...]:
    """One column of dates with times, or one of each."""
    if given:
        return (given,) if isinstance(given, str) else given
    if (found := table.find(*_MARKS, *_STAMPS)) is not None:
        return (found,)
    for pair in _PAIRS:
        if all(table.find(name) is not None for name in pair):
            return pair
    if (found := table.find("TIME", "DATE")) is not None:
        return (found,)
    if any(map(looks_like_time, table.texts(0)[:3])):
        with_clock = len(table.names) > 1 and any(map(looks_like_time, table.texts(1)[:3]))
        return (0, 1) if with_clock and ":" not in table.texts(0)[0] else (0,)
    raise InputError(f"{table.origin} has no column TIMESTAMP_END. Name its times in {key}.")


def row_periods(table: Table, station: Station, main: bool) -> Periods:
    """`[post]` describes the main table. Of a joined one, it holds where the columns exist."""
    post, offset_h = station.post, station.site.utc_offset_h
    given = (post.time_column,) if isinstance(post.time_column, str) else post.time_column
    if given and not main and table.find(given[0]) is None:
        given = None
    stamps = None if given or table.find(*_MARKS) is not None else _from_parts(table)
    name = "its time"
    if stamps is None:
        columns = time_columns(table, given, "post.time_column")
        name = table.names[table.position(columns[0])]
        stamps = table.times(*columns, date_order=post.date_order, utc_offset_h=offset_h)
        stamps = np.where(stamps == NO_TIME, NO_TIME, stamps + round(offset_h * 60) * MINUTE_NS)
    timed = stamps != NO_TIME
    minutes = np.unique((stamps[timed] + MINUTE_NS // 2) // MINUTE_NS)
    if len(minutes) < 2:
        raise InputError(f"{table.origin} needs rows of at least two different times.")
    steps, counts = np.unique(np.diff(minutes), return_counts=True)
    step_ns = int(steps[counts >= counts.max() / 5][0]) * MINUTE_NS
    stamps = np.where(timed, (stamps + MINUTE_NS // 2) // MINUTE_NS * MINUTE_NS, 0)

    marks = next((mark for key, mark in _MARKS.items() if key == name.upper()), post.time_marks)
    note = ""
    if marks is None:
        marks = "middle" if np.median(stamps[timed] % step_ns) == step_ns / 2 else "end"
        if marks == "middle" or stamps[timed].min() % DAY_NS == 0:
            note = (
                f"{table.origin}: {name} is taken as the {marks} of each period. "
                "Set post.time_marks to say what it is."
            )
    shift_ns = {"end": 0, "middle": step_ns // 2, "start": step_ns}[marks]
    return Periods(np.where(timed, stamps + shift_ns, NO_TIME), step_ns, note)


def _from_parts(table: Table) -> Times | None:
    """Times given as a year, a day of the year or a month and day, and an hour."""

    def part(*names: str) -> NDArray[np.float64] | None:
        found = table.find(*names)
        return None if found is None else table.numbers(found)

    if table.find("YEAR") is None or table.find("HOUR", "HR") is None or table.find(*_STAMPS):
        return None
    year, hour, month = table.numbers("YEAR"), part("HOUR", "HR"), part("MONTH")
    day = part("DAY") if month is not None else None
    if day is None:
        day, month = part("DOY", "DAY"), 1 + 0 * year
    if day is None or hour is None or month is None:
        return None
    minute = part("MINUTE", "MIN")
    if minute is None and np.nanmax(hour, initial=0) > 24:  # written as HHMM
        hour, minute = np.divmod(hour, 100)
    minutes = (np.floor(day) - 1) * 1440 + hour * 60 + (0 if minute is None else minute)
    months = (year - 1970) * 12 + month - 1
    timed = np.isfinite(minutes + months)
    if ((year < 1950) | (year > 2200) | (day > 367) | (hour > 24)).any():
        raise InputError(f"{table.origin}: the columns of year, day and hour do not give times.")
    first = np.where(timed, months, 0).astype(np.int64).astype("M8[M]").astype("M8[ns]")
    within_ns = np.round(np.where(timed, minutes, 0)).astype(np.int64) * MINUTE_NS
    return np.where(timed, first.astype(np.int64) + within_ns, NO_TIME)
