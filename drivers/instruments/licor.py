"""LI-COR's tab rows, as the LI-7200 logs them and the LI-7700 sends them."""

import re
from collections.abc import Callable, Sequence

from towerd.core.periods import SECOND_NS
from towerd.drivers.decoding.columns import Column, Columns
from towerd.drivers.decoding.lines import LineDecoder, Skip
from towerd.drivers.decoding.stamps import counted_ns, time_of_day_ns, year_first_ns

LI7700_UNUSABLE = 0xEF20  # the bits of its DIAG at which there is no valid CH4

_PLACEHOLDERS = frozenset({-9999.0, 9999.99, -273.15})
_DOUBTED = b"?"
_ROW_START = re.compile(rb"DATA(?:STAT)?H?\t")
_HEAD = re.compile(rb"(Model|SN|Instrument|File Type|Software Version|Timestamp|Timezone):\t(.*)")
_METADATA = {
    b"Model": "model",
    b"SN": "serial_number",
    b"Software Version": "firmware",
    b"Timezone": "time_zone",
}


def _label(heading: bytes) -> str:
    """The headings of analogue inputs are typed by the user, in any code page."""
    label = heading.decode(errors="replace").strip()
    return "CHK" if re.match(r"CHK\b", label) else label


class Layout:
    """Labelled fields, some of which tell the time."""

    def __init__(self, labels: Sequence[str], column: Callable[[str], Column | None]) -> None:
        self.labels = labels
        self.columns = Columns(map(column, labels))
        self._unix, self._local = self._find("Seconds", "Nanoseconds"), self._find("Date", "Time")
        self.clock = "UTC" if self._unix else "local" if self._local else ""

    def _find(self, first: str, second: str) -> tuple[int, int] | None:
        for spell in (str, str.upper):
            if spell(first) in self.labels and spell(second) in self.labels:
                return self.labels.index(spell(first)), self.labels.index(spell(second))
        return None

    def read(self, fields: Sequence[bytes]) -> tuple[dict[str, float], int | None]:
        """The values and the time stamp."""
        values = self.columns.read(fields, (b"",), _PLACEHOLDERS)
        if self._unix:
            seconds, nanoseconds = (fields[place] for place in self._unix)
            return values, counted_ns(seconds) + int(nanoseconds) % SECOND_NS
        if self._local:
            day, time = (fields[place] for place in self._local)
            return values, year_first_ns(day) + time_of_day_ns(time)
        return values, None


class TabRows:
    """Rows that start with their type, each type laid out by its own header row."""

    def __init__(self, decoder: LineDecoder, column: Callable[[str], Column | None]) -> None:
        self._decoder, self._column = decoder, column
        self.layouts: dict[bytes, Layout] = {}
        self.headers: dict[bytes, bytes] = {}  # the lines that a new decoder needs

    def lay_out(self, kind: bytes, labels: Sequence[str]) -> None:
        self.layouts[kind] = Layout(labels, self._column)
        self._decoder.units.update(self.layouts[kind].columns.units)

    def remembered(self) -> bytes:
        return b"".join(line + b"\n" for line in self.headers.values())

    def read(self, line: bytes) -> tuple[bytes, dict[str, float], int | None] | None:
        """A row's type, values and time stamp; None for a line of the head."""
        if head := _HEAD.fullmatch(line):
            self.headers[head[1]] = line
            if key := _METADATA.get(head[1]):
                self._decoder.metadata[key] = head[2].decode(errors="replace").strip()
            return None
        row = self._decoder.from_last(_ROW_START, line).rstrip(b"\t")
        kind, *fields = row.split(b"\t")
        if kind.endswith(b"H"):
            self._read_header(kind, [*map(_label, fields)], row)
            return None
        layout = self._layout(kind, len(fields))
        if layout.labels[-1] == "CHK":
            # The sum runs from the start of the row through the tab before it.
            if not fields[-1].strip().isdigit() or sum(row[: -len(fields[-1])]) % 256 != int(
                fields[-1]
            ):
                raise Skip("checksum")
        elif self._decoder.may_lack_end:
            raise Skip("unfinished")
        self._decoder.metadata["clock"] = layout.clock or "none"
        return kind, *layout.read(fields)

    def _read_header(self, kind: bytes, labels: list[str], row: bytes) -> None:
        """One that does not end in CHK may be cut, so it serves only the rows that fit it."""
        self.layouts.pop(kind[:-1] + _DOUBTED, None)
        self.headers.pop(kind + _DOUBTED, None)
        doubt = _DOUBTED * (labels[-1:] != ["CHK"])
        self.lay_out(kind[:-1] + doubt, labels)
        self.headers[kind + doubt] = row

    def _layout(self, kind: bytes, count: int) -> Layout:
        layout = self.layouts.get(kind + _DOUBTED)
        if layout is None or count != len(layout.labels):
            layout = self.layouts.get(kind, layout)
        if layout is None or count != len(layout.labels) or not count:
            named = len(layout.labels) if layout else "none"
            self._decoder.misfit(
                f"{kind.decode()} rows have {count} fields after their type, but {named} are "
                f"named. The {kind.decode()}H row must come first, or `columns` must list them."
            )
            raise Skip("field_count")
        self._decoder.fits()
        return layout
