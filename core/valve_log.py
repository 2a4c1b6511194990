"""What the valves did: every switch, for raw files, and every run, for the schedule and analysis.

Both logs keep stamps of both clocks, so that a step of the wall clock can be undone.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import msgspec

from towerd.core.frames import Stamp
from towerd.core.layout import Layout
from towerd.core.periods import PERIOD_NS, SECOND_NS, to_datetime
from towerd.core.station.valves import TestKind
from towerd.core.storage import read_entries

CLOSED, UNKNOWN = 0, -1  # an open valve is 1, or a rotary valve's position

RunKind = TestKind | Literal["manual"]


class Switch(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """From `stamp` on a valve is in `state`. A segment begins with the state of every valve."""

    stamp: Stamp
    valve: str
    state: int
    # The analysers that may be getting something other than their usual air. The log names
    # them, so that a later change of the station file does not alter the past.
    feeds: tuple[str, ...] = ()
    settling_s: float = 0.0  # flushing after a cylinder closes; purging after a level opens
    level: int = 0  # of a profile, from 1; 0 for a cylinder


class Opening(msgspec.Struct, frozen=True):
    valve: str
    opened: Stamp
    closed: Stamp
    purge: bool = False

    @property
    def seconds(self) -> float:
        return (self.closed.monotonic_ns - self.opened.monotonic_ns) / SECOND_NS


class Run(msgspec.Struct, frozen=True, kw_only=True):
    """A test or an opening by hand. It is logged before it begins, and again when it is over."""

    begun: Stamp
    valve: str
    kind: RunKind
    planned_s: float  # with flushing
    scheduled: bool = False
    openings: tuple[Opening, ...] = ()
    ended: Stamp | None = None
    interruption: str | None = None

    @property
    def id(self) -> int:
        return self.begun.wall_ns

    @property
    def completed(self) -> bool:
        return self.ended is not None and self.interruption is None


def monthly_file(folder: Path, time_ns: int) -> Path:
    return folder / f"{to_datetime(time_ns):%Y-%m}.jsonl"


def monthly_files(folder: Path, since_ns: int | None = None) -> list[Path]:
    first = monthly_file(folder, max(since_ns or 0, 0))
    return sorted(path for path in folder.glob("????-??.jsonl") if path >= first)


def _runs_folder(layout: Layout) -> Path:
    return layout.state / "valves" / "runs"


def run_file(layout: Layout, run: Run) -> Path:
    return monthly_file(_runs_folder(layout), run.id)


def runs(layout: Layout, since_ns: int | None = None) -> Iterator[Run]:
    """The last word on each run, oldest first."""
    for path in monthly_files(_runs_folder(layout), since_ns):
        latest = {run.id: run for run in read_entries(path, Run)}
        yield from (run for run in latest.values() if since_ns is None or run.id >= since_ns)


def segments(layout: Layout) -> list[Path]:
    """The files of switches in the order of writing, which no clock can upset."""
    return sorted((layout.state / "valves" / "switches").glob("[0-9]*_*_*_*.jsonl"))


def next_segment(layout: Layout, last: Path | None, stamp: Stamp) -> Path:
    number = int(last.name.partition("_")[0]) + 1 if last else 1
    name = f"{number:07}_{stamp.boot}_{stamp.monotonic_ns}_{stamp.wall_ns}.jsonl"
    return layout.state / "valves" / "switches" / name


def segment_start(path: Path) -> Stamp:
    return Stamp(*map(int, path.stem.split("_")[1:]))


def switches(
    layout: Layout, start_ns: int, end_ns: int, to_utc: Callable[[Stamp], int]
) -> list[Switch]:
    """In the order of writing: the switches of a span, and enough before it to know its start."""
    begun = [(to_utc(segment_start(path)), path) for path in segments(layout)]
    flushed_ns = start_ns - PERIOD_NS  # what closed before this has no effect on the span
    first_ns = max((time_ns for time_ns, _ in begun if time_ns <= flushed_ns), default=flushed_ns)
    paths = [path for time_ns, path in begun if first_ns <= time_ns < end_ns]
    return [switch for path in paths for switch in read_entries(path, Switch)]
