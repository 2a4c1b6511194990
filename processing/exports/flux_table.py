"""A `fluxes.csv` on an unbroken timeline, and columns of it as text."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import NO_TIME
from towerd.core.storage import replacing
from towerd.processing.inputs.table import read_table
from towerd.processing.period import Values

Columns = Mapping[str, NDArray[Any] | None]  # None for one that towerd does not compute

MISSING = "-9999"

_FLAGGED_BY = {"USTAR": "TAU", "FH2O": "LE"}
_BLOCK_ROWS = 2000


class FluxTable:
    """Fluxes whose overall flag is above `max_qc` are missing. Absent periods get a row."""

    def __init__(self, path: Path, max_qc: int = 2) -> None:
        self._table, self._max_qc = read_table(path), max_qc
        if not self.has("TOWERD_VERSION"):
            raise InputError(f"{path} is not a fluxes.csv of towerd: it has no TOWERD_VERSION.")
        start, end = (self._table.times(f"TIMESTAMP_{edge}") for edge in ("START", "END"))
        if NO_TIME in start or NO_TIME in end:
            raise InputError(f"{path} has rows without a time stamp. Remove them.")
        step = int(end[0] - start[0])
        if step < 60 * SECOND_NS or (end - start != step).any() or ((end - end[0]) % step).any():
            raise InputError(
                f"{path} has periods of different lengths. Split it where they change."
            )
        self._rows = (end - end.min()) // step
        if len(np.unique(self._rows)) < len(end):
            raise InputError(f"{path} has a period more than once. Remove the repeated rows.")
        self.end = np.arange(end.min(), end.max() + 1, step).astype("M8[ns]")
        self.start = self.end - np.timedelta64(step, "ns")

    def has(self, name: str) -> bool:
        return self._table.find(name) is not None

    def __getitem__(self, name: str) -> Values:
        values = self._numbers(name)
        flag = f"{_FLAGGED_BY.get(name, name.removesuffix('_UNCORR'))}_QC"
        values[self._numbers(flag) > self._max_qc] = np.nan
        return values

    def words(self, name: str) -> NDArray[Any]:
        words = np.full(len(self.end), "", object)
        if self.has(name):
            words[self._rows] = self._table.texts(name)
        return np.where(words == MISSING, "", words)

    def count_poor(self, names: Iterable[str]) -> int:
        """Fluxes that are kept, and whose overall flag of 2 the 0/1/2 test does not show."""
        poor = (
            (self[f"{name}_QC"] == 2) & (self[f"{name}_SSITC_TEST"] < 2) & ~np.isnan(self[name])
            for name in names
        )
        return sum(int(each.sum()) for each in poor)

    def _numbers(self, name: str) -> Values:
        values = np.full(len(self.end), np.nan)
        if self.has(name):
            values[self._rows] = self._table.numbers(name)
        return values


def compact_times(times: NDArray[np.datetime64]) -> NDArray[Any]:
    """YYYYMMDDHHMM."""
    digits_only = str.maketrans("", "", "-T:")
    return np.array([text.translate(digits_only) for text in np.datetime_as_string(times, "m")])


def day_of_year(times: NDArray[np.datetime64]) -> Values:
    """1 at the year's first midnight."""
    return np.asarray((times - times.astype("M8[Y]")) / np.timedelta64(1, "D") + 1)


def write_csv(path: Path, header: list[list[str]], columns: Columns, rows: int) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(header)
        for first in range(0, rows, _BLOCK_ROWS):
            block = slice(first, min(first + _BLOCK_ROWS, rows))
            writer.writerows(zip(*(_cells(each, block) for each in columns.values()), strict=True))


def _cells(values: NDArray[Any] | None, block: slice) -> list[str]:
    if values is None:
        return [MISSING] * (block.stop - block.start)
    if values.dtype.kind != "f":
        return [word or MISSING for word in values[block].tolist()]
    finite = np.nan_to_num(values[block], nan=-9999, posinf=-9999, neginf=-9999)
    return [f"{value:.7g}" for value in finite.tolist()]
