"""A capture or a vendor's file as CSV: one header row, then one row for each record."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import msgspec

from towerd.core.errors import InputError
from towerd.core.periods import to_datetime
from towerd.core.station.drivers import Lgr
from towerd.core.station.instrument import Instrument
from towerd.core.text import printable
from towerd.core.variables import VARIABLES
from towerd.drivers.driver import Decoder, Driver, Record
from towerd.drivers.files.whole import diagnostics_beside, find_sources, read_records
from towerd.drivers.registry import find_driver

_FORMULA_STARTS = ("=", "+", "-", "@")
_UNRECOGNISED = (
    "Check that this is the right driver, and the instrument's own output, not a copy that a "
    "spreadsheet saved."
)


def write_csv(path: Path, settings: Instrument, out: IO[str], shown: str) -> list[str]:
    """Write the table and return what the user should know of it. `shown` names the file.

    The file is read twice, as its last record may bring a column or settle the order of dates.
    """
    name = settings.driver or ""
    driver, sources = find_driver(name), find_sources(path, name)
    if not path.stat().st_size:
        raise InputError(f"{shown} is empty.")
    if name == "aerodyne":
        joined = any(map(diagnostics_beside, sources))
        settings = msgspec.structs.replace(settings, port=".str" if joined else None)
    survey = _Survey(driver, driver.decoder(settings))
    for record in read_records(survey.decoder, sources, name):
        survey.add(record)
    settled = survey.decoder.metadata.get("date_order")
    if isinstance(settings, Lgr) and settled and not settings.date_order:
        settings = msgspec.structs.replace(settings, date_order=settled)
        survey.flags.pop("date_guessed", None)
    survey.require_usable(shown, name)
    columns = survey.columns()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow("_" * name.startswith(_FORMULA_STARTS) + printable(name) for name in columns)
    for record in read_records(driver.decoder(settings), sources, name):
        cells = {name: f"{value:.12g}" for name, value in record.values.items()}
        cells["flags"] = " ".join(flag_names(driver, record))
        if record.clock_ns is not None:
            cells["time"] = to_datetime(record.clock_ns).isoformat(timespec="microseconds")[:26]
        writer.writerow([cells.get(name, "") for name in columns])
    return [*survey.notes(shown)]


def flag_names(driver: Driver, record: Record) -> list[str]:
    if not record.flags:
        return []
    return [flag.name for bit, flag in enumerate(driver.flags) if record.flags >> bit & 1]


class _Survey:
    """What a first reading shows."""

    def __init__(self, driver: Driver, decoder: Decoder) -> None:
        self.driver, self.decoder = driver, decoder
        self.records = 0
        self.names: dict[str, float] = {}
        self.flags: Counter[str] = Counter()
        self.faults: dict[str, str] = {}
        self.stamped = False

    def add(self, record: Record) -> None:
        self.records += 1
        self.names.update(record.values)
        self.flags.update(flag_names(self.driver, record))
        self.faults = self.decoder.faults | self.faults
        self.stamped |= record.clock_ns is not None

    def columns(self) -> list[str]:
        timed = self.stamped and self.decoder.metadata.get("clock") != "counter"
        known = [name for name in VARIABLES if name in self.names]
        others = [name for name in self.names if name not in VARIABLES]
        return ["time"] * timed + known + others + ["flags"] * bool(self.driver.flags)

    def require_usable(self, shown: str, driver: str) -> None:
        faults = self.decoder.faults
        if "date_order" in faults:
            raise InputError(f"{shown}: {_as_options(faults['date_order'])}")
        if not self.records:
            why = " ".join(map(_as_options, faults.values()))
            raise InputError(
                f"{shown} holds no {driver} record{self._skipped()}. " + (why or _UNRECOGNISED)
            )

    def notes(self, shown: str) -> Iterator[str]:
        yield f"{shown}: {self.records} record{'s' * (self.records != 1)}{self._skipped()}."
        if self.decoder.metadata:
            yield "Stream: " + ", ".join(f"{k} {v}" for k, v in self.decoder.metadata.items()) + "."
        if self.flags:
            yield "Flagged: " + ", ".join(f"{n} {name}" for name, n in self.flags.items()) + "."
        for name, advice in (self.faults | self.decoder.faults).items():
            if name != "date_order":
                yield f"Fault {name}: {_as_options(advice)}"

    def _skipped(self) -> str:
        errors = ", ".join(f"{n} {kind}" for kind, n in sorted(self.decoder.errors.items()))
        return f"; {self.decoder.skipped_bytes} bytes skipped" + f" ({errors})" * bool(errors)


def _as_options(advice: str) -> str:
    """Advice names the station file's keys, and here they are options too."""
    return re.sub(
        r"`(species|columns|date_order)`",
        lambda key: (
            f"--{key[1].replace('_', '-')} (`{key[1]}` in a station file)"
            if key.start() == advice.index(key[0])
            else f"--{key[1].replace('_', '-')}"
        ),
        advice,
    )
