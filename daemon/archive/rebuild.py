"""Remaking raw files from the journals, as after a decoder or a setting was mended."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError, NewerFormatError
from towerd.core.periods import PERIOD_NS, SECOND_NS, period_end
from towerd.core.rawfile import RawPeriod, encode_raw, read_raw
from towerd.core.station import Station
from towerd.core.storage import write_atomically
from towerd.daemon.archive.assemble import Share, assemble, rising_share
from towerd.daemon.archive.replay import replay
from towerd.daemon.archive.seals import Seal, Seals, Span, sha256_of, write_checksum
from towerd.daemon.archive.timeline import Timed, keep_above
from towerd.daemon.clock_log import quality
from towerd.drivers import journal

# Two fits of a clock can put a record on different sides of a period's edge.
_EDGE_NS = SECOND_NS // 10


class Outcome(NamedTuple):
    path: Path
    records: int
    refusal: str | None = None


def journalled_ends(station: Station) -> list[int]:
    """The ends of the periods that the journals can have data of."""
    ends = {seal.end_ns for seal in Seals(station.layout).names()}
    for name in station.instruments:
        for segment in journal.segments(station.layout.journal(name)):
            ends |= {period_end(segment.started_ns + ns) for ns in (0, journal.SEGMENT_NS)}
    return sorted(ends)


class Rebuilder:
    def __init__(self, station: Station, out: Path | None = None, force: bool = False) -> None:
        """Files go into the folder `out` if it is given, and else replace those in the archive."""
        self._station, self._layout, self._out, self._force = station, station.layout, out, force
        self._store = Seals(self._layout)
        self._seals = self._store.intact()

    def rebuild(self, end_ns: int) -> Iterator[Outcome]:
        """Each part of a period of which the journals hold records."""
        files = {seal.file for seal in self._seals if seal.end_ns == end_ns}
        for path in sorted(self._layout.raw / file for file in files) or [
            self._layout.raw_file(end_ns)
        ]:
            if outcome := self._rebuild_file(path, end_ns):
                yield outcome

    def _rebuild_file(self, path: Path, end_ns: int) -> Outcome | None:
        own = [seal for seal in self._seals if self._layout.raw / seal.file == path]
        span_ns = (end_ns - PERIOD_NS, end_ns)
        frames = {
            name: [p[0] for span in _spans(own, name) for p in (span.first, span.last)]
            for name in self._station.instruments
        }
        sealed_with = {boot: ns for seal in own for boot, ns in seal.offsets_ns.items()}
        all_timed, offsets_ns = replay(self._station, span_ns, frames, sealed_with)
        shares = {
            name: share
            for name, records in all_timed.items()
            if (share := self._share(name, records, span_ns, own))
        }
        if not shares:
            return Outcome(path, 0, "the journals no longer hold it") if own else None
        period = assemble(self._station, span_ns, shares, offsets_ns)
        failure = period.info["seal"].get("marking_failure")
        if failure and path.exists() and not (self._force or self._out):
            return Outcome(path, 0, f"its valve states cannot be read: {failure}")
        period.info["seal"] |= {"complete": time.time_ns() >= end_ns, "rebuilt": True}
        period.info["host_clock"] = (
            own[-1].host_clock if own else quality(self._layout, span_ns, offsets_ns)
        )
        records = sum(share.stop - share.start for share in shares.values())
        if self._out is not None:
            path = self._out / path.relative_to(self._layout.raw)
            write_atomically(path, encode_raw(period))
            write_checksum(path, sha256_of(path))
            return Outcome(path, records)
        with self._store.writing():
            refusal = self._replace(path, period, shares, offsets_ns, len(own))
        return Outcome(path, records, refusal)

    def _share(
        self, name: str, records: Timed, span_ns: tuple[int, int], own: list[Seal]
    ) -> Share | None:
        """What the file's seals name, and whatever else of its time no other file has."""
        start_ns, end_ns = span_ns
        follows_a_file = any(s.end_ns == start_ns and name in s.spans for s in self._seals)
        earliest_ns = start_ns - (_EDGE_NS if follows_a_file else 0)
        chosen = (records.time_ns >= earliest_ns) & (records.time_ns < end_ns)
        chosen &= ~_within(records, _spans(self._seals, name))
        if self._out is None:  # the daemon is yet to seal the rest, and would then have it twice
            cursor = self._seals[-1].cursors.get(name) if self._seals else None
            chosen[records.batch.count_through(cursor.sealed) if cursor else 0 :] = False
        chosen |= _within(records, _spans(own, name))
        if not chosen.any():
            return None
        share = rising_share(records, np.flatnonzero(chosen))
        return share._replace(moved=keep_above(records, slice(share.start, share.stop), start_ns))

    def _replace(
        self,
        path: Path,
        period: RawPeriod,
        shares: dict[str, Share],
        offsets_ns: dict[int, int],
        seals_read: int,
    ) -> str | None:
        latest = self._store.latest()
        if len(self._store.intact(path)) != seals_read:
            return "the daemon changed it meanwhile; run this again"
        if not self._force and (loss := _loss(path, period)):
            return loss
        seal = self._store.commit(
            path,
            encode_raw(period),
            end_ns=period.end_ns,
            spans={name: share.span() for name, share in shares.items()},
            offsets_ns=offsets_ns,
            cursors=latest.cursors if latest else {},
            host_clock=period.info["host_clock"],
        )
        self._store.finish()
        self._seals.append(seal)
        return None


def _spans(seals: list[Seal], name: str) -> list[Span]:
    return [seal.spans[name] for seal in seals if name in seal.spans]


def _within(records: Timed, spans: list[Span]) -> NDArray[np.bool_]:
    batch = records.batch
    inside = np.zeros(len(batch), bool)
    for span in spans if len(batch) else []:
        if span.first <= batch.position(-1) and span.last >= batch.position(0):
            before = batch.count_through((span.first[0], span.first[1] - 1))
            inside[before : batch.count_through(span.last)] = True
    return inside


def _loss(path: Path, rebuilt: RawPeriod) -> str | None:
    try:
        instruments = read_raw(path, ["time"]).instruments
    except NewerFormatError:
        raise
    except InputError:  # missing or damaged: anything is better
        return None
    for name, stream in instruments.items():
        had, new = len(stream.columns["time"]), rebuilt.instruments.get(name)
        if (has := len(new.columns["time"]) if new else 0) < had:
            return (
                f"it has {had} records of {name}, but the journals give only {has}; "
                "--force replaces it all the same"
            )
    return None
