"""Finding the separator, the names, the units and the first row of data."""

import csv
import re
import string
from collections import Counter
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from towerd.core.errors import InputError
from towerd.processing.inputs.text.numbers import MISSING_WORDS, NUMBER, decimal_mark
from towerd.processing.inputs.text.stamps import looks_like_time

SPACES = " "

_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # the first wins a tie
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r|\Z)")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_NAME_AND_UNIT = re.compile(r"(.*?\w.*?)[\s_]*[\[(]([^\[\]()]*)[\])]")
_UNIT = re.compile(r"\[.*\]|\(.*\)|.*(?:/|-[123]|°|%).*|-*|deg.*|[hk]?pa|pp[mbt]|[ck#]", re.I)
_KINDS = (string.ascii_letters.encode(), string.digits.encode())
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # East Asian keyboards type them
_SAMPLE_ROWS = 12
_MAX_HEAD_LINES = 400


class Layout(NamedTuple):
    separator: str
    decimal: str | None  # None if the first rows do not show it
    names: list[str]  # as written; empty strings without a header
    units: list[str]
    above: list[list[str]]  # every row before the data
    typical: list[str]  # a row of data
    start: int  # of the data, in bytes
    first_line: int  # of the data, from 1


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


@lru_cache(maxsize=1024)
def name_and_unit(name: str) -> tuple[str, str]:
    """("CO2", "ppm") for "CO2 [ppm]"."""
    match = _NAME_AND_UNIT.fullmatch(name)
    return (match[1], match[2]) if match else (name, "")


def is_names(row: list[str], width: int) -> bool:
    """Whether a row could head a table of this width."""
    values, words = _census(row)
    return words > max(values, width / 2 - 0.5) and not any(map(looks_like_time, row))


def find_layout(content: bytes, origin: object) -> Layout:
    lines = _head_lines(content)
    if not lines:
        raise InputError(f"{origin} is empty.")
    sample = [text for _, _, text in lines[-4:]]
    separator = max(_SEPARATORS, key=lambda separator: _score(sample, separator))
    if not _score(sample, separator):
        separator = max(_SEPARATORS[:-1], key=sample[-1].count)
    rows = [split(text, separator) for _, _, text in lines]
    data = [row for row in rows if _is_data(row)]
    if not data:
        raise InputError(f"{origin} has no rows of data.")
    width = Counter(map(len, reversed(data[-_SAMPLE_ROWS:]))).most_common(1)[0][0]
    header, first = _find_header(rows, width, data[-1])
    if first == len(rows):
        raise InputError(f"{origin} has no rows of data.")
    names, units = _names_and_units(rows[header:first], width)
    names, units = _fit_width(names, units, [r for r in rows[first:] if len(r) == width], origin)
    cells = [cell for row in rows[first:] for cell in row]
    decimal = decimal_mark(cells)
    if decimal is None and separator in ",;":
        commas = separator == ";" and any("," in c and NUMBER.fullmatch(c) for c in cells)
        decimal = "," if commas else "."
    number, start, _ = lines[first]
    typical = max(rows[first:], key=lambda row: (len(row) == width, sum(map(bool, row))))
    typical = typical + [""] * (len(names) - len(typical))
    return Layout(separator, decimal, names, units, rows[:first], typical, start, number)


def _head_lines(content: bytes) -> list[tuple[int, int, str]]:
    """Number, offset and text of the lines that are not blank, until some are clearly data."""
    lines = []
    numeric = 0
    for number, match in enumerate(islice(_LINE.finditer(content), _MAX_HEAD_LINES), 1):
        text = match[1].decode(errors="replace")
        if text.strip(' \t,;|"'):
            lines.append((number, match.start(), text))
            letters, digits = (len(match[1]) - len(match[1].translate(None, k)) for k in _KINDS)
            numeric = numeric + 1 if digits > letters else 0
        if numeric == _SAMPLE_ROWS:
            break
    return lines


@lru_cache(maxsize=1024)
def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or looks_like_time(cell)


def _census(row: list[str]) -> tuple[int, int]:
    """How many cells are numbers or times, and how many are words."""
    others = [cell for cell in row if not cell.lstrip("-").replace(".", "", 1).isdecimal()]
    filled = [cell for cell in others if cell.lower() not in MISSING_WORDS]
    values = sum(map(_is_value, filled))
    return len(row) - len(others) + values, len(filled) - values


def _is_data(row: list[str]) -> bool:
    values, words = _census(row)
    if row and row[0].startswith("#") and row[0].lower() not in MISSING_WORDS:
        return False
    if not words:
        return bool(values) or any(cell.strip("-–—") for cell in row)
    return values >= words or any(map(looks_like_time, row))


def _score(lines: list[str], separator: str) -> float:
    rows = [split(line, separator) for line in lines if separator in line]
    counts = [_census(row) for row in rows]
    if separator == SPACES:  # also found within times and remarks
        return sum(max(values - words - 1.5, 0) + 0.01 * (values > 1) for values, words in counts)
    return sum(values for values, _ in counts)


def _find_header(rows: list[list[str]], width: int, typical: list[str]) -> tuple[int, int]:
    """The first row of the header and the first row of data; the same if there is no header."""
    for position, row in enumerate(rows[:-3]):
        if row[0].upper() == "TOA5" and not _is_data(rows[position + 3]):
            repeated = any(_is_data(above) and len(above) == width for above in rows[:position])
            if not repeated and all(rows[position + 1][:2]):
                return position + 1, position + 4
    full_rows = 0
    for position, row in enumerate(rows):
        # Names may be numbers, such as heights, but not the name above the times.
        above_times = looks_like_time(typical[0]) and _census(row[:1])[1] and all(row[:width])
        if len(row) >= width - 1 and (is_names(row, width) or (above_times and len(row) == width)):
            following = (n for n in range(position + 1, len(rows)) if _is_data(rows[n]))
            return position, next(following, len(rows))
        full_rows += _is_data(row) and sum(map(bool, row)) > max(2, width / 2)
        if full_rows > 2:
            break
    first = next(n for n, row in enumerate(rows) if _is_data(row) and len(row) == width)
    return first, first


def _names_and_units(header: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    if not header:
        return [""] * width, [""] * width

    def units_in(row: list[str]) -> int:
        return sum(bool(cell and _UNIT.fullmatch(cell)) for cell in row)

    def merit(position: int) -> tuple[bool, bool, float]:
        row = header[position]
        distinct = set(filter(None, row))
        plain = {name_and_unit(cell)[0] for cell in distinct}
        like_units = sum(bool(_UNIT.fullmatch(cell)) for cell in plain)
        like_a_title = sum(" " in cell and not _UNIT.fullmatch(cell) for cell in plain)
        like_names = len(distinct) - 0.6 * like_units - 0.4 * like_a_title - 0.25 * position
        return len(row) >= width - 1, not row[0].startswith("# "), like_names

    best = max(range(len(header)), key=merit)
    names = [header[best][0].lstrip("# "), *header[best][1:]]
    names = [name.translate(_WIDE_BRACKETS) for name in names]
    units = max(header[best + 1 :], key=units_in, default=[])
    units = [unit.strip("[]() ") for unit in units + [""] * len(names)]
    return names, [name_and_unit(name)[1] or unit for name, unit in zip(names, units, strict=False)]


def _fit_width(
    names: list[str], units: list[str], rows: list[list[str]], origin: object
) -> tuple[list[str], list[str]]:
    """As many names as the rows have cells, where it is certain which are lacking."""
    lacking = [""] * (len(rows[0]) - len(names)) if rows else []
    if not any(cell for row in rows for cell in row[len(names) :]):
        return names + lacking, units + lacking
    row_numbers = [row[0] for row in rows] == [str(n + 1) for n in range(len(rows))]
    if len(lacking) == 1 and (row_numbers or all(map(looks_like_time, rows[0][:2]))):
        return lacking + names, lacking + units
    raise InputError(
        f"{origin} has {len(names)} column names, but {len(rows[0])} cells in a row. If it has "
        "decimal commas, separate the cells with semicolons; otherwise name every column."
    )
