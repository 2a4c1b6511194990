"""The keeper's process: the second copy, pruning, and watch over the disk and the host clock."""

import logging
import shutil
import threading
import time
from collections.abc import Callable

import msgspec

from towerd.core.errors import TowerdError
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.station import Station
from towerd.core.status import KeeperStatus
from towerd.daemon import clock_log
from towerd.daemon.archive.copies import Copier
from towerd.daemon.archive.pruning import prune_journals, prune_raw_files
from towerd.daemon.archive.seals import Seals
from towerd.daemon.part import Part
from towerd.daemon.timing.host import HostClock, HostTime

log = logging.getLogger(__name__)

_PATIENCE_S = 60.0
_CLOCK_INTERVAL_S = 60.0
_TIDY_INTERVAL_S = 60.0
_RAW_RULE_INTERVAL_S = 6 * 3600.0
_KEEP_DAYS_WHEN_LOW = 1.0


def main(part: Part) -> None:
    keeper = Keeper(part.station)

    def repeat(job: Callable[[], None], interval_s: float, on_news: bool) -> None:
        while not part.stopping:
            news, until = keeper.news(), time.monotonic() + interval_s
            job()
            while not part.stopping and time.monotonic() < until:
                if on_news and keeper.news() != news:
                    break
                time.sleep(1)

    # Each has a thread, as a dead network mount or time server must not silence the disk alarm.
    jobs = [(keeper.tidy, _TIDY_INTERVAL_S, True), (keeper.measure_clock, _CLOCK_INTERVAL_S, False)]
    threads = [threading.Thread(target=repeat, args=job, daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    while not part.stopping:
        if not all(thread.is_alive() for thread in threads) and not part.stopping:
            raise TowerdError("One of the keeper's jobs failed.")
        part.beat(_PATIENCE_S)
        part.post("keeper", keeper.status())
        part.sleep(1)


class Keeper:
    def __init__(self, station: Station) -> None:
        self._station, self._layout = station, station.layout
        self._copier = Copier(station)
        self._clock = HostClock(station.time.ntp_servers)
        self._host_time: HostTime | None = None
        self._archive_fault: str | None = None
        self._daily_bytes: float | None = None
        self._raw_rule_at = 0.0

    def news(self) -> int:
        return self._layout.news.stat().st_mtime_ns if self._layout.news.exists() else 0

    def tidy(self) -> None:
        faults = []
        # Pruning must go on when a full disk fails the copying.
        for job in (self._copier.catch_up, self._prune, self._check_seals, self._measure_growth):
            try:
                faults.append(job())
            except (OSError, TowerdError) as error:
                faults.append(f"The archive cannot be tended: {error}")
        fault = next(filter(None, faults), None)
        if fault and fault != self._archive_fault:
            log.error("%s", fault)
        self._archive_fault = fault

    def measure_clock(self) -> None:
        self._host_time = self._clock.measure()
        try:
            clock_log.note(self._layout, self._host_time)
        except OSError as error:
            log.warning("The host clock's state cannot be stored: %s", error.strerror)

    def status(self) -> KeeperStatus:
        disk, data = shutil.disk_usage(self._layout.root), self._station.data
        days_left = disk.free / self._daily_bytes if self._daily_bytes else None
        faults = {"copy": self._copier.fault, "archive": self._archive_fault}
        if self._is_nearly_full() or (days_left is not None and days_left < data.low_disk_days):
            faults["disk_low"] = (
                f"Only {disk.free / 1e9:.1f} GB are free in {self._layout.root}. "
                "Move old raw files away, or lower data.keep_journal_days."
            )
        return KeeperStatus(
            disk_free_bytes=disk.free,
            disk_total_bytes=disk.total,
            disk_days_left=days_left,
            copy_backlog=self._copier.backlog,
            host_clock=msgspec.to_builtins(self._host_time) or {},
            faults={name: text for name, text in faults.items() if text},
        )

    def _is_nearly_full(self) -> bool:
        return shutil.disk_usage(self._layout.root).free < self._station.data.low_disk_gb * 1e9

    def _prune(self) -> str | None:
        if time.monotonic() >= self._raw_rule_at:
            self._raw_rule_at = time.monotonic() + _RAW_RULE_INTERVAL_S
            prune_raw_files(self._station, self._copier, time.time_ns())
        keep_days = self._station.data.keep_journal_days
        # New data are worth more than the means to rebuild old files.
        if is_urgent := self._is_nearly_full():
            keep_days = min(keep_days, _KEEP_DAYS_WHEN_LOW)
        return prune_journals(
            self._station, self._copier, time.time_ns(), keep_days, is_urgent=is_urgent
        )

    def _check_seals(self) -> str | None:
        seals = Seals(self._layout)
        for named in seals.names()[-4:]:
            if seals.read(named.path) is None:
                return (
                    f"{named.path} is damaged, so the records of {named.file} may also be in a "
                    "further part. The disk may be failing: check it, and run `towerd verify`."
                )
        return None

    def _measure_growth(self) -> None:
        """Only raw files pile up; the journals give way when the disk is nearly full."""
        files = {self._layout.raw / named.file for named in Seals(self._layout).names()[-4:]}
        sizes = [file.stat().st_size for file in files if file.exists()]
        self._daily_bytes = max(sizes) * DAY_NS / PERIOD_NS if sizes else None
