"""Which files hold which times, found without reading them through."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from towerd.core.errors import InputError
from towerd.core.layout import raw_file_end
from towerd.core.periods import PERIOD_NS, SECOND_NS, to_datetime
from towerd.core.rawfile import read_raw
from towerd.core.station import Station
from towerd.core.station.files import Files
from towerd.processing.inputs.paths import SUFFIXES
from towerd.processing.inputs.text_file import Extent, Span, TextFile
from towerd.processing.inputs.unpack import Source, contained, explained, members

_SITE = re.compile(r"(.+)_(?:\d{12}(?:_part\d+)?\.h5|EC_\d{12}_[Lv]\d\d)")
_SAME_SITE_DEG = 0.05  # a few kilometres
_HDF5_MAGIC = b"\x89HDF"
SLIVER_NS = SECOND_NS  # rows that reach no further into a period do not make it one


class Piece(NamedTuple):
    """What is read at once: a file, or some lines of a large one."""

    source: Source
    extent: Extent | None  # None for towerd's HDF5
    version: tuple[int, int]  # the file's size and when it was changed
    spans: tuple[Span, ...]  # an estimate until it has been read
    site: str | None = None  # if its name tells
    position: tuple[float, float] | None = None  # if its metadata tells

    @property
    def key(self) -> str:
        return f"{self.source} {self.extent and self.extent.offset} {self.version}"

    @property
    def slow(self) -> bool:
        return self.extent is not None and self.extent.slow

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        return any(first <= end_ns and last >= start_ns for first, last in self.spans)


class Survey(NamedTuple):
    pieces: list[Piece]
    failures: list[str]


def survey(paths: Iterable[Path], station: Station | None) -> Survey:
    """A file that cannot be read is a failure, and costs the others nothing."""
    found = Survey([], [])
    for path in paths:
        _survey_source(Source(path), station, found)
    return found


def _survey_source(source: Source, station: Station | None, found: Survey) -> None:
    try:
        with contained(source):
            _add_pieces(source, station, found)
    except InputError as error:
        named = str(source.path) in str(error)
        found.failures.append(str(error) if named else f"{source.path}: {error}")


def _add_pieces(source: Source, station: Station | None, found: Survey) -> None:
    with explained(source):
        status = source.path.stat()
    version = (status.st_size, status.st_mtime_ns)
    named = _SITE.match(source.name)
    site = named[1] if named else None
    if span := _raw_span(source):
        found.pieces.append(Piece(source, None, version, (span,), site))
        return
    inner = members(source, (station.files if station else Files()).max_unpacked_mb)
    if inner == [source]:
        with closing(TextFile(source, station)) as file:
            pieces = [Piece(source, e, version, s, site, file.position) for e, s in file.survey()]
            for extent in (piece.extent for piece in pieces if piece.extent and piece.slow):
                file.read(extent)  # so that a logger's other tables fail here, and only once
        if not any(last - first > SLIVER_NS for p in pieces for first, last in p.spans):
            raise InputError(f"{source} has no run of rows with times, as fast data would.")
        found.pieces.extend(pieces)
        return
    for member in _worth_reading(source, inner):
        _survey_source(member, station, found)


def _raw_span(source: Source) -> Span | None:
    """The period of one of towerd's own files; None for any other."""
    if source.members:
        if source.name.endswith(".h5"):
            raise InputError(f"{source} is HDF5 in an archive. Unpack it first.")
        return None
    if (end_ns := raw_file_end(source.path)) is not None:
        return end_ns - PERIOD_NS, end_ns - 1
    with explained(source), source.path.open("rb") as file:
        if file.read(4) != _HDF5_MAGIC:
            return None
    period = read_raw(source.path, columns=())
    return period.start_ns, period.end_ns - 1


def _worth_reading(archive: Source, inner: list[Source]) -> list[Source]:
    """Of a .ghg archive that is its fast data; it may also hold meteorology and results."""
    fast = [m for m in inner if m.name.endswith(".data") and "biomet" not in m.name]
    if archive.name.lower().endswith(".ghg") or any(m.name.endswith(".metadata") for m in inner):
        wanted = [m for m in fast if not m.name.endswith("-li7700.data")]
    else:
        wanted = [m for m in inner if len(inner) == 1 or Path(m.name).suffix.lower() in SUFFIXES]
    if not wanted:
        raise InputError(f"{archive} holds no raw data.")
    return wanted


class Slot(NamedTuple):
    """A period, and the pieces that reach into it or into its neighbours."""

    start_ns: int
    end_ns: int
    pieces: list[Piece]


def _require_one_site(pieces: list[Piece]) -> None:
    """What is learned from one tower must not be applied to another."""
    sites = sorted({piece.site for piece in pieces if piece.site})
    if len(sites) > 1:
        raise InputError(f"The files are of several sites: {', '.join(sites)}. Take one at a time.")
    places = {piece.position: piece.source.path for piece in pieces if piece.position}
    if places and math.dist(min(places), max(places)) > _SAME_SITE_DEG:
        raise InputError(
            f"{places[min(places)]} and {places[max(places)]} are from places kilometres apart. "
            "Take one site at a time, or give the position in a station file."
        )


class Timetable:
    """The periods that a set of pieces covers."""

    def __init__(self, pieces: list[Piece], station: Station | None) -> None:
        self._pieces = sorted(pieces, key=lambda piece: (piece.spans, piece.source))
        self._length_ns = (station.files if station else Files()).period_min * 60 * SECOND_NS
        self._offset_h = station.site.utc_offset_h if station else None
        _require_one_site(self._pieces)
        if pieces and all(piece.slow for piece in pieces):
            raise InputError(f"The rows of {pieces[0].source} are too far apart for raw data.")
        own = any(piece.extent is None for piece in pieces)
        # Periods follow the site's clock, but towerd's half-hours follow UTC.
        follows_utc = own and self._length_ns <= PERIOD_NS
        self._shift_ns = 0 if follows_utc else round((self._offset_h or 0) * 3600) * SECOND_NS

    def correct(self, true_spans: dict[str, tuple[Span, ...]]) -> bool:
        """Take in where reading found other times than the estimate. True if that is news."""
        if not true_spans:
            return False
        before = self._pieces
        self._pieces = [p._replace(spans=true_spans.get(p.key, p.spans)) for p in before]
        return self._pieces != before

    def slots(self) -> Iterator[Slot]:
        """In order of time."""
        by_number: dict[int, list[Piece]] = defaultdict(list)
        slow = [piece for piece in self._pieces if piece.slow]
        for piece in self._pieces:
            for first, last in () if piece.slow else piece.spans:
                for number in range(
                    self._number(first + SLIVER_NS), self._number(last - SLIVER_NS) + 1
                ):
                    by_number[number].append(piece)
        for number in sorted(by_number):
            near = (p for n in (number - 1, number, number + 1) for p in by_number.get(n, ()))
            start_ns = number * self._length_ns - self._shift_ns
            end_ns = start_ns + self._length_ns
            weather = (piece for piece in slow if piece.overlaps(start_ns, end_ns))
            yield Slot(start_ns, end_ns, [*dict.fromkeys(near), *weather])

    def label(self, start_ns: int) -> str:
        start = to_datetime(start_ns) + timedelta(hours=self._offset_h or 0)
        return f"The period from {start:%Y-%m-%d %H:%M}{' UTC' * (self._offset_h is None)}"

    def _number(self, time_ns: int) -> int:
        return (time_ns + self._shift_ns) // self._length_ns
