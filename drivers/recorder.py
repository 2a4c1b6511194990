"""Numbering, journalling and decoding of an instrument's bytes, whatever link they came over."""

from pathlib import Path

from towerd.core.frames import Frame, Kind, Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.drivers import journal
from towerd.drivers.journal_writer import JournalWriter
from towerd.drivers.reader import FrameReader
from towerd.drivers.registry import find_driver

# More than a power cut can tear off, so that no number already sent is used again.
_NUMBERS_BETWEEN_RUNS = 1_000_000
_CLOCK_STEP_NS = 30 * SECOND_NS


class Recorder:
    def __init__(self, station: Station, name: str, folder: Path | None = None) -> None:
        settings = station.instruments[name]
        folder = folder or station.layout.journal(name)
        self.driver = find_driver(settings.driver or "")
        self.reader = FrameReader(self.driver, settings)
        self.journal = JournalWriter(folder, round(station.data.buffer_mb * 2**20))
        last, position = journal.last_frame(folder), journal.last_frame(folder, Kind.POSITION)
        self.position = position.data if position else b""
        self.number = last.number if last else -1  # of the latest frame
        self._lowest_next: int | None = self.number + _NUMBERS_BETWEEN_RUNS
        self._segment_start: Stamp | None = None

    def append(self, kind: Kind, stamp: Stamp, data: bytes, position: bytes = b"") -> list[Frame]:
        """Journal the bytes. The frames must go to `reader` before the next segment begins."""
        entries = [(kind, data)]
        if position and position != self.position:
            entries.append((Kind.POSITION, position))
        if self.segment_is_over(stamp):
            self._segment_start = stamp
            carried = [(Kind.POSITION, self.position)] if self.position else []
            entries = [(Kind.CONTEXT, self.reader.context()), *carried, *entries]
        self.position = position or self.position
        if self._lowest_next is not None:
            # Counting from the clock keeps numbers rising even if the journal was deleted.
            self.number = max(self._lowest_next, stamp.wall_ns // 1000)
            self._lowest_next = None
        numbered = enumerate(entries, self.number + 1)
        frames = [Frame(number, entry[0], stamp, entry[1]) for number, entry in numbered]
        self.number = frames[-1].number
        self.journal.add(*frames)
        return frames

    def number_from(self, number: int) -> None:
        """Skip ahead, because the synchronizer remembers a frame later than the journal's last."""
        self._lowest_next = number + _NUMBERS_BETWEEN_RUNS
        self._segment_start = None

    def segment_is_over(self, stamp: Stamp) -> bool:
        start = self._segment_start
        return (
            start is None
            or stamp.monotonic_ns - start.monotonic_ns >= journal.SEGMENT_NS
            or abs(stamp.offset_ns - start.offset_ns) > _CLOCK_STEP_NS  # its name would mislead
        )
