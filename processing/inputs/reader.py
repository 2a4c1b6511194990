"""Periods from files. Going forward in time, each file is read once, also for the margins."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from warnings import warn

import numpy as np

from towerd.core.errors import InputError
from towerd.core.layout import raw_file_end
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.processing.inputs.assemble import assemble, rows_within
from towerd.processing.inputs.catalogue import SLIVER_NS, Piece, Slot, Timetable, survey
from towerd.processing.inputs.hdf5 import read_recording
from towerd.processing.inputs.paths import find_files
from towerd.processing.inputs.recording import Recording
from towerd.processing.inputs.text_file import Span, TextFile, spans
from towerd.processing.inputs.unpack import Source, contained
from towerd.processing.period import Period

Margin = Callable[[Station], float]  # how many seconds beyond its edges a period needs


def no_margin(station: Station) -> float:
    return 0.0


class Loaded(NamedTuple):
    period: Period
    station: Station
    notes: list[str]


class Reader:
    """With `for_export`, periods have every form of each gas that a file has."""

    def __init__(self, station: Station | None, margin: Margin, for_export: bool = False) -> None:
        self.failures: dict[str, str] = {}  # by piece
        self.corrections: dict[str, tuple[Span, ...]] = {}  # by piece, where it was misjudged
        self._station, self._margin, self._for_export = station, margin, for_export
        self._held: dict[str, Recording] = {}
        self._open: tuple[Source, TextFile] | None = None

    def close(self) -> None:
        if self._open:
            self._open[1].close()
            self._open = None

    def read(self, slot: Slot) -> Loaded | None:
        """None if no file has rows in the period after all."""
        start_ns, end_ns, pieces = slot
        self._held = {p.key: self._held[p.key] for p in pieces if p.key in self._held}

        def reaching(candidates: list[Piece]) -> list[Recording]:
            loaded = self._load(candidates, start_ns, end_ns)
            return [r for r in loaded if rows_within(r, start_ns + SLIVER_NS, end_ns - SLIVER_NS)]

        if not reaching([piece for piece in pieces if not piece.slow]):
            return None
        inside = reaching(pieces)
        station = max(inside, key=lambda r: rows_within(r, start_ns, end_ns)).station
        margin_s = self._margin(station.at(start_ns))
        margin_ns = round(margin_s * SECOND_NS)
        notes = [note for recording in inside for note in recording.notes]
        near = self._load(pieces, start_ns - margin_ns, end_ns + margin_ns)
        near = _one_part_each(near, inside, notes)
        return Loaded(assemble(near, start_ns, end_ns, margin_s, notes), station, notes)

    def _load(self, pieces: list[Piece], start_ns: int, end_ns: int) -> list[Recording]:
        wanted = [piece for piece in pieces if piece.overlaps(start_ns, end_ns - 1)]
        for piece in wanted:
            if piece.key not in self._held and piece.key not in self.failures:
                try:
                    with contained(piece.source):
                        self._held[piece.key] = self._read_piece(piece)
                except InputError as error:
                    self.failures[piece.key] = str(error)
                    self.close()
        return [self._held[piece.key] for piece in wanted if piece.key in self._held]

    def _read_piece(self, piece: Piece) -> Recording:
        if piece.extent is None:
            recording = read_recording(piece.source.path, self._station, self._for_export)
        else:
            if not self._open or self._open[0] != piece.source:  # a packed file is slow to seek in
                self.close()
                self._open = piece.source, TextFile(piece.source, self._station)
            recording = self._open[1].read(piece.extent)
        found = spans(recording.time)
        if not all(any(a <= first and last <= b for a, b in piece.spans) for first, last in found):
            self.corrections[piece.key] = found
        return recording


def _one_part_each(
    near: list[Recording], inside: list[Recording], notes: list[str]
) -> list[Recording]:
    """Where the host's clock passed through a half-hour twice, the parts are different air."""
    groups: dict[object, list[Recording]] = {}
    for recording in near:
        groups.setdefault(raw_file_end(Path(recording.origin)) or id(recording), []).append(
            recording
        )
    fullest = []
    for parts in groups.values():
        fullest.append(max(parts, key=_wind_samples) if len(parts) > 1 else parts[0])
        used = Path(fullest[-1].origin).name
        notes += [
            f"{part.origin} is not used: the host's clock passed through its half-hour more "
            f"than once, and {used} has the most data. It can be processed on its own."
            for part in parts
            if Path(part.origin).name != used and any(part is other for other in inside)
        ]
    return fullest


def _wind_samples(recording: Recording) -> int:
    winds = [variables["w"] for variables in recording.series.values() if "w" in variables]
    return sum(int(np.isfinite(w).sum()) for w in winds)


def read_periods(
    paths: Iterable[Path | str],
    station: Station | None = None,
    *,
    margin: Margin = no_margin,
    for_export: bool = False,
    report: Callable[[str], None] = warn,
) -> Iterator[tuple[Period, Station]]:
    """Every period of some files, folders or patterns. Problems go to `report`, each once."""
    found = survey(find_files(paths), station)
    timetable, reader = Timetable(found.pieces, station), Reader(station, margin, for_export)
    said: set[str] = set()
    done: set[int] = set()

    def say(messages: Iterable[str]) -> None:
        for message in messages:
            if message not in said:
                said.add(message)
                report(message)

    say(found.failures)
    try:
        while pending := [slot for slot in timetable.slots() if slot.start_ns not in done]:
            for slot in pending:
                try:
                    loaded = reader.read(slot)
                except InputError as error:
                    loaded = None
                    say([f"{timetable.label(slot.start_ns)}: {error}"])
                corrections, reader.corrections = reader.corrections, {}
                if timetable.correct(corrections):
                    break
                done.add(slot.start_ns)
                say([*reader.failures.values(), *(loaded.notes if loaded else [])])
                if loaded:
                    yield loaded.period, loaded.station
    finally:
        reader.close()
