"""Campbell Scientific's TOA5 tables, as LoggerNet appends to them."""

import csv
import re
import zlib
from collections import deque

from towerd.core.errors import suggestion
from towerd.core.station.drivers import Toa5
from towerd.core.station.units import conversion, known_units
from towerd.core.variables import VARIABLES
from towerd.drivers.decoding.columns import Column, Columns, foreign
from towerd.drivers.decoding.lines import LineDecoder, Skip, seen
from towerd.drivers.decoding.stamps import time_of_day_ns, year_first_ns
from towerd.drivers.driver import Driver, Record

_HEADER_LINES = 4
_FIRST_LINE = re.compile(rb'(?:\xef\xbb\xbf)?"?TOA5"?,')
_ROW_START = re.compile(rb'"?\d{4}-\d\d-\d\d \d\d:\d\d')
_RESPELT = re.compile(rb'"?\d\d?[./]\d\d?[./]\d{2,4} \d')
_RESEPARATED = re.compile(rb'"?TOA5"?[;\t]')
_USE_THE_ORIGINAL = "A spreadsheet seems to have saved this file: use the original."
_METADATA = ("station", "model", "serial_number", "firmware", "program", "signature", "table")
_OVERFLOW = frozenset({7999.0, -7999.0})  # the limits of the logger's two-byte numbers
_REMEMBERED_ROWS = 4096
_ROWS_IN_A_CONTEXT = 4


def _split(line: bytes) -> list[str]:
    try:
        text = line.decode("utf-8-sig")
    except UnicodeDecodeError:  # LoggerNet writes ° and µ in Windows' code page
        text = line.decode("cp1252", errors="replace")
    try:
        return [field.strip() for field in next(csv.reader([text], skipinitialspace=True), [])]
    except csv.Error as error:
        raise ValueError(line) from error


def _number_or_blank(field: str) -> bytes:
    try:
        float(field)
    except ValueError:  # a column of text, or of times
        return b""
    return b"" if "_" in field else field.encode()


class Toa5Decoder(LineDecoder):
    def __init__(self, settings: Toa5) -> None:
        super().__init__()
        self.metadata["clock"] = "local"
        self._settings = settings
        self._known_rows: dict[tuple[int, int], None] = {}  # oldest first
        self._last_rows: deque[bytes] = deque(maxlen=_ROWS_IN_A_CONTEXT)
        self.begin_file()

    def begin_file(self) -> None:
        self._header: list[bytes] = []
        self._names: list[str] = []
        self._columns = Columns([])

    def remembered(self) -> bytes:
        rows = self._last_rows if self._names else ()
        return b"".join(map(seen, [*self._header, *rows]))

    def decode(self, line: bytes) -> Record | None:
        if _FIRST_LINE.match(line):
            self.begin_file()
            self._header.append(line)
        elif 0 < len(self._header) < _HEADER_LINES:
            self._header.append(line)
            if len(self._header) == _HEADER_LINES:
                self._read_header()
        elif not self._names:
            if _RESEPARATED.match(line):
                self.faults["header"] = f"Its fields are not between commas. {_USE_THE_ORIGINAL}"
            self.faults.setdefault(
                "header",
                'This is no TOA5 table with its header, whose first line starts with "TOA5". '
                "Choose that format in LoggerNet, with the header included.",
            )
            raise Skip("unreadable")
        else:
            return self._row(line)
        return None

    def _read_header(self) -> None:
        identity, names, units, _ = map(_split, self._header)
        names[:1] = ["TIMESTAMP" if name.upper() == "TIMESTAMP" else name for name in names[:1]]
        if not all(names[:2]) or "TIMESTAMP" in names[1:]:
            self.faults["header"] = f"Its header is not as a logger writes it. {_USE_THE_ORIGINAL}"
            return
        self.metadata.update(item for item in zip(_METADATA, identity[1:], strict=False) if item[1])
        self.faults.pop("header", None)
        self.faults.pop("variables", None)
        units += [""] * len(names)
        variables = {column.lower(): name for name, column in self._settings.variables.items()}
        self._columns = Columns(
            self._column(name, unit, variables.get(name.lower()))
            for name, unit in zip(names, units, strict=False)
        )
        self.units.update(self._columns.units)
        self._names = names
        for name, column in self._settings.variables.items():
            if column.lower() not in map(str.lower, names):
                fix = suggestion(column, map(str.lower, names))
                self.faults["variables"] = f'The table has no column "{column}" for {name}. {fix}'

    def _column(self, label: str, unit: str, name: str | None) -> Column | None:
        if label in ("TIMESTAMP", "RECORD"):
            return None
        unit = self._settings.units.get(name or "", unit)
        if name in VARIABLES:
            way = conversion(re.sub(r"^o(?=[CF]$)", "deg", unit), name)
            if way and way.power == 1:
                return Column(name, "", way.scale, way.offset)
            self.faults["variables"] = (
                f'The unit of {label} is "{unit}", which towerd cannot read as {name}. '
                f"Set `units.{name}` to one of: {', '.join(known_units(name))}."
            )
        elif name:
            return foreign(name, unit)
        return foreign(re.sub(r"[/\0]|^\.?$", "_", label), unit)

    def _row(self, line: bytes) -> Record | None:
        stamped = self._names[0] == "TIMESTAMP"
        fields = _split(line)
        if stamped and _RESPELT.match(line):
            self.faults["header"] = (
                f'Its times, such as "{fields[0]}", are not as a logger writes them. '
                + _USE_THE_ORIGINAL
            )
        if stamped and (len(fields) != len(self._names) or not _ROW_START.match(line)):
            fields = _split(line := self.from_last(_ROW_START, line))
        if len(fields) != len(self._names):
            self.misfit(
                f"Its rows have {len(fields)} fields, but the header names {len(self._names)}. "
                "After a change of the logger's program, collect into a new file."
            )
            raise Skip("field_count")
        if self.may_lack_end and not line.endswith(b'"'):  # its last number may be cut
            self.errors["unfinished"] += 1
            fields[-1] = ""
        self.fits()
        record = Record({}, 0)
        if "RECORD" in self._names:
            record.values["RECORD"] = float(int(fields[self._names.index("RECORD")][-12:]))
        record.values |= self._columns.read([*map(_number_or_blank, fields)], (b"",), _OVERFLOW)
        if stamped:
            day, time = fields[0].encode().split()
            record.clock_ns = year_first_ns(day) + time_of_day_ns(time + b":00" * (len(time) == 5))
            if self._is_repeat(record.clock_ns, line):
                return None
        return record

    def _is_repeat(self, clock_ns: int, line: bytes) -> bool:
        """Collecting again can append rows that the file already has."""
        key = (clock_ns, zlib.crc32(line))
        if key in self._known_rows:
            self.errors["repeated"] += 1
            return True
        self._known_rows[key] = None
        self._last_rows.append(line)
        if len(self._known_rows) > _REMEMBERED_ROWS:
            del self._known_rows[next(iter(self._known_rows))]
        return False


DRIVER = Driver(decoder=Toa5Decoder, timing="stamped", rate_hz=1 / 60)
