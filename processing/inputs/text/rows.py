"""Mending the rows that Arrow's parser would refuse or mistake."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.processing.inputs.text.layout import SPACES, Layout, is_names, split
from towerd.processing.inputs.text.numbers import MISSING_WORDS, NUMBER

_HABIT = 0.05  # more short rows than this are the writer's habit, and not damage
_FOOTER_LINES = 8
BLOCK_BYTES = 1 << 18  # stays in the processor's cache


class Rows(NamedTuple):
    body: bytes  # every row as wide as the table
    separator: str
    lines: list[int]  # where each row stands in the file
    notes: list[str]


def without_footer(body: bytes, layout: Layout) -> bytes:
    """Drop remarks and totals below a table whose rows start with a number or a time."""
    if not body[:3].lstrip(b'"-')[:1].isdigit():
        return body
    end = len(body)
    for line in reversed(body[-4096:].splitlines(keepends=True)[1:][-_FOOTER_LINES:]):
        first = [*split(line.decode(errors="replace").strip("\r\n"), layout.separator), ""][0]
        remark = re.match(r"[^\W\d]|[#`*=]", first) and first.lower() not in MISSING_WORDS
        if line.strip() and not remark:
            break
        end -= len(line)
    return body[:end]


def is_tidy(body: bytes, layout: Layout, logged: bool) -> bool:
    """Whether every line that has the right number of cells is a row of data."""
    if logged and _is_cut(body, layout):
        return False
    if _all_start_with_numbers(body):
        return True
    separator = re.escape(layout.separator.encode())
    starts = [rb"#", rb'["%b ]+[\r\n]' % separator, rb'["%b ]+\Z' % separator]
    name = max(layout.names[:2], key=len)
    if name and not NUMBER.fullmatch(name):
        starts.append(rb"[^\r\n\d]{0,40}" + re.escape(name.encode()))
    end = rb"\n" if b"\n" in body else rb"\r"
    return not re.search(end + rb"(?![-\d])(?:" + b"|".join(starts) + rb")", body)


def line_ends(content: NDArray[np.uint8]) -> NDArray[np.intp]:
    blocks = range(0, len(content) or 1, BLOCK_BYTES)
    return np.concatenate([(content[n : n + BLOCK_BYTES] == 10).nonzero()[0] + n for n in blocks])


def _all_start_with_numbers(body: bytes) -> bool:
    """The usual case, found several times as fast as a pattern would."""
    content = np.frombuffer(body, np.uint8)
    starts = line_ends(content[:-2]) + 1
    first = content[starts + (content[starts] == ord('"'))]
    return len(starts) > 0 and not first.tobytes().translate(None, b"-0123456789")


def _is_cut(body: bytes, layout: Layout) -> bool:
    """Whether the last cell lacks a line end, and the decimals that those above it have."""
    if body.endswith((b"\n", b"\r")):
        return False
    lines = body[-8192:].decode(errors="replace").splitlines()[-9:]
    ends = [["", *split(line, layout.separator)][-1] for line in lines]
    decimals = [(layout.decimal or ".") in cell for cell in ends]
    return len(ends) > 8 and all(decimals[:-1]) and not decimals[-1] and bool(ends[-1])


def read_rows(body: bytes, layout: Layout, origin: str, logged: bool) -> Rows:
    """Every row of data. In a `logged` table a garbled row stays, as a row of blanks."""
    width, separator = len(layout.names), layout.separator.replace(SPACES, "\t")
    is_plain = _plain_row(layout).fullmatch
    lines: list[bytes] = []
    numbers, notes = [], []
    short: dict[int, int] = {}  # by row, how many cells it has
    garbled: dict[int, int] = {}
    for number, line in enumerate(_lines(body), layout.first_line):
        if layout.separator == SPACES or not is_plain(line):
            row = split(line.decode(errors="replace"), layout.separator)
            if not any(row) or row in layout.above or _is_remark(row[0]):
                continue
            if not row[-1][-1:].isdigit() and any(layout.names) and _is_new_header(row, width):
                raise InputError(
                    f"{origin}, line {number}: other column names start here. Split the file there."
                )
            if len(row) < width or any(row[width:]):
                (short if len(row) < width else garbled)[len(lines)] = len(row)
            line = _written(row, width, separator)
        lines.append(line)
        numbers.append(number)
    if layout.separator == SPACES or (logged and len(short) <= _HABIT * len(lines) + 1):
        garbled |= short
    elif len(lines) - 1 in short and not body.endswith((b"\n", b"\r")):
        notes.append(f"{origin}: the last line is short and may be cut. Check its values.")
    if logged and _is_cut(body, layout):
        garbled.setdefault(len(lines) - 1, width)
    if garbled:
        message = _damage(garbled, width, f"{origin}, line {numbers[min(garbled)]}")
        if not logged or len(garbled) > len(lines) / 2:
            raise InputError(f"{message} Is there a stray separator, or a decimal comma?")
        notes.append(f"{message} Taken as missing.")
    for position in garbled:
        lines[position] = _written([], width, separator)
    return Rows(b"\n".join([*lines, b""]), separator, numbers, notes)


def _lines(body: bytes) -> list[bytes]:
    return (re.sub(rb"\r+\n", b"\n", body) if b"\r\r" in body else body).splitlines()


def _plain_row(layout: Layout) -> re.Pattern[bytes]:
    """A row that starts as data do and has every cell needs no closer look."""
    separator = re.escape(layout.separator.encode())
    cell = rb'(?:"[^"]*"|[^"%b]*)' % separator
    others = len(layout.names) - 1
    return re.compile(rb'(?="?-?\d|DATA\t)%b(?:%b%b){%d}' % (cell, separator, cell, others))


def _written(row: list[str], width: int, separator: str) -> bytes:
    cells = (cell.replace('"', '""') for cell in [*row, *[""] * (width - len(row))][:width])
    return ('"' + f'"{separator}"'.join(cells) + '"').encode()


def _is_remark(cell: str) -> bool:
    return cell == "TOA5" or (cell.startswith("#") and cell.lower() not in MISSING_WORDS)


def _is_new_header(row: list[str], width: int) -> bool:
    return len(row) >= width and is_names(row, width) and all(map(str.isprintable, row))


def _damage(garbled: dict[int, int], width: int, place: str) -> str:
    cells = garbled[min(garbled)]
    problem = f"has {cells} cells, but the table has {width} columns"
    more = f" (and {len(garbled) - 1} more rows)" * (len(garbled) > 1)
    return f"{place} {'is cut short' if cells == width else problem}{more}."
