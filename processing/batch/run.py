"""A batch from start to end: find the files, measure what is not yet done, write the table."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import islice
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.core.storage import make_folder
from towerd.processing.batch.pools import Pool, open_pool
from towerd.processing.batch.progress_file import ProgressFile, open_progress
from towerd.processing.batch.work import Look, Stretch, look, work_through
from towerd.processing.inputs.catalogue import Piece, Slot, Timetable
from towerd.processing.inputs.paths import find_files
from towerd.processing.measure import settings_digest
from towerd.processing.results import write_fluxes
from towerd.processing.statistics import Statistics, decode

Watcher = Callable[[str, int, int], None]  # told the stage, and how much of how much is done

_FILES_PER_LOOK = 200
_LONGEST_STRETCH = 48  # the files at its two ends are read twice, for the margins
_SHORTEST_STRETCH = 8  # less is quicker than starting a worker


@dataclass
class Summary:
    table: Path
    periods: int = 0
    reused: int = 0  # from an earlier run
    failures: list[str] = field(default_factory=list)  # files and periods that gave nothing
    notes: list[str] = field(default_factory=list)


def process_files(
    paths: Iterable[Path | str],
    out: Path,
    station: Station | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    yearly: bool = False,
    plots: bool = False,
    watch: Watcher = lambda stage, done, total: None,
) -> Summary:
    """Write `out`/fluxes.csv, unless no period gives a result."""
    files = find_files(paths, leave_out=out)
    if (out / "raw").is_dir() and (out / "journal").is_dir():
        raise InputError(
            f"{out} is a tower's data folder, with its own fluxes.csv. Choose another."
        )
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Name a folder for the results.")
    with open_pool(jobs, scheduler) as pool:
        make_folder(out)
        with open_progress(out) as progress:
            batch = _Batch(station, yearly, pool, progress, watch, Summary(out / "fluxes.csv"))
            timetable = Timetable(batch.survey(files), station)
            batch.measure(timetable)
            return batch.write(timetable, plots)


@dataclass
class _Batch:
    station: Station | None
    yearly: bool
    pool: Pool
    progress: ProgressFile
    watch: Watcher
    summary: Summary
    done_now: dict[int, str] = field(default_factory=dict)  # fingerprints, by the period's start
    refusals: dict[int, str] = field(default_factory=dict)
    release: str = field(default_factory=lambda: version("towerd"))

    def survey(self, files: list[Path]) -> list[Piece]:
        starts = range(0, len(files), _FILES_PER_LOOK)
        jobs = (Look(files[first : first + _FILES_PER_LOOK], self.station) for first in starts)
        pieces, done = [], 0
        self.watch("Finding periods", done, len(files))
        for count, found in self.pool.run(look, jobs):
            pieces += found.pieces
            self.summary.failures += found.failures
            self.watch("Finding periods", done := done + count, len(files))
        site, station = next((piece.site for piece in pieces if piece.site), None), self.station
        if site and station and site.lower() != station.site.id.lower():
            self.summary.notes.append(
                f"The files are named for {site}, but {station.path.name} is for {station.site.id}."
            )
        return pieces

    def measure(self, timetable: Timetable) -> None:
        """Goes round again only if a file held other times than its first rows suggested."""
        timetable.correct(self.progress.spans())
        while count := sum(1 for _ in self._pending(timetable)):
            done = 0
            self.watch("Computing", done, count)
            for outcome in self.pool.run(work_through, self._stretches(timetable, count)):
                self.progress.add(outcome.periods, outcome.corrections)
                self.refusals |= outcome.refusals
                self.summary.failures += outcome.failures
                self.watch("Computing", done := done + len(outcome.periods), count)
            if not timetable.correct(self.progress.spans()):
                return

    def write(self, timetable: Timetable, plots: bool) -> Summary:
        summary, starts = self.summary, []
        notes = dict.fromkeys(summary.notes)
        refused: dict[str, list[int]] = {}
        for slot in timetable.slots():
            finished = self.progress.get(slot.start_ns)
            notes |= dict.fromkeys(finished.notes)
            if finished.statistics is not None:
                starts.append(slot.start_ns)
            elif slot.start_ns in self.refusals:
                refused.setdefault(self.refusals[slot.start_ns], []).append(slot.start_ns)

        def read() -> Iterator[Statistics]:
            for done, start_ns in enumerate(starts, 1):
                yield decode(self.progress.get(start_ns).statistics or b"")
                self.watch("Writing", done, len(starts))

        if starts:
            summary.periods = write_fluxes(summary.table, read, self.station)
        if starts and plots:
            from towerd.processing.trace.page import write_page  # matplotlib is slow to import

            if not write_page(summary.table.with_name("trace-gases.html"), read, self.station):
                notes["There are no plots, as these files have no trace gas."] = None
        summary.reused = sum(start_ns not in self.done_now for start_ns in starts)
        summary.notes = list(notes)
        summary.failures = sorted(set(summary.failures)) + [
            f"{timetable.label(first)}{f' and {len(more)} more' * bool(more)}: {reason}"
            for reason, (first, *more) in refused.items()
        ]
        return summary

    def _pending(self, timetable: Timetable) -> Iterator[tuple[Slot, str]]:
        for slot in timetable.slots():
            fingerprint = self._fingerprint(slot)
            known = self.done_now.get(slot.start_ns) or self.progress.fingerprint(slot.start_ns)
            if fingerprint != known:
                yield slot, fingerprint

    def _stretches(self, timetable: Timetable, count: int) -> Iterator[Stretch]:
        """Of equal length, and as many as keeps every worker busy to the end."""
        rounds = math.ceil(count / (self.pool.width * _LONGEST_STRETCH))
        length = max(math.ceil(count / (self.pool.width * rounds)), _SHORTEST_STRETCH)
        pending = self._pending(timetable)
        while slots := list(islice(pending, length)):
            self.done_now |= {slot.start_ns: fingerprint for slot, fingerprint in slots}
            yield Stretch(slots, self.station, self.yearly)

    def _fingerprint(self, slot: Slot) -> str:
        parts: list[object] = [self.release, self.yearly, slot.end_ns]
        parts += sorted((piece.key, piece.spans) for piece in slot.pieces)
        if station := self.station:
            parts += [settings_digest(station, slot.end_ns, self.yearly), station.site.utc_offset_h]
            parts += [station.files, station.at(slot.start_ns).files]
            if any(piece.source.name.endswith(".data") for piece in slot.pieces):
                parts.append(station.text)  # over .ghg metadata, even a default counts if written
        return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()
