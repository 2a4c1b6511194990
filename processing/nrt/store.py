"""What the worker keeps between runs. All of it can be made again from the raw files."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from towerd.core.errors import InputError, NewerFormatError
from towerd.core.layout import Layout
from towerd.core.periods import DAY_NS, PERIOD_NS, compact, from_compact
from towerd.core.storage import load_state, save_state, write_atomically
from towerd.processing.learning.learned import Learned
from towerd.processing.results.table import Block
from towerd.processing.statistics import Statistics, decode, encode

T = TypeVar("T")

log = logging.getLogger(__name__)


class Measured(msgspec.Struct, frozen=True):
    """What a period's statistics were made from."""

    inputs: str  # its raw files, the next period's and the logbook
    before: str  # the raw files of the period before, which may since have been pruned
    settings: str
    channels: list[tuple[str, str]] = []
    problem: str = ""  # why there are none
    failures: int = 0  # in a row, of a kind that may pass


class Day(msgspec.Struct):
    """The periods that start on one day of UTC."""

    measured: dict[int, Measured] = {}  # by the period's end
    basis: str = ""  # what the rows were made from, apart from what had been learned
    learned: str = ""


class _Keyed(msgspec.Struct, frozen=True):
    key: str  # of what it was learned from
    learned: Learned


def day_of(end_ns: int) -> int:
    return (end_ns - PERIOD_NS) // DAY_NS


class Store:
    def __init__(self, layout: Layout) -> None:
        self.folder = layout.state / "fluxes"
        self.found_damage = False

    def days(self) -> dict[int, Day]:
        paths = sorted(self.folder.glob(f"{'[0-9]' * 8}/day.json"))
        return {
            from_compact(f"{p.parent.name}0000") // DAY_NS: _load(p, Day) or Day() for p in paths
        }

    def save_day(self, number: int, day: Day) -> None:
        save_state(self._folder(number) / "day.json", day)

    def rows(self, number: int) -> Block | None:
        return _load(self._folder(number) / "rows.json", Block)

    def save_rows(self, number: int, block: Block) -> None:
        save_state(self._folder(number) / "rows.json", block)

    def learned(self, key: str) -> Learned | None:
        stored = _load(self.folder / "learned.json", _Keyed)
        return stored.learned if stored and stored.key == key else None

    def save_learned(self, key: str, learned: Learned) -> None:
        save_state(self.folder / "learned.json", _Keyed(key, learned))

    def statistics(self, end_ns: int) -> Statistics | None:
        path = self._statistics_path(end_ns)
        try:
            statistics = decode(path.read_bytes(), path)
            _ = statistics.station  # its station file may name a driver that has been removed
            return statistics
        except FileNotFoundError:
            return None
        except InputError as error:
            _pass_over_damage(error)
            self.found_damage = True
            with contextlib.suppress(OSError):  # a reader may lack the right
                path.unlink()
            return None

    def between(self, start_ns: int, end_ns: int) -> Iterator[Statistics]:
        for each_ns in range((start_ns // PERIOD_NS + 1) * PERIOD_NS, end_ns + 1, PERIOD_NS):
            if statistics := self.statistics(each_ns):
                yield statistics

    def has_statistics(self, end_ns: int) -> bool:
        return self._statistics_path(end_ns).exists()

    def save_statistics(self, end_ns: int, statistics: Statistics | None) -> None:
        if statistics is None:
            self._statistics_path(end_ns).unlink(missing_ok=True)
        else:
            write_atomically(self._statistics_path(end_ns), encode(statistics))

    def _folder(self, number: int) -> Path:
        return self.folder / compact(number * DAY_NS)[:8]

    def _statistics_path(self, end_ns: int) -> Path:
        return self._folder(day_of(end_ns)) / f"{compact(end_ns)}.msgpack"


def _load(path: Path, kind: type[T]) -> T | None:
    try:
        return load_state(path, kind)
    except InputError as error:
        _pass_over_damage(error)
        return None


def _pass_over_damage(error: InputError) -> None:
    """What is damaged is made again, but what a later release wrote is left alone."""
    if isinstance(error, NewerFormatError):
        raise error
    log.warning("%s", error)


def read_statistics(layout: Layout, start_ns: int, end_ns: int) -> Iterator[Statistics]:
    """Those of the half-hours between two times that have any, in order."""
    return Store(layout).between(start_ns, end_ns)
