"""Cells as numbers, however they are spelled."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

MISSING_WORDS = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nat", "null"}
    | {"none", "nil", "missing", "-", "--", "---", "–", "—", ".", "?", "inf", "+inf", "-inf"}
    | {"#div/0!", "#value!", "#num!", "#ref!"}
)
MISSING_NUMBERS = (-9999, -9999.9, -9999.99, -99999, -999999, -7999, -6999, -999, -999.9, -999.99)

NUMBER = re.compile(
    r"[-+−]?(?:\d+(?:[.,'’ \xa0\u202f]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
)
_PLAIN = str.maketrans("−dD", "-ee", "'’ \xa0\u202f")
_GROUPED = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_CLEAR_LEAD = 30


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells show to be decimal, if any does: 1,234 shows nothing."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        mark = "." if cell.rfind(".") > cell.rfind(",") else ","
        if mark in cell and NUMBER.fullmatch(cell) and not _GROUPED[mark].fullmatch(cell):
            votes[mark] += 1
            if votes[mark] > votes[_OTHER[mark]] + _CLEAR_LEAD:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_numbers(
    cells: Sequence[str], decimal: str | None, missing: frozenset[str]
) -> tuple[NDArray[np.float64], dict[int, str]]:
    """The values, NaN where missing or unreadable, and by row why a cell was unreadable."""
    decimal = decimal_mark(cells[:: len(cells) // 200 + 1]) or decimal
    values = np.full(len(cells), np.nan)
    faults = {}
    for row, cell in enumerate(cells):
        if cell.lower() in missing:
            continue
        if not NUMBER.fullmatch(cell):
            faults[row] = "is not a number"
        elif decimal is None and _GROUPED[","].fullmatch(cell):
            faults[row] = "may have a decimal comma or a thousands separator"
        else:
            try:
                values[row] = float(_with_point(cell, decimal or "."))
            except ValueError:
                faults[row] = "is not a number"
    return values, faults


def _with_point(cell: str, decimal: str) -> str:
    if "." in cell and "," in cell:
        cell = cell.replace("," if cell.rfind(".") > cell.rfind(",") else ".", "")
    elif _GROUPED[_OTHER[decimal]].fullmatch(cell):
        cell = cell.replace(_OTHER[decimal], "")
    return cell.replace(",", ".").translate(_PLAIN)
