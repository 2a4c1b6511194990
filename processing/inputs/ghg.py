"""The rows of a LI-COR .ghg archive, as its own metadata describes them."""

import numpy as np
from numpy.typing import NDArray

from towerd.core.periods import SECOND_NS, to_datetime
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.processing.inputs.ghg_metadata import Metadata
from towerd.processing.inputs.ghg_station import build_station
from towerd.processing.inputs.recording import Recording, record
from towerd.processing.inputs.table import Table
from towerd.processing.inputs.text.layout import Layout
from towerd.processing.inputs.text.rows import line_ends
from towerd.processing.inputs.unpack import Source

_CHECKSUM_WIDTH = 3


class Ghg:
    """Turns the rows of one .data file into recordings."""

    stamped = True

    def __init__(
        self, source: Source, layout: Layout, metadata: Metadata, station: Station | None
    ) -> None:
        self._source, self._layout, self._metadata = source, layout, metadata
        header = {row[0].rstrip(":").lower(): row[1] for row in layout.above if row[1:]}
        seconds = layout.typical[1]
        year = to_datetime(int(seconds[:10]) * SECOND_NS).year if seconds.isdecimal() else 2020
        self._built = build_station(metadata, header.get("timezone", ""), year, station)
        self.station = self._built.station

    def times(self, body: bytes, first_line: int) -> NDArray[np.int64]:
        return _times(self._table(body, first_line))

    def read(self, body: bytes, first_line: int) -> Recording:
        table = self._table(body, first_line)
        readings = [
            reading._replace(instrument=self._built.names[reading.instrument])
            for reading in self._metadata.readings(len(table.names))
        ]
        stamps = [table.position("Seconds"), table.position("Nanoseconds")]
        table.load(numbers=[*stamps, *(reading.position for reading in readings)])
        recording = record(table, _times(table), readings, self._built.station)
        recording.alignment = self._metadata.alignment
        recording.notes += self._built.warnings
        return recording

    def _table(self, body: bytes, first_line: int) -> Table:
        checked = self._layout.names[-1].upper() == "CHK" and self._layout.separator == "\t"
        sound, rejected = without_bad_checksums(body) if checked else (body, 0)
        problem = f"{rejected} rows fail their checksum; left out"
        if rejected and rejected > len(body.splitlines()) / 2:
            checked, problem = False, "it seems to have been edited, so its checksums are not used"
        body = sound if checked else body
        layout = self._layout._replace(first_line=first_line)
        table = Table(body, layout, str(self._source.path), logged=True, checked=checked)
        if rejected:
            table.notes.append(f"{table.origin}: {problem}.")
        return table


def _times(table: Table) -> NDArray[np.int64]:
    """The local Date and Time columns may keep summer time; these two are UTC."""
    seconds, nanoseconds = table.numbers("Seconds"), table.numbers("Nanoseconds")
    real = (seconds > 0) & (seconds < 2**32) & (nanoseconds >= 0) & (nanoseconds < SECOND_NS)
    time = np.full(len(real), NO_TIME)
    time[real] = seconds[real].astype(np.int64) * SECOND_NS + nanoseconds[real].astype(np.int64)
    return time


def without_bad_checksums(body: bytes) -> tuple[bytes, int]:
    """The sound rows, and how many were not. CHK sums a row's bytes before it, modulo 256."""
    body = body.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in body else body
    body = body if body.endswith(b"\n") else body + b"\n"
    content = np.frombuffer(body, np.uint8)
    ends = line_ends(content)
    starts = np.concatenate([[0], ends[:-1] + 1])
    before = np.add.reduceat(content, starts, dtype=np.uint8).astype(np.int64) - ord("\n")
    stated = np.zeros(len(ends), np.int64)
    in_checksum = np.ones(len(ends), bool)
    for place in range(_CHECKSUM_WIDTH):  # from the last digit to the tab
        byte = content[np.maximum(ends - 1 - place, 0)].astype(np.int64)
        in_checksum &= byte != ord("\t")
        before -= byte * in_checksum
        stated += (byte - ord("0")) * 10**place * (in_checksum & (byte != ord(" ")))
    sound = (before % 256 == stated) | (starts == ends)
    if sound.all():
        return body, 0
    kept = np.repeat(sound, ends + 1 - starts)
    kept[ends] = True  # so that lines keep their numbers
    return content[kept].tobytes(), int((~sound).sum())
