"""`fluxes.csv`, and beside it `fluxes.json` with the settings and learned values that made it."""

import csv
import io
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import msgspec

from towerd.core.station import Station
from towerd.core.storage import replacing, write_atomically
from towerd.processing.context import Reader, gather
from towerd.processing.learning.learned import Learned
from towerd.processing.measure import RELEASE
from towerd.processing.results.row import Row, rows
from towerd.processing.statistics import Statistics
from towerd.processing.trace.budget import write_budgets

FORMAT_VERSION = 1
MISSING = "-9999"

_BLOCK_ROWS = 48


class Block(msgspec.Struct, frozen=True):
    """Some rows as text. Blocks differ in their columns when an analyser comes or goes."""

    columns: list[str] = []
    lines: list[str] = []
    settings: dict[str, str] = {}  # station files, by the name in the SETTINGS column


def make_block(found: Iterable[tuple[Statistics, Row]]) -> Block:
    periods = list(found)
    columns = joined_columns(list(row) for _, row in periods)
    lines = [_line(_cell(row.get(name, math.nan)) for name in columns) for _, row in periods]
    return Block(columns, lines, {str(row["SETTINGS"]): s.station_text for s, row in periods})


def joined_columns(headers: Iterable[list[str]]) -> list[str]:
    """Every column once; a new one goes after the one that it followed."""
    joined: list[str] = []
    for header in headers:
        if not set(header) <= set(joined):
            position = 0
            for name in header:
                if name not in joined:
                    joined.insert(position, name)
                position = joined.index(name) + 1
    return joined


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        text = "".join(each if each.isprintable() else "?" for each in value)
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text  # not a formula
    return f"{value + 0:.7g}" if math.isfinite(value) else MISSING


def _line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def write_table(path: Path, blocks: Callable[[], Iterable[Block]], learned: Learned) -> int:
    """Returns the number of rows."""
    columns = joined_columns(block.columns for block in blocks())
    count, settings = 0, dict[str, str]()
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as table:
        table.write(_line(columns))
        for block in blocks():
            table.writelines(block.lines if block.columns == columns else _widened(block, columns))
            count += len(block.lines)
            settings |= block.settings
    write_budgets(path)
    record = {"format_version": FORMAT_VERSION, "towerd": RELEASE, "learned": learned}
    text = msgspec.json.format(msgspec.json.encode(record | {"settings": settings}))
    write_atomically(path.with_suffix(".json"), text + b"\n")
    return count


def _widened(block: Block, columns: list[str]) -> Iterator[str]:
    for cells in csv.DictReader(block.lines, block.columns):
        yield _line(cells.get(name, MISSING) for name in columns)


def write_fluxes(path: Path, read: Reader, station: Station | None) -> int:
    """Learn from all periods, and write a row for each. Returns their number."""
    context = gather(read, station)
    remaining = rows(read(), context)
    with tempfile.TemporaryFile(dir=path.parent) as spool:  # the header is known only at the end
        while (block := make_block(islice(remaining, _BLOCK_ROWS))).lines:
            spool.write(msgspec.json.encode(block) + b"\n")

        def blocks() -> Iterator[Block]:
            spool.seek(0)
            return (msgspec.json.decode(line, type=Block) for line in spool)

        return write_table(path, blocks, context.learned)
