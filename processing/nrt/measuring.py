"""Which of a tower's raw files have yet to be measured, and measuring them."""

import contextlib
import logging
from collections import defaultdict
from pathlib import Path

import msgspec

from towerd.core.errors import InputError
from towerd.core.layout import raw_file_end
from towerd.core.periods import PERIOD_NS, iso
from towerd.core.station import Station
from towerd.core.station.files import Files
from towerd.processing.inputs.reader import read_periods
from towerd.processing.measure import digest, margin_s, measure, settings_digest
from towerd.processing.nrt.store import Day, Measured, Store, day_of
from towerd.processing.period import Period
from towerd.processing.raw.usable import maintenance
from towerd.processing.statistics import Statistics

log = logging.getLogger(__name__)

_ATTEMPTS = 3


class RawFiles:
    """Those of periods that are over, by the period's end."""

    def __init__(self, station: Station, store: Store, now_ns: int) -> None:
        self._station, self._store = station, store
        # `[files]` describes other loggers' files, and may cut them into other periods.
        self._reading = msgspec.structs.replace(station, files=Files())
        self._paths: dict[int, list[Path]] = defaultdict(list)
        self._stamps: dict[int, str] = defaultdict(str)
        self._said: set[str] = set()
        for path in station.layout.raw_files():
            if (end_ns := raw_file_end(path) or 0) <= now_ns:
                with contextlib.suppress(FileNotFoundError):  # pruned just now
                    status = path.stat()
                    self._paths[end_ns].append(path)
                    self._stamps[end_ns] += f"{status.st_size} {status.st_mtime_ns} "

    def pending(self, days: dict[int, Day], first_open_day: int) -> dict[int, Measured]:
        """Changed files and logbook entries count at any age, and settings within the window."""
        found = {}
        for end_ns in sorted(self._paths):
            done = days.get(day_of(end_ns), Day()).measured.get(end_ns)
            works = maintenance(self._station, end_ns - 2 * PERIOD_NS, end_ns + PERIOD_NS)
            inputs = digest(self._stamps[end_ns], self._stamps[end_ns + PERIOD_NS], works)
            before = self._stamps[end_ns - PERIOD_NS]
            if done and not self._still_holds(done, end_ns, inputs, before):
                done = None
            failures = done.failures if done else 0
            if 0 < failures < _ATTEMPTS:
                done = None
            if done and day_of(end_ns) < first_open_day:
                continue
            settings = settings_digest(self._station, end_ns)
            if not (done and done.settings == settings):
                found[end_ns] = Measured(inputs, before, settings, failures=failures)
        return found

    def _still_holds(self, done: Measured, end_ns: int, inputs: str, before: str) -> bool:
        """A file before it that has been pruned since is no change."""
        unchanged = done.inputs == inputs and before in ("", done.before)
        return unchanged and (bool(done.problem) or self._store.has_statistics(end_ns))

    def measure(self, pending: dict[int, Measured]) -> dict[int, Measured]:
        """Stores their statistics. A period that gives none costs the others nothing."""
        near = sorted({end_ns + step * PERIOD_NS for end_ns in pending for step in (-1, 0, 1)})
        paths = [path for end_ns in near for path in self._paths.get(end_ns, ()) if path.exists()]
        unread = OSError("its raw file has no wind or cannot be read.")
        outcomes: dict[int, Statistics | Exception] = dict.fromkeys(pending, unread)
        periods = (
            read_periods(paths, self._reading, margin=margin_s, report=self._warn) if paths else ()
        )
        for period, _ in periods:
            if period.end_ns in pending:
                outcomes[period.end_ns] = self._attempt(period)
        return {
            end_ns: self._keep(end_ns, pending[end_ns], outcome)
            for end_ns, outcome in outcomes.items()
        }

    def _attempt(self, period: Period) -> Statistics | Exception:
        try:
            return measure(period, self._station)
        except InputError as error:
            return error
        except Exception as error:
            log.exception("The period to %s cannot be measured", iso(period.end_ns))
            return error

    def _keep(self, end_ns: int, made: Measured, outcome: Statistics | Exception) -> Measured:
        if isinstance(outcome, Exception):
            self._warn(f"No fluxes for the period to {iso(end_ns)}: {outcome}")
            self._store.save_statistics(end_ns, None)
            failures = 0 if isinstance(outcome, InputError) else made.failures + 1
            return msgspec.structs.replace(made, problem=repr(outcome), failures=failures)
        self._store.save_statistics(end_ns, outcome)
        self._warn(*outcome.notes)
        channels = [(gas.instrument, gas.name) for gas in outcome.gases]
        return msgspec.structs.replace(made, channels=channels, failures=0)

    def _warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                log.warning("%s", message)
