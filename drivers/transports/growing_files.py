"""An instrument's growing files as a link that only sends."""

import functools
import time
from pathlib import Path

import msgspec

from towerd.core.errors import require_format
from towerd.drivers.files import aerodyne
from towerd.drivers.files.catalogue import Catalogue
from towerd.drivers.files.follower import Follower, Place
from towerd.drivers.files.sources import FILE_KINDS, FileKind
from towerd.drivers.transports.transport import Transport

_FORMAT_VERSION = 1
_POLL_INTERVAL_S = 0.05
_LARGEST_READ = 1 << 15

# What is known of an archive outlasts each reconnection.
_catalogue = functools.lru_cache(maxsize=2)(Catalogue)


class GrowingFiles(Transport):
    def __init__(self, pattern: str, driver: str, state: Path, resume: bytes, rate_hz: float):
        version, stored = (
            msgspec.msgpack.decode(resume, type=tuple[int, msgspec.Raw]) if resume else (0, None)
        )
        require_format(f"The journal's position in {pattern}", version, _FORMAT_VERSION)
        places = msgspec.msgpack.decode(stored, type=dict[str, list[Place]]) if stored else {}
        only_diagnostics = driver == "aerodyne" and pattern.lower().endswith(".stc")
        kind = aerodyne.DIAGNOSTICS if only_diagnostics else FILE_KINDS.get(driver, FileKind())
        self._catalogue = _catalogue(pattern, kind)
        catalogues = {"data": self._catalogue}
        if driver == "aerodyne" and (beside := aerodyne.diagnostics_name(pattern)):
            catalogues = {"diagnostics": _catalogue(beside, aerodyne.DIAGNOSTICS), **catalogues}
        self._followers = {
            role: Follower(catalogue, state / f"{role}.json", places.get(role, []), rate_hz)
            for role, catalogue in catalogues.items()
        }
        self._require_files()

    def read(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while not (data := self._lines()) and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, _POLL_INTERVAL_S))
        if not data:
            self._require_files()
        return data

    def write(self, data: bytes) -> None:
        raise OSError(f"{self._catalogue.pattern} names files, to which no command can be sent.")

    def close(self) -> None:
        for follower in self._followers.values():
            follower.close()

    def position(self) -> bytes:
        places = {role: follower.places for role, follower in self._followers.items()}
        return msgspec.msgpack.encode([_FORMAT_VERSION, places])

    def _lines(self) -> bytes:
        data = bytearray()
        waiting = {role: line for role, one in self._followers.items() if (line := one.peek())}
        while waiting and len(data) < _LARGEST_READ:
            role = min(waiting, key=lambda role: aerodyne.time_of(waiting[role]))
            follower = self._followers[role]
            line = follower.take()
            data += aerodyne.without_species(line) if role == "diagnostics" else line
            waiting[role] = follower.peek()
            if not waiting[role]:
                del waiting[role]
        return bytes(data)

    def _require_files(self) -> None:
        if self._followers["data"].absent:
            self.close()
            raise OSError(
                self._catalogue.unreadable
                or f"No file matches {self._catalogue.pattern}. Check that its folder is mounted."
            )
