"""A file's bytes, whether it is plain, compressed or inside an archive. Nothing goes to disk."""

import bz2
import io
import lzma
import struct
import traceback
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from isal import igzip, isal_zlib

from towerd.core.errors import InputError, TowerdError
from towerd.core.station.files import MAX_UNPACKED_MB

MEGABYTE = 1_000_000
InflateError: Any = isal_zlib.error  # its stubs do not say that it is a class

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": igzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MAX_DEPTH = 3  # ICOS puts half-hour archives into a daily one
_MAX_INNER_ARCHIVE_MB = 100  # it is held in memory
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    InflateError,
    igzip.BadGzipFile,
    EOFError,
)


class Source(NamedTuple):
    """A file, or one member of an archive, through any archives in between."""

    path: Path
    members: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return PurePosixPath(self.members[-1]).name if self.members else self.path.name

    def __str__(self) -> str:
        return ":".join([str(self.path), *self.members])


class _Entry(NamedTuple):
    archive: IO[bytes]
    info: zipfile.ZipInfo


class Stream:
    """The unpacked bytes of a source, read forwards. Damage raises `InputError`."""

    def __init__(self, source: Source, limit_mb: float = MAX_UNPACKED_MB) -> None:
        self.source, self._limit_mb = source, limit_mb
        with explained(source), ExitStack() as stack:
            file, self.size, self._entry = _open_member(source, limit_mb, stack)
            self.packed = bool(source.members)
            magic = _peek(file)
            for start, opener in _STREAMS.items():
                if magic.startswith(start):
                    self.size = _stated_size(file, magic, self.size)
                    _require_within(source, self.size, limit_mb)
                    file = stack.enter_context(opener(file))
                    self.packed, self._entry = True, None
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

    def read_from(self, offset: int) -> bytes:
        """All the bytes from `offset` on."""
        if self._entry and self._entry.info.compress_type == zipfile.ZIP_DEFLATED:
            with explained(self.source):
                return _inflate(self._entry, offset)
        first = self.read(min(self.size, 64 * MEGABYTE), offset)
        return b"".join([first, *iter(lambda: self.read(4 * MEGABYTE), b"")])


def _inflate(entry: _Entry, offset: int) -> bytes:
    """Four times as fast as through `zipfile`, which has zlib and copies as it goes."""
    archive, info = entry
    archive.seek(info.header_offset + 26)  # the lengths of the name and of the extra field
    archive.seek(sum(struct.unpack("<HH", archive.read(4))), io.SEEK_CUR)
    inflater, packed = isal_zlib.decompressobj(-15), archive.read(info.compress_size)
    skipped = b""
    if offset:
        skipped, packed = inflater.decompress(packed, offset), inflater.unconsumed_tail
    content = inflater.decompress(packed, max(info.file_size - offset, 1))
    if isal_zlib.crc32(content, isal_zlib.crc32(skipped)) != info.CRC:
        raise zipfile.BadZipFile("its checksum is wrong")
    return content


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


@contextmanager
def contained(subject: object) -> Iterator[None]:
    """Damage that nobody foresaw must not end a run through years of files either."""
    try:
        yield
    except (TowerdError, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"{subject} met a fault in towerd; please report it: {error!r} at "
            f"{Path(place.filename).name}:{place.lineno}."
        ) from error


def members(source: Source, limit_mb: float = MAX_UNPACKED_MB) -> list[Source]:
    """The files within a zip archive and the archives in it. Any other file is its own member."""
    with explained(source), ExitStack() as stack:
        file, _, _ = _open_member(source, limit_mb, stack)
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


def _open_member(
    source: Source, limit_mb: float, stack: ExitStack
) -> tuple[IO[bytes], int, _Entry | None]:
    file: IO[bytes] = stack.enter_context(source.path.open("rb"))
    size, entry = source.path.stat().st_size, None
    for depth, name in enumerate(source.members):
        archive = _open_archive(Source(source.path, source.members[:depth]), file, limit_mb, stack)
        assert archive.fp is not None
        entry = _Entry(archive.fp, archive.getinfo(name))
        file, size = stack.enter_context(archive.open(name)), entry.info.file_size
    return file, size, entry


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
