"""What a worker does: read and measure a run of neighbouring periods."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.processing.batch.progress_file import Finished
from towerd.processing.inputs.catalogue import Slot, Survey, survey
from towerd.processing.inputs.reader import Reader
from towerd.processing.inputs.text_file import Span
from towerd.processing.inputs.unpack import contained
from towerd.processing.measure import margin_s, measure
from towerd.processing.statistics import encode


class Look(NamedTuple):
    paths: list[Path]
    station: Station | None


class Stretch(NamedTuple):
    slots: list[tuple[Slot, str]]  # each with its fingerprint
    station: Station | None
    yearly: bool


class Outcome(NamedTuple):
    periods: list[Finished]
    refusals: dict[int, str]  # why a period has no result, by its start
    failures: list[str]  # files that could not be read
    corrections: dict[str, tuple[Span, ...]]


def look(job: Look) -> tuple[int, Survey]:
    return len(job.paths), survey(job.paths, job.station)


def work_through(job: Stretch) -> Outcome:
    periods, refusals = [], {}
    with closing(Reader(job.station, margin_s)) as reader:
        for slot, fingerprint in job.slots:
            notes, encoded = [], None
            try:
                with contained("it"):
                    if loaded := reader.read(slot):
                        notes = loaded.notes
                        statistics = measure(loaded.period, loaded.station, yearly=job.yearly)
                        notes, encoded = [*notes, *statistics.notes], encode(statistics)
            except InputError as error:
                refusals[slot.start_ns] = str(error)
            # A file that failed, as on a network drive, may be there the next time.
            again = slot.start_ns in refusals or any(p.key in reader.failures for p in slot.pieces)
            periods.append(Finished(slot.start_ns, "" if again else fingerprint, notes, encoded))
    return Outcome(periods, refusals, list(reader.failures.values()), reader.corrections)
