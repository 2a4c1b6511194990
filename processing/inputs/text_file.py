"""A text file of raw data, read in pieces of whole lines so that its size does not matter."""

from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.core.station.files import Files
from towerd.processing.inputs.delimited import Delimited, Share
from towerd.processing.inputs.ghg import Ghg
from towerd.processing.inputs.ghg_metadata import Metadata
from towerd.processing.inputs.recording import Recording
from towerd.processing.inputs.slow import slow_step_ns
from towerd.processing.inputs.text.encoding import find_encoding, to_utf8
from towerd.processing.inputs.text.layout import find_layout
from towerd.processing.inputs.unpack import MEGABYTE, Source, Stream

PIECE_BYTES = 20 * MEGABYTE

_HEAD_BYTES = 1 << 15
_LONGEST_GAP_NS = 300 * SECOND_NS

Span = tuple[int, int]  # the times of a first and a last row


class Extent(NamedTuple):
    """Whole lines of an unpacked file."""

    offset: int = 0
    length: int | None = None  # None: to the end
    first_line: int = 1
    share: Share | None = None
    slow: bool = False


class TextFile:
    def __init__(self, source: Source, station: Station | None) -> None:
        self._source = source
        self._limit_mb = (station.files if station else Files()).max_unpacked_mb
        self._stream = Stream(source, self._limit_mb)
        try:
            self._read_head(station)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._stream.close()

    def _read_head(self, station: Station | None) -> None:
        head = self._stream.read(_HEAD_BYTES)
        self._encoding = find_encoding(head, self._source)
        self._line_end = ("\n" if b"\n" in head else "\r").encode(self._encoding)
        whole = head if len(head) < _HEAD_BYTES else head[: self._last_line_end(head)]
        content = to_utf8(whole, self._encoding)
        self._layout = layout = find_layout(content, self._source)
        self._header, body = content[: layout.start], content[layout.start :]
        self._plain_header = self._encoding == "utf-8" and head.startswith(content)
        self._first_rows = b"".join(body.splitlines(keepends=True)[:40])
        self._estimated_rows = len(body.splitlines()) * self._stream.size / len(whole)
        self._estimated_rows *= len(content) / len(body) if len(head) == _HEAD_BYTES else 1
        self._kind: Ghg | Delimited
        self.position: tuple[float, float] | None = None
        if metadata := self._metadata():
            self._kind = Ghg(self._source, layout, metadata, station)
            site = self._kind.station.site
            self.position = (site.latitude, site.longitude) if site.latitude else None
        elif station is None:
            raise InputError(
                f"{self._source} does not describe its own site. Give a station file with "
                "--station; `towerd init` writes one."
            )
        else:
            self._kind = Delimited(self._source, layout, station, self._first_rows)

    def _metadata(self) -> Metadata | None:
        """LI-COR's description of a .data file, which lies beside it, packed or not."""
        path, members = self._source
        labelled = self._layout.names[0].upper() == "DATAH"
        if not labelled or not self._source.name.lower().endswith(".data"):
            return None
        if members:
            member = str(PurePosixPath(members[-1]).with_suffix(".metadata"))
            source = Source(path, (*members[:-1], member))
        elif not (source := Source(path.with_suffix(".metadata"))).path.exists():
            return None
        with Stream(source, self._limit_mb) as stream:
            content = stream.read(MEGABYTE)
        text = to_utf8(content, find_encoding(content, source)).decode()
        return Metadata(text.replace("\r", "\n"), str(path))

    def survey(self) -> Iterator[tuple[Extent, tuple[Span, ...]]]:
        """The pieces, and when each has rows. For a file of one piece that is an estimate."""
        if isinstance(self._kind, Delimited) and not self._kind.stamped:
            yield from self._counted_pieces(self._kind)
        elif self._stream.size <= PIECE_BYTES and (span := self._estimated_span()):
            yield Extent(), (span,)
        else:
            for extent, content in self._pieces():
                time = self._kind.times(*self._body(extent, content))
                time = time[time != NO_TIME]
                if step := slow_step_ns(time):
                    whole = int(time.min()) - step, int(time.max()) + step
                    yield extent._replace(slow=True), (whole,)
                else:
                    yield extent, spans(time)

    def read(self, extent: Extent) -> Recording:
        if extent.length:
            content = self._stream.read(extent.length, extent.offset)
        elif self._plain_header:  # passing over it saves a copy of all the rest
            extent = Extent(len(self._header), None, self._layout.first_line)
            content = self._stream.read_from(extent.offset)
        else:
            content = self._stream.read_from(0)
        body, first_line = self._body(extent, content)
        del content
        if isinstance(self._kind, Ghg):
            return self._kind.read(body, first_line)
        return self._kind.read(body, first_line, extent.share)

    def _counted_pieces(self, kind: Delimited) -> Iterator[tuple[Extent, tuple[Span, ...]]]:
        small = self._stream.size <= PIECE_BYTES
        counts = {Extent(): round(1.1 * self._estimated_rows)}
        if not small:
            counts = {e: kind.count(*self._body(e, content)) for e, content in self._pieces()}
        first, total = 0, sum(counts.values())
        start_ns, step_ns = kind.start_ns(total), SECOND_NS / kind.rate_hz()
        for extent, rows in counts.items():
            span = start_ns + round(first * step_ns), start_ns + round((first + rows) * step_ns)
            yield extent._replace(share=None if small else Share(first, total)), (span,)
            first += rows

    def _estimated_span(self) -> Span | None:
        try:
            time = self._kind.times(self._first_rows, self._layout.first_line)
        except InputError:  # the other rows may be sound, or settle what is ambiguous
            return None
        time = time[time != NO_TIME]
        if len(time) < 10 or not 0 < (step := np.median(np.diff(time))) <= SECOND_NS:
            return None
        first = int(time[time > np.median(time) - 100 * step].min())
        return first, first + int(1.1 * step * (self._estimated_rows + len(time)))

    def _pieces(self) -> Iterator[tuple[Extent, bytes]]:
        offset, line = 0, 1
        content = self._stream.read(PIECE_BYTES, 0)
        while following := self._stream.read(PIECE_BYTES // 2):
            if len(following) < PIECE_BYTES // 20:
                content += following  # too few rows to stand alone
                continue
            length = self._last_line_end(content)
            yield Extent(offset, length, line), content[:length]
            offset, line = offset + length, line + content.count(self._line_end)
            content = content[length:] + following
        yield Extent(offset, len(content), line), content

    def _last_line_end(self, content: bytes) -> int:
        if self._line_end not in content:
            raise InputError(f"{self._source} is corrupt, or not a table: its lines do not end.")
        return content.rfind(self._line_end) + len(self._line_end)

    def _body(self, extent: Extent, content: bytes) -> tuple[bytes, int]:
        """The rows in UTF-8, and the number of their first line."""
        content = to_utf8(content, self._encoding)
        if extent.offset:
            return content, extent.first_line
        if not content.startswith(self._header):  # a byte further down showed another code page
            self._header = content[: find_layout(content, self._source).start]
        return content[len(self._header) :], self._layout.first_line


def spans(time: NDArray[np.int64]) -> tuple[Span, ...]:
    """When there are rows. A stray stamp years away must not claim all the time between."""
    if not len(time):
        return ()
    time = time if (np.diff(time) >= 0).all() else np.sort(time)
    breaks = np.flatnonzero(np.diff(time) > _LONGEST_GAP_NS)
    firsts, lasts = time[np.r_[0, breaks + 1]], time[np.r_[breaks, len(time) - 1]]
    return tuple(zip(firsts.tolist(), lasts.tolist(), strict=True))
