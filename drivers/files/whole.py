"""Decoding a capture or a vendor's file from its first byte to its last, in bounded memory."""

import codecs
import gzip
import heapq
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, cast

from towerd.core.errors import InputError
from towerd.drivers.decoding.lines import END_OF_FILE, LONGEST_LINE, LineDecoder, start_of_file
from towerd.drivers.driver import Decoder, Record
from towerd.drivers.files import aerodyne, gill_table
from towerd.drivers.files.sources import DAMAGE, FILE_KINDS, FileKind, Source, sources_in

_GZIP = b"\x1f\x8b\x08"


def find_sources(path: Path, driver: str) -> list[Source]:
    kind = FILE_KINDS.get(driver, FileKind())
    try:
        sources = [*sources_in(path, kind)]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except DAMAGE as error:
        raise InputError(f"{path} is a damaged or unfinished zip archive: {error}.") from None
    if not sources:
        raise InputError(f"{path} holds no {' or '.join(kind.endings)} file.")
    return sources


def diagnostics_beside(source: Source) -> Source | None:
    """The .stc file of an Aerodyne .str file, in the same folder or archive."""
    if (name := aerodyne.diagnostics_name(source.name)) is None:
        return None
    candidates = [source.path] if source.member else []
    candidates.append(source.path.with_name(aerodyne.diagnostics_name(source.path.name) or name))
    found = (s for p in candidates if p.is_file() for s in sources_in(p, aerodyne.DIAGNOSTICS))
    return next((other for other in found if other.name == name), None)


def read_records(decoder: Decoder, sources: list[Source], driver: str) -> Iterator[Record]:
    for source in sources:
        try:
            beside = diagnostics_beside(source) if driver == "aerodyne" else None
            pieces = _bytes_of(source, beside, marked=isinstance(decoder, LineDecoder))
            for data in gill_table.as_frames(pieces) if driver == "gill-hs" else pieces:
                yield from decoder.feed(data)
        except (*DAMAGE, gzip.BadGzipFile) as error:
            raise InputError(f"{source.path} is a damaged archive: {error}.") from None
        yield from decoder.flush()


def _bytes_of(source: Source, diagnostics: Source | None, marked: bool) -> Iterator[bytes]:
    if marked:
        yield start_of_file(source.name)
    if diagnostics:
        beside = map(aerodyne.without_species, _lines(diagnostics, marked))
        yield from heapq.merge(beside, _lines(source, marked), key=aerodyne.time_of)
    else:
        yield from _lines(source, marked)


def _lines(source: Source, marked: bool) -> Iterator[bytes]:
    """Or pieces of lines. An editor's byte-order mark or UTF-16 is undone."""
    with ExitStack() as stack:
        file = stack.enter_context(source.open())
        if _start(file).startswith(_GZIP):
            file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
        start = _start(file)
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and 0 in start[2:]:
            text = codecs.getreader("utf-16")(file, "replace")
            lines = iter(lambda: text.readline(LONGEST_LINE).encode(), b"")
        else:
            file.read(len(codecs.BOM_UTF8) * start.startswith(codecs.BOM_UTF8))
            lines = iter(lambda: file.readline(LONGEST_LINE), b"")
        last = next(lines, b"\n" * marked)
        for line in lines:
            yield last
            last = line
        yield last + END_OF_FILE if marked and not last.endswith((b"\n", b"\r")) else last


def _start(file: IO[bytes]) -> bytes:
    start = file.read(4)
    file.seek(0)
    return start
