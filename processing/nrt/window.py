"""The moving ten-day window.

A day's rows are made with what was known at the last midnight, and made again daily until the
day leaves the window. That rule names no run, so restarts and downtime change no result.
"""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from towerd.core import calibration, reference
from towerd.core.periods import DAY_NS, SECOND_NS, to_datetime
from towerd.core.station import Station
from towerd.processing.context import Channel, costing_one_period, gather
from towerd.processing.learning.evidence import Evidence
from towerd.processing.learning.fitting import conclude
from towerd.processing.learning.learned import Learned
from towerd.processing.measure import RELEASE, digest
from towerd.processing.nrt.measuring import RawFiles
from towerd.processing.nrt.store import Day, Measured, Store, day_of
from towerd.processing.results.row import rows
from towerd.processing.results.table import Block, make_block, write_table
from towerd.processing.statistics import Statistics

WINDOW_DAYS = 10
MEMORY_DAYS = 180  # the tower learns from no older data
TABLE_DAYS = 366

_CONTEXT_DAYS = 2  # a row can depend on periods this far away
# By then the day's last period has its margin, and no fresh flux waits for the learning.
_LEARNING_DELAY_NS = 40 * 60 * SECOND_NS
_FRESH_PERIODS = 4


def update(station: Station, now_ns: int) -> None:
    """Bring `fluxes.csv` up to date. After downtime the newest periods come first."""
    window = _Window(station, now_ns)
    files = RawFiles(station, window.store, now_ns)
    _catch_up(window, files)
    if window.store.found_damage:  # those statistics have been removed, and are pending now
        _catch_up(window, files)


def _catch_up(window: "_Window", files: RawFiles) -> None:
    pending = files.pending(window.days, window.today - WINDOW_DAYS)
    ends = sorted(pending)
    fresh, backlog = ends[-_FRESH_PERIODS:], ends[:-_FRESH_PERIODS]
    for batch in (fresh, backlog) if backlog else (fresh,):
        for number, of_day in groupby(batch, day_of):
            window.add(number, files.measure({end: pending[end] for end in of_day}))
        window.publish(final=batch is backlog or not backlog)


class _Window:
    def __init__(self, station: Station, now_ns: int) -> None:
        self.store = Store(station.layout)
        self.days = self.store.days()
        self.today = (now_ns - _LEARNING_DELAY_NS) // DAY_NS
        self._station = station
        self._first_seen: dict[Channel, int] = {}
        self._evidence: dict[int, Evidence] = {}
        self._calibrations = calibration.records(station.layout)
        self._tests_ns = [result.time_ns for result in reference.good_results(station.layout)]

    def add(self, number: int, measured: dict[int, Measured]) -> None:
        day = self.days.setdefault(number, Day())
        day.measured = dict(sorted((day.measured | measured).items()))
        day.basis = ""
        self.store.save_day(number, day)
        self._evidence.pop(number, None)

    def publish(self, final: bool) -> None:
        """Days that have left the window wait until all that they learn from is measured."""
        stamps = {number: digest(day.measured) for number, day in sorted(self.days.items())}
        self._first_seen = {
            channel: end_ns
            for number in reversed(stamps)
            for end_ns, measured in reversed(self.days[number].measured.items())
            for channel in measured.channels
        }
        changed = {}
        for number, day in sorted(self.days.items()):
            as_of = min(self.today, number + WINDOW_DAYS)
            basis = self._basis(number, as_of, stamps)
            if as_of < self.today and (day.basis == basis or not final):
                continue
            key = self._learning_key(as_of, stamps)
            if (day.basis, day.learned) != (basis, key):
                self.store.save_rows(number, self._rows(number, self._learned(as_of, key)))
                changed[number] = Day(day.measured, basis, key)
        self._write_tables(set(changed), stamps)
        for number, day in changed.items():  # only now, so that a kill before leaves it to do
            self.days[number] = day
            self.store.save_day(number, day)

    def _basis(self, number: int, as_of: int, stamps: dict[int, str]) -> str:
        near = range(number - _CONTEXT_DAYS, number + _CONTEXT_DAYS + 1)
        edges_ns = (number * DAY_NS, (number + 1) * DAY_NS)
        within = [each for each in self._calibrations if edges_ns[0] <= each.time_ns < edges_ns[1]]
        calibrated = sorted({(each.instrument, each.gas) for each in self._calibrations})
        corrections = [
            calibration.correction(self._calibrations, *channel, time_ns)
            for channel in calibrated
            for time_ns in edges_ns
        ]
        tests = sum(time_ns < near.stop * DAY_NS for time_ns in self._tests_ns)
        seen = sorted(each for each in self._first_seen.items() if each[1] <= edges_ns[1])
        periods, offset_h = [stamps.get(each) for each in near], self._station.site.utc_offset_h
        return digest(as_of, periods, within, corrections, tests, seen, offset_h)

    def _learning_key(self, as_of: int, stamps: dict[int, str]) -> str:
        past = [stamps[each] for each in range(as_of - MEMORY_DAYS, as_of) if each in stamps]
        changes = [(change.start_ns, change.keys) for change in self._station.changes]
        return digest(RELEASE, past, changes)

    def _learned(self, as_of: int, key: str) -> Learned:
        if (learned := self.store.learned(key)) is None:
            past = [each for each in range(as_of - MEMORY_DAYS, as_of) if each in self.days]
            self._evidence = {each: self._evidence.get(each) or self._sum(each) for each in past}
            total = Evidence()
            for evidence in self._evidence.values():
                total.merge(evidence)
            self.store.save_learned(key, learned := conclude(total))
        return learned

    def _sum(self, number: int) -> Evidence:
        evidence = Evidence()
        for statistics in self._read(number, number):
            with costing_one_period(statistics):
                evidence.add(statistics, self._station)
        return evidence

    def _read(self, first: int, last: int) -> Iterator[Statistics]:
        return self.store.between(first * DAY_NS, (last + 1) * DAY_NS)

    def _rows(self, number: int, learned: Learned) -> Block:
        near = list(self._read(number - _CONTEXT_DAYS, number + _CONTEXT_DAYS))
        context = gather(lambda: near, self._station, learned, self._first_seen)
        return make_block(rows(near, context, (number * DAY_NS, (number + 1) * DAY_NS)))

    def _write_tables(self, changed: set[int], stamps: dict[int, str]) -> None:
        """`fluxes.csv` is rewritten every half-hour, so it is kept to a year."""
        layout = self._station.layout
        tables = {(layout.fluxes, ""): [each for each in stamps if each > max(stamps) - TABLE_DAYS]}
        for number in stamps:  # a year of the site's time reaches into the days beside UTC's
            for year in {_year(number - 1), _year(number + 1)}:
                if year < _year(self.today):
                    key = (layout.root / f"fluxes-{year}.csv", str(year))
                    tables.setdefault(key, []).append(number)
        for (path, stamp_prefix), days in tables.items():
            if days and (changed.intersection(days) or not path.exists()):
                as_of = min(self.today, days[-1] + WINDOW_DAYS)
                learned = self._learned(as_of, self._learning_key(as_of, stamps))
                self._write(path, days, stamp_prefix, learned)

    def _write(self, path: Path, days: list[int], stamp_prefix: str, learned: Learned) -> None:
        def blocks() -> Iterator[Block]:
            for number in days:
                if (block := self.store.rows(number)) is None:  # lost or damaged
                    self.store.save_rows(number, block := self._rows(number, learned))
                lines = [line for line in block.lines if line.startswith(stamp_prefix)]
                yield Block(block.columns, lines, block.settings)

        if any(block.lines for block in blocks()):
            write_table(path, blocks, learned)


def _year(number: int) -> int:
    return to_datetime(number * DAY_NS).year
