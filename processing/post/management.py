"""What was done to the field, and when."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from towerd.core.errors import InputError
from towerd.core.periods import DAY_NS, to_ns
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.processing.inputs.table import read_table
from towerd.processing.post.reading.times import MINUTE_NS, time_columns
from towerd.processing.post.record import Grid, Rows, Series

_KINDS = {
    "fertilisation": re.compile(r"fert|slurry|manure|urea|digestate|compost|nitrate", re.I),
    "disturbance": re.compile(r"harvest|\bcut|\bmow|\btill|plough|plow|fire|burn", re.I),
}
_LONG_AGO_DAYS = 365.0


class Event(NamedTuple):
    time_ns: int  # on the site's standard time
    text: str

    def is_a(self, kind: str) -> bool:
        return bool(_KINDS[kind].search(self.text))

    @property
    def kinds(self) -> str:
        return " and ".join(filter(self.is_a, _KINDS)) or "other"


def read_events(station: Station, path: Path | None) -> list[Event]:
    post, offset_h = station.post, station.site.utc_offset_h
    listed = [(to_ns(each.date, offset_h), each.event) for each in post.management]
    if path := path or post.management_file:
        table = read_table(path)
        what = table.find("EVENT", "MANAGEMENT", "ACTIVITY", "OPERATION")
        if what is None:
            raise InputError(f"{path} needs the columns DATE and EVENT.")
        columns = time_columns(table, None, "a column DATE")
        times = table.times(*columns, date_order=post.date_order, utc_offset_h=offset_h)
        for time_ns, text in zip(times.tolist(), table.texts(what), strict=True):
            if time_ns != NO_TIME:
                listed.append((time_ns, text))
            elif text:
                raise InputError(f'{path}: "{text}" has no date. Add it.')
    return sorted({Event(ns + round(offset_h * 60) * MINUTE_NS, text) for ns, text in listed})


def events_in(days_since_fertilisation: Series, grid: Grid) -> list[Event]:
    """The moments at which such a count starts again."""
    rows = np.flatnonzero(np.isfinite(days_since_fertilisation))
    days = days_since_fertilisation[rows]
    again = np.flatnonzero(np.diff(days) < -1) + 1
    starts_ns = grid.end_ns[rows[again]] - grid.step_ns - (days[again] // 1 * DAY_NS).astype(int)
    return [
        Event(start_ns, "fertilisation, from DAYS_SINCE_FERT") for start_ns in starts_ns.tolist()
    ]


def event_rows(events: list[Event], grid: Grid, kind: str | None = None) -> Rows:
    """The period that each event falls in, which may be outside the record."""
    times_ns = np.array([e.time_ns for e in events if kind is None or e.is_a(kind)], np.int64)
    return (times_ns - grid.first_end_ns) // grid.step_ns + 1


def days_since(rows: Rows, grid: Grid) -> Series:
    """Since the last of these rows, and at most a year."""
    every = np.arange(grid.size)
    last = np.concatenate([[-np.inf], rows])[np.searchsorted(rows, every, "right")]
    return np.asarray(np.minimum((every - last) / grid.per_day, _LONG_AGO_DAYS))
