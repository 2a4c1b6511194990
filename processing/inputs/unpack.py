"""A file's bytes, whether it is plain, compressed or inside an archive. Nothing goes to disk."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from towerd.core.errors import InputError
from towerd.core.station.files import MAX_UNPACKED_MB

MEGABYTE = 1_000_000

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MAX_DEPTH = 3  # ICOS puts half-hour archives into a daily one
_MAX_INNER_ARCHIVE_MB = 100  # it is held in memory
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, gzip.BadGzipFile, EOFError)


class Source(NamedTuple):
    """A file, or one member of an archive, through any archives in between."""

    path: Path
    members: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return PurePosixPath(self.members[-1]).name if self.members else self.path.name

    def __str__(self) -> str:
        return ":".join([str(self.path), *self.members])


class Stream:
    """The unpacked bytes of a source, read forwards. Damage raises `InputError`."""

    def __init__(self, source: Source, limit_mb: float = MAX_UNPACKED_MB) -> None:
        self.source, self._limit_mb = source, limit_mb
        with explained(source), ExitStack() as stack:
            file, self.size = _open_member(source, limit_mb, stack)
            self.packed = bool(source.members)
            magic = _peek(file)
            for start, opener in _STREAMS.items():
                if magic.startswith(start):
                    self.size = _stated_size(file, magic, self.size)
                    _require_within(source, self.size, limit_mb)
                    file = stack.enter_context(opener(file))
                    self.packed = True
            self._file, self._stack = file, stack.pop_all()

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def read(self, count: int, offset: int | None = None) -> bytes:
        """Up to `count` bytes. Going back to an earlier `offset` is slow in a packed file."""
        with explained(self.source):
            if offset is not None:
                self._file.seek(offset)
            content = self._file.read(count)
            if self.packed:  # the size that it states may be untrue
                _require_within(self.source, self._file.tell(), self._limit_mb)
            return content

    def read_all(self) -> bytes:
        return b"".join(iter(lambda: self.read(16 * MEGABYTE), b""))


@contextmanager
def explained(source: Source) -> Iterator[None]:
    """Turn what the system and the decompressors raise into a message."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{source} is cut short or corrupt ({error}).") from None
    except FileNotFoundError:
        raise InputError(f"{source} does not exist.") from None
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror or error}.") from None
    except (RuntimeError, KeyError, UnicodeError) as error:  # a password, or an unknown method
        raise InputError(f"{source} cannot be unpacked: {error}.") from None


def members(source: Source, limit_mb: float = MAX_UNPACKED_MB) -> list[Source]:
    """The files within a zip archive and the archives in it. Any other file is its own member."""
    with explained(source), ExitStack() as stack:
        file, _ = _open_member(source, limit_mb, stack)
        if not _peek(file).startswith(_ZIP):
            return [source]
        if len(source.members) >= _MAX_DEPTH:
            raise InputError(f"{source} is nested too deeply in archives. Unpack it first.")
        entries = _open_archive(source, file, limit_mb, stack).infolist()
    names = sorted(entry.filename for entry in entries if not entry.is_dir())
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError(f"{source} is a spreadsheet or office document. Save it as CSV.")
    return [
        Source(source.path, (*source.members, name))
        for name in names
        if not PurePosixPath(name).name.startswith(".")  # macOS adds such files
    ]


def _peek(file: IO[bytes]) -> bytes:
    magic = file.read(8)
    file.seek(0)
    return magic


def _open_member(source: Source, limit_mb: float, stack: ExitStack) -> tuple[IO[bytes], int]:
    file: IO[bytes] = stack.enter_context(source.path.open("rb"))
    size = source.path.stat().st_size
    for depth, name in enumerate(source.members):
        archive = _open_archive(Source(source.path, source.members[:depth]), file, limit_mb, stack)
        file, size = stack.enter_context(archive.open(name)), archive.getinfo(name).file_size
    return file, size


def _open_archive(
    source: Source, file: IO[bytes], limit_mb: float, stack: ExitStack
) -> zipfile.ZipFile:
    if source.members:  # zipfile seeks back and forth, which would unpack it many times
        content = file.read(_MAX_INNER_ARCHIVE_MB * MEGABYTE)
        if file.read(1):
            raise InputError(f"{source} is too large to read inside another archive. Unpack it.")
        file = io.BytesIO(content)
    archive = stack.enter_context(zipfile.ZipFile(file))
    _require_within(source, sum(entry.file_size for entry in archive.infolist()), limit_mb)
    return archive


def _stated_size(file: IO[bytes], magic: bytes, packed_size: int) -> int:
    """gzip ends with its unpacked size. In a cut file those bytes are noise, mostly too large."""
    if magic.startswith(b"\x1f\x8b") and packed_size >= 4:
        file.seek(packed_size - 4)
        stated = int.from_bytes(file.read(4), "little")
        file.seek(0)
        if stated <= 1032 * packed_size:  # the most that deflate can achieve
            return stated
    return 5 * packed_size


def _require_within(source: Source, size: int, limit_mb: float) -> None:
    if size > limit_mb * MEGABYTE:
        raise InputError(
            f"{source} unpacks to {size / MEGABYTE:.0f} MB or more, past the limit of "
            f"{limit_mb:g} MB, or else is cut short. If it is sound, unpack it or raise "
            "files.max_unpacked_mb."
        )
