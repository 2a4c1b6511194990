"""Reading a journal: an instrument's frames, in checksummed segments of at most ten minutes."""

import contextlib
import errno
import logging
import re
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from towerd.core.errors import require_format
from towerd.core.frames import Frame, Kind, Stamp
from towerd.core.periods import SECOND_NS, compact, from_compact

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
HEADER = b"towerd-journal %d\n" % FORMAT_VERSION
SEGMENT_NS = 600 * SECOND_NS

_MARK = b"\xf7\x1e"
_PREFIX = struct.Struct("<2sII")  # mark, then the body's length and CRC-32
_BODY = struct.Struct("<QBIqq")  # number, kind, boot, monotonic, wall; then the data
_NAME = re.compile(r"(\d{20})_(\d{12})\.journal")
_KINDS = list(Kind)
_BLOCK_BYTES = 4096


class Segment(NamedTuple):
    first_number: int
    started_ns: int  # by the wall clock, cut to the minute
    path: Path


def segment_name(first: Frame) -> str:
    return f"{first.number:020d}_{compact(first.stamp.wall_ns)}.journal"


def encode_entry(frame: Frame) -> bytes:
    stamp = frame.stamp
    body = _BODY.pack(frame.number, frame.kind, stamp.boot, stamp.monotonic_ns, stamp.wall_ns)
    body += frame.data
    return _PREFIX.pack(_MARK, len(body), zlib.crc32(body)) + body


def segments(folder: Path) -> list[Segment]:
    """In the order written, whatever the wall clock did."""
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.glob("*.journal"))
    return sorted(Segment(int(m[1]), from_compact(m[2]), path) for m, path in matches if m)


def read_segment(path: Path, limit: int = -1) -> Iterator[Frame]:
    """Every intact frame in the first `limit` bytes. Damage costs only the frames it touches."""
    try:
        content = _readable_bytes(path, limit)
    except FileNotFoundError:  # pruned since it was listed
        return
    if header := re.match(rb"towerd-journal (\d+)\n", content):
        require_format(path, int(header[1]), FORMAT_VERSION)
    at, latest = 0, -1
    while 0 <= (at := content.find(_MARK, at)) <= len(content) - _PREFIX.size:
        _, length, checksum = _PREFIX.unpack_from(content, at)
        start = at + _PREFIX.size
        fits = _BODY.size <= length <= len(content) - start
        if not fits or zlib.crc32(body := content[start : start + length]) != checksum:
            at += 1
            continue
        number, kind, *stamp = _BODY.unpack_from(body)
        if number > latest:
            latest = number
            yield Frame(number, _KINDS[kind], Stamp(*stamp), body[_BODY.size :])
        at = start + length


def first_frame(segment: Segment) -> Frame | None:
    return next(read_segment(segment.path, 1 << 16), None)


def read_after(folder: Path, number: int) -> Iterator[Frame]:
    """The frames that follow frame `number`."""
    found = segments(folder)
    return _read(found[_index_of(found, number + 1) :], number)


def read_for_decoder(folder: Path, number: int) -> Iterator[Frame]:
    """The frames from the last point before frame `number` at which a decoder can start."""
    found = segments(folder)
    index = _index_of(found, number)
    while index > 0 and not _starts_with_context(found[index]):
        index -= 1
    return _read(found[index:], -1)


def last_frame(folder: Path, kind: Kind | None = None) -> Frame | None:
    """The newest frame, or the newest of a kind that each segment repeats."""
    for segment in reversed(segments(folder)):
        last, whole = None, False
        for frame in read_segment(segment.path):
            last = frame if kind in (None, frame.kind) else last
            whole = whole or frame.kind is Kind.DATA
        if last or whole:
            return last
    return None


def prune(folder: Path, before_number: int, before_ns: int | None = None) -> None:
    """Delete the segments that end before a frame, and that began before a time if one is given."""
    found = segments(folder)
    for segment in found[: _index_of(found, before_number)]:
        if before_ns is not None and segment.started_ns >= before_ns:
            break
        segment.path.unlink(missing_ok=True)


def _readable_bytes(path: Path, limit: int) -> bytes:
    """Bad sectors are left out, as one would otherwise stop the driver at every start."""
    with path.open("rb") as file:
        try:
            return file.read(limit)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
        log.error("Part of %s cannot be read. The disk may be failing", path)
        blocks = []
        for at in range(0, path.stat().st_size if limit < 0 else limit, _BLOCK_BYTES):
            with contextlib.suppress(OSError):
                file.seek(at)
                blocks.append(file.read(_BLOCK_BYTES))
        return b"".join(blocks)


def _index_of(found: list[Segment], number: int) -> int:
    return max(bisect_right(found, number, key=lambda segment: segment.first_number) - 1, 0)


def _starts_with_context(segment: Segment) -> bool:
    frame = first_frame(segment)
    return frame is not None and frame.kind is Kind.CONTEXT


def _read(found: list[Segment], latest: int) -> Iterator[Frame]:
    for segment in found:
        for frame in read_segment(segment.path):
            # Frames are written again, in a new segment, after a write that failed.
            if frame.number > latest:
                latest = frame.number
                yield frame
