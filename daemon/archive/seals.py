"""Seals: the record of which journal bytes went into which raw file.

A file is written under a temporary name, then its seal, and only then is it renamed. The seal is
the moment of commitment, so a kill at any point neither loses nor doubles a record.
"""

import contextlib
import errno
import hashlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from towerd.core.errors import InputError, NewerFormatError
from towerd.core.layout import Layout, raw_file_end
from towerd.core.storage import load_state, make_folder, save_state, sync, write_atomically
from towerd.daemon.locks import exclusive

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_LOCK_WAIT_S = 120.0

# Where a record ends: its frame's number and the bytes of that frame up to there. Unlike a count
# of records, this stays true when a decoder is mended.
Position = tuple[int, int]
START: Position = (-1, 0)


class Span(msgspec.Struct, frozen=True):
    first: Position
    last: Position


class Cursor(msgspec.Struct, frozen=True):
    """How far one instrument's journal has been sealed."""

    sealed: Position = START
    warm_up_frame: int = -1  # decoding resumes here, so that the clock fit has a past
    floor_ns: int | None = None  # the next record's time is no earlier


class Seal(msgspec.Struct, frozen=True, kw_only=True):
    sequence: int
    file: str  # within the raw folder
    end_ns: int
    sha256: str
    spans: dict[str, Span]  # what this seal added to the file
    offsets_ns: dict[int, int]  # by boot: UTC minus the monotonic clock
    cursors: dict[str, Cursor]
    host_clock: dict[str, Any]


class Named(NamedTuple):
    path: Path
    sequence: int
    file: str
    end_ns: int


def checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_checksum(path: Path, sha256: str) -> None:
    """In the form that `sha256sum --check` reads."""
    write_atomically(checksum_file(path), f"{sha256}  {path.name}\n".encode())


class Seals:
    """They lie beside the journals, and are pruned with them. Write only within `writing`."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.folder = layout.journals / "_seals"

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Have the archive to oneself, with nothing in it half done."""
        with exclusive(self._layout, "archive", _LOCK_WAIT_S):
            self.finish()
            yield

    def paths(self, of: Path | None = None) -> list[Path]:
        """Oldest first: all seals, or those of one raw file."""
        return sorted(self.folder.glob(f"{'[0-9]' * 9}_{of.stem if of else '*'}.json"))

    def names(self) -> list[Named]:
        """What the names of all seals say, which damage to their content does not touch."""
        found = []
        for path in self.paths():
            sequence, _, stem = path.stem.partition("_")
            if (end_ns := raw_file_end(Path(f"{stem}.h5"))) is not None:
                file = self._layout.raw_file(end_ns).with_name(f"{stem}.h5")
                within = str(file.relative_to(self._layout.raw))
                found.append(Named(path, int(sequence), within, end_ns))
        return found

    def read(self, path: Path) -> Seal | None:
        """None if it was pruned or is damaged, which must not stop the sealing for good."""
        try:
            return load_state(path, Seal, FORMAT_VERSION)
        except NewerFormatError:
            raise
        except (InputError, OSError) as error:
            if isinstance(error, OSError) and error.errno != errno.EIO:
                raise
            log.error("%s is damaged, and is passed over", path)
            return None

    def latest(self) -> Seal | None:
        return next(filter(None, map(self.read, reversed(self.paths()))), None)

    def intact(self, of: Path | None = None) -> list[Seal]:
        return list(filter(None, map(self.read, self.paths(of))))

    def commit(self, path: Path, content: bytes, **fields: Any) -> Seal:
        """Store a raw file and its seal. Until `finish`, the file has its temporary name."""
        earlier = self.paths()
        seal = Seal(
            sequence=int(earlier[-1].name[:9]) + 1 if earlier else 1,
            file=str(path.relative_to(self._layout.raw)),
            sha256=hashlib.sha256(content).hexdigest(),
            **fields,
        )
        pending = _pending(path)
        seal_path = self.folder / f"{seal.sequence:09d}_{path.stem}.json"
        try:
            make_folder(path.parent)
            pending.write_bytes(content)
            sync(pending)
            sync(path.parent)
            save_state(seal_path, seal, FORMAT_VERSION)
        except OSError:
            seal_path.unlink(missing_ok=True)
            pending.unlink(missing_ok=True)
            raise
        return seal

    def finish(self) -> None:
        """Give the last committed file its name and checksum, if a kill or full disk came first."""
        if (seal := self.latest()) is None:
            return
        path = self._layout.raw / seal.file
        pending = _pending(path)
        if pending.exists() and sha256_of(pending) == seal.sha256:
            write_checksum(path, seal.sha256)
            pending.replace(path)
            sync(path.parent)
            with contextlib.suppress(OSError):
                self._layout.news.touch()


def _pending(path: Path) -> Path:
    return path.with_name(f".{path.name}.pending")
