"""Following a series of growing files, so that each line is read once, also across restarts."""

import bisect
import contextlib
import time
import zlib
from collections import deque
from pathlib import Path
from typing import IO

import msgspec

from towerd.core.storage import load_spare_state, save_state
from towerd.drivers.decoding.lines import END_OF_FILE, start_of_file
from towerd.drivers.files.catalogue import Catalogue, Entry, digest
from towerd.drivers.files.sources import DAMAGE

_CHUNK = 1 << 16
_SCAN_INTERVAL_S = 1.0
_SCAN_SHARE = 0.01  # of the time, which a large archive would otherwise take up
_PLACES = 3  # a copying program may finish a file after it has begun the next
_COPYING_S = 3.0
_RECENT_S = 120.0
_LARGEST_BACKLOG = 1 << 20
_TRAIL = 4096


class Place(msgspec.Struct, array_like=True):
    """How far a file has been read, and the last line, by which a rewritten file shows."""

    key: str
    offset: int
    line_bytes: int = 0
    line_crc: int = 0
    left_at: int = 0  # its size when its unfinished last line was passed on


class Follower:
    """Gives whole lines, with a file's name and header before the first that come from it.

    `places` is all that must be kept with the lines. The file at `state` lists the files in the
    order in which they were begun, and may run ahead of it.
    """

    def __init__(self, catalogue: Catalogue, state: Path, places: list[Place], rate_hz: float):
        self._catalogue, self._state = catalogue, state
        self.places = places  # the current file's is the last
        self._lines: deque[tuple[bytes, Place]] = deque()
        self._trail: deque[Place] = deque(maxlen=_TRAIL)  # of the last lines given
        self._entries: dict[str, Entry] = {}
        self._scan_at = 0.0
        self.absent = False  # no file matches
        self._introduced = ""  # the file whose header was passed on last
        self._shrunk: tuple[float, int] | None = None  # since when, and to what size
        self._archive = contextlib.ExitStack()
        self._member: tuple[Entry, IO[bytes]] | None = None
        self._scan()
        self._begun = self._resume() if places else self._start_with_the_present(rate_hz)

    def peek(self) -> bytes:
        """The next line, or b"" if there is none yet."""
        if not self._lines:
            self._fill()
        return self._lines[0][0] if self._lines else b""

    def take(self) -> bytes:
        line, place = self._lines.popleft()
        self._trail.append(place)
        others = [other for other in self.places if other.key != place.key]
        self.places = [*others[1 - _PLACES :], place]
        return line

    def close(self) -> None:
        self._archive.close()
        self._member = None

    def _scan(self) -> None:
        started = time.monotonic()
        entries = self._catalogue.scan()
        self._entries, self.absent = entries or {}, entries is None
        self._stale = False
        self._scan_at = started + max(_SCAN_INTERVAL_S, (time.monotonic() - started) / _SCAN_SHARE)

    def _resume(self) -> dict[str, None]:
        begun = load_spare_state(self._state, list[str]) or []
        keys = [place.key for place in self.places]
        if known := [begun.index(key) for key in keys if key in begun]:
            return dict.fromkeys(begun[: max(known) + 1] + keys)
        # The list is lost, so only the order of the files can tell.
        order = [*self._entries]
        last = max((order.index(key) for key in keys if key in order), default=len(order) - 2)
        return dict.fromkeys(order[: last + 1] + keys)

    def _start_with_the_present(self, rate_hz: float) -> dict[str, None]:
        """What lies in the folder at the very first start is history, but for the last minutes."""
        if self._entries:
            entry = [*self._entries.values()][-1]
            start = max(entry.size - _LARGEST_BACKLOG, entry.header_bytes)
            *lines, unfinished = self._read(entry, start, entry.size - start).split(b"\n")
            lines = lines[start > entry.header_bytes :]
            count = max(round(_RECENT_S * rate_hz), 1)
            recent = lines[-count:] if time.time() - entry.modified_s < _RECENT_S else []
            offset = entry.size - len(unfinished) - sum(len(line) + 1 for line in recent)
            self._introduce(entry, Place(entry.key, offset))
            save_state(self._state, [*self._entries])
        return dict.fromkeys(self._entries)

    def _fill(self) -> None:
        if time.monotonic() >= self._scan_at:
            self._scan()
        if self.places and self._read_on(self.places[-1], current=True):
            return
        if any(self._read_on(place, current=False) for place in self.places[:-1]):
            return
        if self._stale:  # the rest of a file that was just renamed comes before the next file
            return
        if entry := next((e for e in self._entries.values() if e.key not in self._begun), None):
            if self.places and self._finish(self.places[-1]):
                return
            if self._introduce(entry, Place(entry.key, entry.header_bytes)):
                save_state(self._state, [*self._begun, entry.key])
                self._begun[entry.key] = None

    def _read_on(self, place: Place, current: bool) -> bool:
        entry = self._entries.get(place.key)
        if entry is None:
            return False
        if (entry.source.member or not current) and entry.size <= max(place.offset, place.left_at):
            return False
        # An archive does not change, and going back in it would mean unpacking it again.
        overlap = 0 if entry.source.member else place.line_bytes
        chunk = self._read(entry, place.offset - overlap, overlap + _CHUNK)
        if overlap and zlib.crc32(chunk[:overlap]) != place.line_crc:
            return current and self._rewritten(entry, place)
        if current:
            self._shrunk = None
        *lines, rest = chunk[overlap:].split(b"\n")
        lines = [line + b"\n" for line in lines] or ([rest] if len(rest) >= _CHUNK else [])
        if not lines or (self._introduced != entry.key and not self._introduce(entry, place)):
            return False
        offset = place.offset
        for line in lines:
            offset += len(line)
            self._lines.append((line, Place(entry.key, offset, len(line), zlib.crc32(line))))
        return True

    def _rewritten(self, entry: Entry, place: Place) -> bool:
        """The file starts as it did, but the last line read is not there: it is being copied in
        place and will be back, or it was cut short and goes on from there."""
        if not self._read(entry, 0, 1):
            return False  # it was renamed or replaced, as the next scan will show
        try:
            size = entry.source.path.stat().st_size
        except OSError:
            return False
        if size < place.offset:
            self._shrunk = self._shrunk or (time.monotonic(), size)
            if time.monotonic() - self._shrunk[0] < _COPYING_S:
                return True
        place, self._shrunk = self._last_kept(entry), None
        self._trail.clear()
        return self._introduce(entry, place)

    def _last_kept(self, entry: Entry) -> Place:
        """The last line given that is still in its place; failing that, the earliest it can be."""

        def is_gone(place: Place) -> bool:
            line = self._read(entry, place.offset - place.line_bytes, place.line_bytes)
            return zlib.crc32(line) != place.line_crc

        trail = [place for place in self._trail if place.key == entry.key and place.line_bytes]
        if kept := bisect.bisect_left(trail, True, key=is_gone):
            return trail[kept - 1]
        lowest = self._shrunk[1] if self._shrunk else entry.header_bytes
        start = max(lowest - _CHUNK, 0)
        offset = start + self._read(entry, start, lowest - start).rfind(b"\n") + 1
        return Place(entry.key, max(offset, entry.header_bytes))

    def _finish(self, place: Place) -> bool:
        """Pass on an unfinished last line, marked, as only the decoder knows if it is whole."""
        entry = self._entries.get(place.key)
        if entry is None or entry.size <= max(place.offset, place.left_at):
            return False
        rest = self._read(entry, place.offset, _CHUNK)
        if not rest or b"\n" in rest:
            return bool(rest)
        if self._introduced == entry.key or self._introduce(entry, place):
            left = msgspec.structs.replace(place, left_at=max(entry.size, place.offset + len(rest)))
            self._lines.append((rest + END_OF_FILE, left))
        return True

    def _introduce(self, entry: Entry, place: Place) -> bool:
        if not (head := self._read(entry, 0, entry.head_bytes)):
            return False
        self._lines.append((start_of_file(entry.source.name) + head[: entry.header_bytes], place))
        self._introduced = entry.key
        return True

    def _read(self, entry: Entry, offset: int, count: int) -> bytes:
        """b"" also if the file is no longer the one that was scanned."""
        try:
            if entry.source.member:
                return self._read_member(entry, offset, count)
            # Opened each time: on a Windows share an open file could not be moved by its owner.
            with entry.source.open() as file:
                if digest(file.read(entry.head_bytes)) == entry.key:
                    file.seek(offset)
                    return file.read(count)
        except (OSError, *DAMAGE):
            self.close()
        self._entries.pop(entry.key, None)
        self._stale = True
        self._scan_at = min(self._scan_at, time.monotonic() + _SCAN_INTERVAL_S / 4)
        return b""

    def _read_member(self, entry: Entry, offset: int, count: int) -> bytes:
        if self._member is None or self._member[0] != entry:
            self.close()
            self._member = entry, self._archive.enter_context(entry.source.open())
        file = self._member[1]
        file.seek(offset)
        # Ending on a whole line keeps the next read from going back.
        return file.read(count) + (file.readline(_CHUNK) if count == _CHUNK else b"")
