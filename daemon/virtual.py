"""The daemon's recording in virtual time: the same journals and sealing, without the waiting."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

from towerd.core.frames import Kind, Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.daemon.archive.archivist import Archivist
from towerd.daemon.feed import JournalFeed
from towerd.daemon.locks import exclusive
from towerd.drivers.recorder import Recorder


class Arrival(Protocol):
    """What a driver would have read from its port."""

    @property
    def kind(self) -> Kind: ...
    @property
    def stamp(self) -> Stamp: ...
    @property
    def data(self) -> bytes: ...
    @property
    def arrival_ns(self) -> int: ...  # the true time, which only orders the instruments


def record(station: Station, arrivals: Mapping[str, Iterable[Arrival]]) -> Iterator[Path]:
    """Journal and seal each instrument's arrivals, yielding each raw file as it is written.

    The last period is written as it would be at a stop. A later call goes on from there.
    """
    with exclusive(station.layout, "daemon"), ExitStack() as stack:
        archivist = Archivist(station)
        recorders = {}
        for name in arrivals:
            feed = JournalFeed(station, name, archivist)
            while feed.has_stored:
                feed.feed_stored()
            recorders[name] = recorder = Recorder(station, name)
            stack.enter_context(closing(recorder.journal))
            recorder.reader = archivist.collectors[name].reader  # so that bytes are decoded once
        merged = heapq.merge(*(_named(name, each) for name, each in arrivals.items()))
        now, look_at_ns = None, 0
        for true_ns, name, arrival in merged:
            now = arrival.stamp
            for frame in recorders[name].append(arrival.kind, now, arrival.data):
                archivist.feed(name, frame)
            if true_ns >= look_at_ns:
                look_at_ns = true_ns + SECOND_NS
                while archivist.is_due(now):
                    yield from archivist.seal_next(now)
        if now is not None:
            for name, recorder in recorders.items():
                for frame in recorder.append(Kind.CLOSED, now, b"stopped"):
                    archivist.feed(name, frame)
            while archivist.next_end() is not None:
                yield from archivist.seal_next(now)


def _named(name: str, arrivals: Iterable[Arrival]) -> Iterator[tuple[int, str, Arrival]]:
    return ((arrival.arrival_ns, name, arrival) for arrival in arrivals)
