"""A file, or a member of a zip archive, as a source of an instrument's lines."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class FileKind(NamedTuple):
    header_lines: int = 0
    endings: tuple[str, ...] = ("",)  # of the members of an archive that are its data


FILE_KINDS = {
    "aerodyne": FileKind(1, (".str",)),
    "lgr": FileKind(2, (".txt", ".csv")),
    "li7200": FileKind(8, (".data",)),
    "li7700": FileKind(8, (".status", ".data")),
    "picarro": FileKind(1, (".dat",)),
    "toa5": FileKind(4, (".dat", ".csv")),
}


class Source(NamedTuple):
    path: Path
    member: str = ""

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name or self.path.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member:
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                yield file
        else:
            with self.path.open("rb") as file:
                yield file


def sources_in(path: Path, kind: FileKind) -> dict[Source, int]:
    """The file itself, or the data in it if it is an archive, each with its size."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return {Source(path): path.stat().st_size}
    with zipfile.ZipFile(path) as archive:
        sizes = {Source(path, entry.filename): entry.file_size for entry in archive.infolist()}
    # LI-COR puts a table of slow measurements, with the same ending, beside the analyser's.
    wanted = [s for s in sorted(sizes) if not s.name.startswith(".") and "biomet" not in s.name]
    for ending in kind.endings:
        if found := [s for s in wanted if s.member.lower().endswith(ending) and sizes[s]]:
            return {source: sizes[source] for source in found}
    return {}
