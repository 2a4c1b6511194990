"""One instrument's records, decoded as their frames come and held compactly until sealed."""

from array import array
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from towerd.core.frames import Frame, Stamp
from towerd.core.rawfile import NO_TIME
from towerd.core.station.instrument import Instrument
from towerd.daemon.archive.seals import START, Position
from towerd.drivers.driver import Record
from towerd.drivers.reader import FrameReader
from towerd.drivers.registry import find_driver

# What is known of each record beside its values.
_FACT_NAMES = (
    *("frame", "offset", "boot", "arrival_ns", "earlier_read_ns", "bytes_after", "record_bytes"),
    *("clock_ns", "counter", "cycle", "flags", "reopened"),
)
FACTS = np.dtype([(name, np.int64) for name in _FACT_NAMES])
_FRAMES_A_RECORD_MAY_BE_HELD = 20_000
_LONGEST_CLOCK_NS = 2**63


@dataclass
class Batch:
    """Records as columns."""

    facts: NDArray[np.void]
    values: dict[str, NDArray[np.float64]]

    def __len__(self) -> int:
        return len(self.facts)

    def position(self, index: int) -> Position:
        return int(self.facts["frame"][index]), int(self.facts["offset"][index])

    def count_through(self, position: Position) -> int:
        """How many of the records end at or before `position`."""
        frame, offset = self.facts["frame"], self.facts["offset"]
        within = (frame == position[0]) & (offset <= position[1])
        return int(np.count_nonzero((frame < position[0]) | within))


class Collector:
    def __init__(self, settings: Instrument, sealed: Position = START) -> None:
        self.settings = settings
        self.driver = find_driver(settings.driver or "")
        self.reader = FrameReader(self.driver, settings)
        self.sealed = sealed  # records up to here are held only to fit the clock
        self.first_unsealed: Stamp | None = None
        self.latest: Frame | None = None
        self._boot_ns = 0  # when the first frame of the latest boot came
        self._facts = array("q")
        # Records with the same value names share a table: their indices and their values.
        self._tables: dict[tuple[str, ...], tuple[array[int], array[float]]] = {}
        self._count = 0
        self._is_lent = False  # arrays cannot grow while a batch looks into them
        self._frame_ends: list[int] = []
        # Each read's number, the bytes before it, its arrival and that of the read before it.
        self._frames: list[tuple[int, int, Stamp, int]] = []
        self._previous_end = 0
        self._breaks = [0]

    def __len__(self) -> int:
        return self._count

    def feed(self, frame: Frame) -> None:
        reader = self.reader
        fed_before, break_before = reader.fed_bytes, reader.break_at
        records = reader.read(frame)
        if self.latest is None or self.latest.stamp.boot != frame.stamp.boot:
            self._boot_ns = frame.stamp.monotonic_ns
        self.latest = frame
        if reader.break_at != break_before:
            self._breaks.append(reader.break_at)
        if reader.fed_bytes > fed_before:
            self._frame_ends.append(reader.fed_bytes)
            earlier = self._frames[-1][2] if self._frames else frame.stamp
            self._frames.append((frame.number, fed_before, frame.stamp, earlier.monotonic_ns))
        if records and self._is_lent:
            self.forget(0)
        for record in records:
            self._add(record)
        if len(self._frames) > 2 * _FRAMES_A_RECORD_MAY_BE_HELD:
            self._forget_frames(_FRAMES_A_RECORD_MAY_BE_HELD)

    def batch(self) -> Batch:
        """All that is held, to read. Copying it would double the daemon's largest store."""
        self._is_lent = True
        values: dict[str, NDArray[np.float64]] = {}
        for names, (rows, numbers) in self._tables.items():
            table = np.frombuffer(numbers).reshape(len(rows), len(names))
            if len(rows) == self._count:
                values = dict(zip(names, table.T, strict=True))
                break
            for name, column in zip(names, table.T, strict=True):
                if name not in values:
                    values[name] = np.full(self._count, np.nan)
                values[name][np.frombuffer(rows, np.int64)] = column
        return Batch(np.frombuffer(self._facts, FACTS), values)

    def held_ns(self) -> int:
        """For how long unsealed records of the latest boot have waited."""
        first, latest = self.first_unsealed, self.latest
        if first is None or latest is None:
            return 0
        same_boot = first.boot == latest.stamp.boot
        return latest.stamp.monotonic_ns - (first.monotonic_ns if same_boot else self._boot_ns)

    def mark_sealed(self, position: Position) -> None:
        self.sealed = position
        batch = Batch(np.frombuffer(self._facts, FACTS), {})
        self.first_unsealed = None
        if (sealed := batch.count_through(position)) < len(batch):
            first = batch.facts[sealed]
            self.first_unsealed = Stamp(int(first["boot"]), int(first["arrival_ns"]), 0)

    def forget(self, keep_from: int) -> None:
        """Drop the records before an index."""
        self._facts = self._facts[keep_from * len(_FACT_NAMES) :]
        self._count -= keep_from
        self._is_lent = False
        tables, self._tables = self._tables, {}
        for names, (rows, numbers) in tables.items():
            cut = bisect_left(rows, keep_from)
            if cut < len(rows):
                kept = array("q", (row - keep_from for row in rows[cut:]))
                self._tables[names] = (kept, numbers[cut * len(names) :])

    def _add(self, record: Record) -> None:
        index = min(bisect_left(self._frame_ends, record.end), len(self._frames) - 1)
        number, fed_before, stamp, earlier_ns = self._frames[index]
        reopened = False
        while self._breaks and self._breaks[0] < record.end:
            reopened = True
            self._previous_end = max(self._previous_end, self._breaks.pop(0))
        clock_ns = record.clock_ns
        self._facts.extend(
            (
                *(number, record.end - fed_before, stamp.boot, stamp.monotonic_ns, earlier_ns),
                *(self._frame_ends[index] - record.end, record.end - self._previous_end),
                NO_TIME if clock_ns is None or abs(clock_ns) >= _LONGEST_CLOCK_NS else clock_ns,
                -1 if record.counter is None else record.counter,
                *(record.cycle, record.flags, reopened),
            )
        )
        names = tuple(record.values)
        if names not in self._tables:
            self._tables[names] = (array("q"), array("d"))
        rows, numbers = self._tables[names]
        rows.append(self._count)
        numbers.extend(record.values.values())
        self._count += 1
        self._previous_end = record.end
        if self.first_unsealed is None and (number, record.end - fed_before) > self.sealed:
            self.first_unsealed = stamp
        if index > 100:
            self._forget_frames(index)

    def _forget_frames(self, count: int) -> None:
        del self._frames[:count], self._frame_ends[:count]
