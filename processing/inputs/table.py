"""Tables in text files, as people and loggers really save them.

Arrow's parser does the work. Rows that it would refuse are mended first.
"""

import re
from collections.abc import Collection, Iterable
from functools import cached_property, lru_cache, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from towerd.core.errors import InputError, suggestion
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import NO_TIME
from towerd.core.station.files import MAX_UNPACKED_MB
from towerd.processing.inputs.text.encoding import find_encoding, to_utf8
from towerd.processing.inputs.text.layout import SPACES, Layout, find_layout, name_and_unit
from towerd.processing.inputs.text.numbers import MISSING_NUMBERS, MISSING_WORDS, parse_numbers
from towerd.processing.inputs.text.rows import BLOCK_BYTES, Rows, is_tidy, read_rows, without_footer
from towerd.processing.inputs.text.stamps import Ambiguous, parse_stamps
from towerd.processing.inputs.unpack import Source, Stream, members

Column = str | int  # a name, or a position from 0

_COMMON_BLANKS = ["", "NAN", "NaN", "nan", "NA", "N/A", "#N/A", "NULL", "null"]
_MOST_DAMAGE = 0.1  # of a column; more is a wrong column, not a noisy line


def read_table(
    path: Path | str,
    missing: Collection[float | str] = (),
    limit_mb: float = MAX_UNPACKED_MB,
    logged: bool = False,
) -> "Table":
    """Read a delimited text file, plain or packed. `missing` adds to the usual spellings."""
    sources = members(Source(Path(path)), limit_mb)
    if len(sources) != 1:
        raise InputError(f"{path} holds {len(sources)} files, not one table. Unpack it first.")
    with Stream(sources[0], limit_mb) as stream:
        content = stream.read_from(0)
    content = to_utf8(content, find_encoding(content, path))
    layout = find_layout(content, path)
    return Table(content[layout.start :], layout, str(path), missing, logged)


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """What two spellings of one column name have in common."""
    return re.sub(r"(?<!\d)_|_(?!\d)", "", re.sub(r"[\s_-]+", "_", name.casefold()))


class Table:
    """Columns are parsed when they are asked for.

    With `logged`, the rows come from a logger: a few garbled rows or cells are then missing
    values and a note, and not an error. With `checked`, every line is known to be a row of data.
    """

    def __init__(
        self,
        body: bytes,
        layout: Layout,
        origin: str,
        missing: Collection[float | str] = (),
        logged: bool = False,
        checked: bool = False,
    ) -> None:
        self.names, self.units, self.origin = layout.names, layout.units, origin
        self.notes: list[str] = []
        self._body, self._layout, self._logged = without_footer(body, layout), layout, logged
        self._missing_words = MISSING_WORDS | {m.lower() for m in missing if isinstance(m, str)}
        self._missing_numbers = [*MISSING_NUMBERS, *(m for m in missing if not isinstance(m, str))]
        self._tidy = checked or (layout.separator != SPACES and is_tidy(self._body, layout, logged))
        self._parsed: dict[tuple[int, bool], Any] = {}  # by position, and whether as numbers

    def __len__(self) -> int:
        return len(next(iter(self._parsed.values())) if self._parsed else self._cells(0))

    def find(self, *names: str) -> int | None:
        """The position of the first of `names` that the table has, whatever its case or unit."""
        for name in names:
            key = name_key(name)
            for found in (
                [n for n, own in enumerate(self.names) if own == name],
                [n for n, keys in enumerate(self._keys) if key == keys[0]],
                [n for n, keys in enumerate(self._keys) if key == keys[1]],
            ):
                if any(self._cells(n) != self._cells(found[0]) for n in found[1:]):
                    numbers = " and ".join(str(n + 1) for n in found)
                    raise InputError(f"{self.origin}: columns {numbers} are each named {name}.")
                if found:
                    return found[0]
        return None

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            if column >= len(self.names):
                raise InputError(
                    f"{self.origin} has {len(self.names)} columns, so no column {column + 1}."
                )
            return column
        if (found := self.find(column)) is None:
            fix = suggestion(column, filter(None, self.names))
            if not any(self.names):
                fix = f"No row of names is as wide as its data, which have {len(self.names)} cells."
                fix += " If it has decimal commas, use semicolons." * bool(self._layout.above)
            raise InputError(f"{self.origin} has no column {column}. {fix}")
        return found

    def load(self, numbers: Iterable[int] = (), texts: Iterable[int] = ()) -> None:
        """Parse several columns in one pass, which is quicker than asking for each."""
        wanted = {**dict.fromkeys(numbers, True), **dict.fromkeys(texts, False)}
        wanted = dict(key for key in wanted.items() if key not in self._parsed)
        if not wanted:
            return
        try:
            table = self._parse(wanted)
        except pa.ArrowInvalid as error:
            if "conversion error" not in str(error) and self._tidy:  # so it is the rows' shape
                self._tidy = False
                self.load(*([n for n in wanted if wanted[n] == kind] for kind in (True, False)))
            return
        for key in wanted.items():
            self._parsed[key] = table[str(key[0])].combine_chunks()

    def _parse(self, wanted: dict[int, bool]) -> Any:
        body, separator = (self._body, self._layout.separator) if self._tidy else self._rows[:2]
        types = {str(n): pa.float64() if numeric else pa.string() for n, numeric in wanted.items()}
        if not body:
            return pa.schema(types).empty_table()
        numbered = list(map(str, range(len(self.names))))
        return csv.read_csv(
            pa.py_buffer(body),
            csv.ReadOptions(column_names=numbered, use_threads=False, block_size=BLOCK_BYTES),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                decimal_point=self._layout.decimal or ".",
                null_values=_COMMON_BLANKS,
                check_utf8=False,
            ),
        )

    def numbers(self, column: Column) -> NDArray[np.float64]:
        """NaN where a value is missing."""
        position = self.position(column)
        self.load(numbers=[position])
        values: NDArray[np.float64]
        if (position, True) in self._parsed:
            values = self._parsed[position, True].to_numpy(zero_copy_only=False, writable=True)
        else:
            cells = self.texts(position)
            values, faults = parse_numbers(cells, self._layout.decimal, self._missing_words)
            if faults:
                row = next(iter(faults))
                self._unreadable(position, row, len(faults), faults[row])
        low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
        codes = [code for code in (*self._missing_numbers, -np.inf, np.inf) if low <= code <= high]
        if codes:
            values[np.isin(values, codes)] = np.nan
        return values

    def texts(self, column: Column) -> list[str]:
        return [cell.strip() for cell in self._cells(self.position(column)).to_pylist()]

    def times(
        self,
        *columns: Column,
        date_order: str | None = None,
        utc_offset_h: float = 0.0,
        near_ns: int | None = None,
    ) -> NDArray[np.int64]:
        """Nanoseconds in UTC from one column, or from a date and a time; NO_TIME where blank."""
        positions = [self.position(column) for column in columns]
        parts = [pc.utf8_trim_whitespace(self._cells(position)) for position in positions]
        cells = reduce(lambda date, clock: pc.binary_join_element_wise(date, clock, " "), parts)
        words = pa.array([*self._missing_words, "-9999"])
        blank = np.array(pc.is_in(pc.ascii_lower(parts[0]), words))
        if blank.all():
            return np.full(len(blank), NO_TIME)
        try:
            given = pc.if_else(blank, None, cells) if blank.any() else cells
            time, zoned = parse_stamps(given, date_order, near_ns)
        except Ambiguous as doubt:
            raise InputError(f"{self._cell_at(positions[0], blank.argmin())} {doubt}.") from None
        unreadable = np.flatnonzero((time == NO_TIME) & ~blank)
        if len(unreadable):
            row = int(unreadable[0])
            problem = f"with {parts[1][row].as_py()!r} " if len(parts) > 1 else ""
            self._unreadable(positions[0], row, len(unreadable), f"{problem}is not a date and time")
        return np.where(
            (time == NO_TIME) | zoned, time, time - round(utc_offset_h * 3600) * SECOND_NS
        )

    @cached_property
    def _keys(self) -> list[tuple[str, str]]:
        return [(name_key(name), name_key(name_and_unit(name)[0])) for name in self.names]

    @cached_property
    def _rows(self) -> Rows:
        rows = read_rows(self._body, self._layout, self.origin, self._logged)
        self.notes += rows.notes
        return rows

    def _cells(self, position: int) -> Any:
        self.load(texts=[position])
        if (position, False) not in self._parsed:
            raise InputError(f"{self.origin} is corrupt: it has a line of 250 kB or more.")
        return self._parsed[position, False]

    def _cell_at(self, position: int, row: Any) -> str:
        name = self.names[position] or f"column {position + 1}"
        cell = self._cells(position)[int(row)].as_py().strip()[:40]
        return f"{self.origin}, line {self._rows.lines[row]}, {name}: {cell!r}"

    def _unreadable(self, position: int, row: int, count: int, problem: str) -> None:
        message = f"{self._cell_at(position, row)} {problem}"
        message += f" (and {count - 1} more in that column)." if count > 1 else "."
        if not self._logged or count > max(1, _MOST_DAMAGE * len(self._cells(position))):
            raise InputError(message)
        self.notes.append(f"{message} Taken as missing.")
