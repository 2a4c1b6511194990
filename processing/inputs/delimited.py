"""Raw data as delimited text: TOA5, ICOS CSV, and any layout that the station file describes."""

from fnmatch import fnmatch
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.core.station.files import Column
from towerd.processing.inputs import icos
from towerd.processing.inputs.names import ICOS_NAME, time_in_name
from towerd.processing.inputs.recording import Reading, Recording, is_unit, record
from towerd.processing.inputs.slow import by_minute
from towerd.processing.inputs.table import Table
from towerd.processing.inputs.text.layout import Layout
from towerd.processing.inputs.text.stamps import looks_like_time
from towerd.processing.inputs.unpack import Source

_STAMP_NAMES: tuple[str, ...] = ("timestamp", "time stamp", "datetime", "date time", "date/time")
_STAMP_NAMES += ("timestamp_end", "timestamp_start")
_SLACK = 0.01  # a sonic's clock gives a few rows more or fewer than a period should have


class Share(NamedTuple):
    """Where some rows stand in a file that has no stamps."""

    first_row: int
    of_rows: int


class Delimited:
    """Turns the rows of one file into recordings."""

    def __init__(self, source: Source, layout: Layout, station: Station, head: bytes) -> None:
        self._source, self._layout, self._station = source, layout, station
        files = self._files = station.files
        given = files.utc_offset_h
        self._offset_h = station.site.utc_offset_h if given is None else given
        self._named_ns = time_in_name(source.name, files.name_format, self._offset_h)
        self._is_icos = bool(ICOS_NAME.match(source.name))
        self._time_columns = self._find_time_columns(self._table(head, layout.first_line))
        self.stamped = bool(self._time_columns)

    def times(self, body: bytes, first_line: int) -> NDArray[np.int64]:
        return self._times(self._table(body, first_line), None)

    def count(self, body: bytes, first_line: int) -> int:
        return len(self._table(body, first_line))

    def read(self, body: bytes, first_line: int, share: Share | None) -> Recording:
        table = self._table(body, first_line)
        station = self._station
        if station.changes:  # the columns may have changed with the set-up
            time = np.sort(self._times(self._table(body, first_line), share))
            station = station.at(int(time[len(time) // 2]))
        readings = self._readings(table, station)
        table.load([reading.position for reading in readings], self._time_columns)
        recording = record(table, self._times(table, share), readings, self._station)
        recording.rate_hz = None if self.stamped else self.rate_hz()
        is_toa5 = any(row[0].upper() == "TOA5" for row in self._layout.above)
        recording.stamps_end = self.stamped and (self._is_icos or is_toa5)
        from_start = any("start" in table.names[n].lower() for n in self._time_columns)
        return by_minute(recording, from_start)

    def rate_hz(self) -> float:
        """Of rows that have no stamps."""
        sonics = [name for name, columns in self._files.columns.items() if "w" in columns]
        sonic = self._station.instruments.get(next(iter(sonics), icos.sonic_of(self._station)))
        rate_hz = self._files.rate_hz or (sonic and sonic.rate_hz)
        if not rate_hz:
            raise InputError(f"{self._source} has no time stamps. Set files.rate_hz.")
        return rate_hz

    def start_ns(self, rows: int) -> int:
        """Of a file that has no stamps."""
        if self._named_ns is None:
            raise InputError(
                f"{self._source} has no time stamps, and no date and time in its name. "
                "Set files.time_column or files.name_format."
            )
        name_time = self._files.name_time or ("end" if self._is_icos else None)
        if name_time is None:
            raise InputError(
                f"{self._source} has no time stamps, and its name may give its start or its end. "
                'Set files.name_time to "start" or "end", or name its files.time_column.'
            )
        if name_time == "start":
            return self._named_ns
        length_ns = round(rows / self.rate_hz() * SECOND_NS)
        return self._named_ns - (self._whole_periods_ns(length_ns) or length_ns)

    def _whole_periods_ns(self, length_ns: int) -> int | None:
        period_ns = self._files.period_min * 60 * SECOND_NS
        whole_ns = round(length_ns / period_ns) * period_ns
        return whole_ns if abs(length_ns - whole_ns) <= _SLACK * period_ns else None

    def _table(self, body: bytes, first_line: int) -> Table:
        layout = self._layout._replace(first_line=first_line)
        return Table(body, layout, str(self._source), self._files.missing, logged=True)

    def _find_time_columns(self, head: Table) -> list[int]:
        given = self._files.time_column
        if given is not None:
            columns = () if given is False else given if isinstance(given, tuple) else (given,)
            return [_position(head, column) for column in columns]
        timelike = [
            position
            for position, cell in enumerate(self._layout.typical[: len(head.names)])
            if looks_like_time(cell)
        ]
        named = head.find(*_STAMP_NAMES)
        if named is not None:
            timelike = [named, *(position for position in timelike if position > named)]
        if not timelike and (named := head.find("time", "date")) is not None:
            digits = self._layout.typical[named].replace(",", ".").split(".")[0]
            return [named] if digits.isdecimal() and len(digits) >= 10 else []
        clocks = [n for n in timelike if ":" in self._layout.typical[n][:3]]
        dates = [n for n in timelike if n not in clocks]
        date_only = bool(dates) and len(self._layout.typical[dates[0]]) <= 11
        return dates[:1] + clocks[:date_only] if dates else clocks[:1]

    def _times(self, table: Table, share: Share | None) -> NDArray[np.int64]:
        if not self.stamped:
            return self._counted_times(table, share or Share(0, len(table)))
        return table.times(
            *self._time_columns,
            date_order=self._files.date_order,
            utc_offset_h=self._offset_h,
            near_ns=self._named_ns,
        )

    def _counted_times(self, table: Table, share: Share) -> NDArray[np.int64]:
        rows, rate_hz = share.of_rows, self.rate_hz()
        numbers = share.first_row + np.arange(len(table))
        since_start = np.rint(numbers * (SECOND_NS / rate_hz)).astype(np.int64)
        whole_ns = self._whole_periods_ns(round(rows / rate_hz * SECOND_NS))
        if whole_ns != self._files.period_min * 60 * SECOND_NS:
            table.notes.append(
                f"{self._source} has no time stamps, and its {rows} rows last "
                f"{rows / rate_hz / 60:.1f} minutes at {rate_hz:g} Hz. Check the rate."
            )
        time = self.start_ns(rows) + since_start
        return np.where(since_start < whole_ns, time, NO_TIME) if whole_ns else time

    def _readings(self, table: Table, station: Station) -> list[Reading]:
        files = station.files
        described = {name: files.columns_of(name) for name in files.columns}
        described = described or icos.columns(table, station, self._source.name)
        mine = {
            name: columns
            for name, columns in described.items()
            if fnmatch(self._source.name.lower(), files.match.get(name, "*").lower())
        }
        if not mine:
            raise InputError(f"{self._source}: its name fits no pattern in [files.match].")
        # Separate files have only their own instrument's columns.
        present = {name: columns for name, columns in mine.items() if _has_most(table, columns)}
        return [
            _reading(table, name, variable, column)
            for name, columns in (present or mine).items()
            for variable, column in columns.items()
        ]


def _has_most(table: Table, columns: dict[str, Column]) -> bool:
    found = [
        isinstance(column.column, int) or table.find(column.column) is not None
        for column in columns.values()
    ]
    return sum(found) >= len(found) / 2


def _position(table: Table, column: int | str) -> int:
    return table.position(column - 1 if isinstance(column, int) else column)


def _reading(table: Table, instrument: str, variable: str, column: Column) -> Reading:
    position = _position(table, column.column)
    written = table.units[position]
    unit = column.unit or (written if written and is_unit(written) else None)
    return Reading(instrument, variable, position, unit)
