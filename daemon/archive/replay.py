"""Reading a span of time back from the journals."""

from collections.abc import Iterable
from pathlib import Path

from towerd.core.frames import Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.daemon.archive.archivist import GRACE_NS, WARM_UP_NS
from towerd.daemon.archive.collector import Collector
from towerd.daemon.archive.timeline import Offsets, Timed, timed
from towerd.drivers import journal

_NAME_ROUNDING_NS = 120 * SECOND_NS


def replay(
    station: Station,
    span_ns: tuple[int, int],
    frames: dict[str, list[int]] | None = None,
    offsets_ns: dict[int, int] | None = None,
) -> tuple[dict[str, Timed], dict[int, int]]:
    """Each instrument's records in and around a span, and the clock offsets that date them.

    `frames` are numbers known to belong to it, and `offsets_ns` the offsets that it was sealed
    with: the wall clock may have said something else when those frames arrived.
    """
    offsets, collectors = Offsets(), {}
    window_ns = (span_ns[0] - WARM_UP_NS, span_ns[1] + GRACE_NS)
    for name, settings in station.instruments.items():
        if settings.driver:
            collectors[name] = Collector(settings)
            folder, known = station.layout.journal(name), (frames or {}).get(name, [])
            _feed(collectors[name], folder, window_ns, known, offsets)
    offsets_ns = offsets.by_boot | (offsets_ns or {})
    zone_h = station.site.utc_offset_h
    return {name: timed(each, offsets_ns, zone_h) for name, each in collectors.items()}, offsets_ns


def _feed(
    collector: Collector, folder: Path, window_ns: tuple[int, int], known: list[int], seen: Offsets
) -> None:
    found = journal.segments(folder)
    if known:
        numbers = [max(_holding(found, min(known)) - 1, 0), _holding(found, max(known)) + 1]
        runs = [range(numbers[0], min(numbers[1] + 1, len(found)))]
    else:
        runs = _runs(index for index, each in enumerate(found) if _touches(each, window_ns))
    for run in filter(None, runs):
        beyond = found[run.stop].first_number if run.stop < len(found) else None
        for frame in journal.read_for_decoder(folder, found[run.start].first_number):
            if beyond is not None and frame.number >= beyond:
                break
            past = frame.number > max(known, default=-1) and _after(frame.stamp, seen, window_ns)
            seen.observe(frame.stamp)
            collector.feed(frame)
            if past:
                break


def _after(stamp: Stamp, seen: Offsets, window_ns: tuple[int, int]) -> bool:
    return min(stamp.wall_ns, stamp.utc_ns(seen.by_boot)) >= window_ns[1]


def _holding(found: list[journal.Segment], number: int) -> int:
    return sum(segment.first_number <= number for segment in found) - 1


def _touches(segment: journal.Segment, window_ns: tuple[int, int]) -> bool:
    latest_ns = segment.started_ns + journal.SEGMENT_NS + _NAME_ROUNDING_NS
    return segment.started_ns <= window_ns[1] and latest_ns >= window_ns[0]


def _runs(indices: Iterable[int]) -> list[range]:
    runs: list[range] = []
    for index in indices:
        start = runs.pop().start if runs and runs[-1].stop == index else index
        runs.append(range(start, index + 1))
    return runs
