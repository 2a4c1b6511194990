"""Decides when a half-hour is over and which records belong to it.

It reads no clock and no socket, so a day of frames passes through it as fast as they are fed.
"""

from pathlib import Path

import numpy as np

from towerd.core.frames import Frame, Stamp
from towerd.core.periods import DAY_NS, PERIOD_NS, SECOND_NS, period_end
from towerd.core.station import Station
from towerd.daemon.archive.assemble import Share
from towerd.daemon.archive.collector import Collector
from towerd.daemon.archive.seals import Cursor
from towerd.daemon.archive.store import Store
from towerd.daemon.archive.timeline import (
    SMALL_STEP_NS,
    Offsets,
    Timed,
    keep_above,
    leading,
    rises,
    timed,
)

GRACE_NS = 15 * SECOND_NS  # outlasts the longest stall seen, and leaves 15 s for the fluxes
WARM_UP_NS = 120 * SECOND_NS
_WARM_UP_RECORDS = 50
_LONGEST_HOLD_NS = PERIOD_NS + 600 * SECOND_NS
_OLDEST_BACKLOG_NS = 2 * DAY_NS  # a followed file's older rows do not each make a raw file


class Archivist:
    def __init__(self, station: Station) -> None:
        self._store = Store(station)
        self._utc_offset_h = station.site.utc_offset_h
        self._cursors = self._store.cursors()
        self.offsets = Offsets()
        self.collectors = {
            name: Collector(settings, self._cursor(name).sealed)
            for name, settings in station.instruments.items()
            if settings.driver
        }

    def resume_frame(self, name: str) -> int:
        """Feed an instrument's frames from where a decoder can start before this one."""
        return self._cursor(name).warm_up_frame

    def sealed_until(self) -> int:
        """The time up to which the instrument that is least far on has been sealed."""
        floors = (self._cursor(name).floor_ns for name in self.collectors)
        return min((floor_ns for floor_ns in floors if floor_ns is not None), default=0)

    def feed(self, name: str, frame: Frame) -> None:
        self.offsets.observe(frame.stamp)
        self.collectors[name].feed(frame)

    def next_end(self) -> int | None:
        """The end of the earliest period that has unsealed records."""
        ends, stranded = [], []
        for name, collector in self.collectors.items():
            if collector.first_unsealed is None or collector.latest is None:
                continue
            time_ns = collector.first_unsealed.utc_ns(self.offsets.by_boot)
            floor_ns = self._cursor(name).floor_ns
            if floor_ns is not None and 0 < floor_ns - time_ns <= SMALL_STEP_NS:
                time_ns = floor_ns
            ends.append(period_end(time_ns))
            # After a boot with too early a date, other instruments' periods are always earlier.
            is_ahead = ends[-1] > collector.latest.stamp.utc_ns(self.offsets.by_boot)
            if is_ahead and collector.held_ns() > _LONGEST_HOLD_NS:
                stranded.append(ends[-1])
        return min(stranded or ends, default=None)

    def has_enough(self, name: str) -> bool:
        """Whether further frames of an instrument can wait until the next period is sealed."""
        collector, end_ns = self.collectors[name], self.next_end()
        if collector.latest is None or end_ns is None:
            return False
        beyond = collector.latest.stamp.utc_ns(self.offsets.by_boot) >= end_ns + GRACE_NS
        return beyond or collector.held_ns() > _LONGEST_HOLD_NS

    def is_due(self, now: Stamp) -> bool:
        """Whether the next period is over. The caller knows if frames are still on their way."""
        self.offsets.observe(now)
        end_ns = self.next_end()
        if end_ns is None:
            return False
        # After a boot with too early a date the wall clock may never reach that end.
        held_long = any(each.held_ns() > _LONGEST_HOLD_NS for each in self.collectors.values())
        return now.wall_ns >= end_ns + GRACE_NS or held_long

    def seal_next(self, now: Stamp) -> list[Path]:
        """Write the earliest open period, and add late records to the files that lack them."""
        end_ns = self.next_end()
        if end_ns is None:
            return []
        offsets_ns = dict(self.offsets.by_boot)
        all_timed = {
            name: timed(each, offsets_ns, self._utc_offset_h)
            for name, each in self.collectors.items()
        }
        by_period: dict[int, dict[str, Share]] = {}
        for name, records in all_timed.items():
            for share_end_ns, share in self._shares(name, records, end_ns).items():
                by_period.setdefault(share_end_ns, {})[name] = share

        paths = []
        for share_end_ns, shares in sorted(by_period.items()):
            cursors = self._cursors | {
                name: _cursor_after(share, end_ns) for name, share in shares.items()
            }
            path = self._store.commit(
                share_end_ns,
                shares,
                complete=now.wall_ns >= share_end_ns,
                offsets_ns=offsets_ns,
                cursors=cursors,
            )
            self._cursors = cursors
            for name, share in shares.items():
                self.collectors[name].mark_sealed(share.timed.batch.position(share.stop - 1))
            self._store.finish()
            paths.append(path)

        for name, records in all_timed.items():
            self._move_on(name, records, end_ns)
        return paths

    def _cursor(self, name: str) -> Cursor:
        return self._cursors.get(name, Cursor())

    def _shares(self, name: str, records: Timed, end_ns: int) -> dict[int, Share]:
        """An instrument's unsealed records up to `end_ns`, by the period that each belongs to."""
        cursor = self._cursor(name)
        first = records.batch.count_through(cursor.sealed)
        time_ns = records.time_ns[first:]
        moved = keep_above(records, slice(first, None), cursor.floor_ns)
        count = leading((time_ns < end_ns) & rises(time_ns))
        filed_ns = np.maximum(time_ns[:count], end_ns - _OLDEST_BACKLOG_NS)
        ends, starts = np.unique((filed_ns // PERIOD_NS + 1) * PERIOD_NS, return_index=True)
        edges = [*map(int, starts), count]
        return {
            int(end): Share(records, first + start, first + stop, max(min(moved, stop) - start, 0))
            for end, start, stop in zip(ends, edges, edges[1:], strict=False)
        }

    def _move_on(self, name: str, records: Timed, end_ns: int) -> None:
        cursor = self._cursor(name)
        sealed = records.batch.count_through(cursor.sealed)
        if sealed < len(records.batch) and records.time_ns[sealed] >= end_ns:
            # It may have arrived before the end and yet belong after it.
            self._cursors[name] = Cursor(cursor.sealed, cursor.warm_up_frame, end_ns)
        self.collectors[name].forget(_warm_up_start(records, sealed))


def _warm_up_start(records: Timed, sealed: int) -> int:
    if not sealed:
        return 0
    recent = np.abs(records.arrival_ns[:sealed] - records.arrival_ns[sealed - 1]) <= WARM_UP_NS
    return max(sealed - max(leading(recent[::-1]), _WARM_UP_RECORDS), 0)


def _cursor_after(share: Share, end_ns: int) -> Cursor:
    records, stop = share.timed, share.stop
    goes_on = stop < len(records.batch) and records.time_ns[stop] >= end_ns
    return Cursor(
        sealed=records.batch.position(stop - 1),
        warm_up_frame=records.batch.position(_warm_up_start(records, stop))[0],
        floor_ns=end_ns if goes_on else int(records.time_ns[stop - 1]) + 1,
    )
