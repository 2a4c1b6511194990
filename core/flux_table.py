"""The newest rows of fluxes.csv, for whatever shows them. A year's table is not read whole."""

import csv
import math
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from towerd.core.errors import InputError
from towerd.core.periods import from_compact

SHOWN_DAYS = 10
# The fluxes that the status page and the report show.
FLUX_UNITS = {
    "H": "W/m²",
    "LE": "W/m²",
    "FC": "µmol/m²/s",
    "FCH4": "nmol/m²/s",
    "FN2O": "nmol/m²/s",
    "USTAR": "m/s",
}
_MISSING = -9999
_CHUNK_BYTES = 1 << 18


class Row(NamedTuple):
    end_ns: int
    values: dict[str, float]  # without those that are missing


def flux_columns() -> list[str]:
    return [f"{flux}{suffix}" for flux in FLUX_UNITS for suffix in ("", "_QC", "_RANDUNC")]


def recent_rows(
    path: Path, utc_offset_h: float, since_ns: int, columns: Collection[str]
) -> list[Row]:
    """The rows that end after `since_ns`, oldest first. There may be no table yet."""
    try:
        with path.open("rb") as file:
            header = _cells(file.readline())
            end_at = header.index("TIMESTAMP_END")
            places = {name: n for n, name in enumerate(header) if name in columns}
            rows = []
            for cells in map(_cells, _backwards(file)):
                if (end_ns := from_compact(cells[end_at], utc_offset_h)) <= since_ns:
                    break
                values = {name: float(cells[n] or "nan") for name, n in places.items()}
                rows.append(Row(end_ns, {k: v for k, v in values.items() if _is_number(v)}))
            return rows[::-1]
    except FileNotFoundError:
        return []
    except (ValueError, IndexError, csv.Error) as error:
        raise InputError(
            f"{path} is not as towerd writes it ({error}). Move it away, and it is made anew."
        ) from error


def _is_number(value: float) -> bool:
    return value != _MISSING and math.isfinite(value)


def _cells(line: bytes) -> list[str]:
    return next(csv.reader([line.decode("utf-8-sig", errors="replace")]), [])


def _backwards(file: BinaryIO) -> Iterator[bytes]:
    """The lines after the present position, last first."""
    start, at, begun = file.tell(), file.seek(0, os.SEEK_END), b""
    while at > start:
        size = min(_CHUNK_BYTES, at - start)
        at = file.seek(at - size)
        lines = (file.read(size) + begun).split(b"\n")
        begun = lines.pop(0) if at > start else b""
        yield from filter(bytes.strip, reversed(lines))
