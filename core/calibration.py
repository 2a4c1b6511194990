"""Calibration records. Processing applies them; raw data never change."""

import statistics
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import msgspec

from towerd.core.errors import InputError
from towerd.core.layout import Layout
from towerd.core.storage import append_shared_entry, read_entries

SPAN_RANGE = (0.5, 2.0)  # beyond this the standards were swapped or a unit is wrong


class Calibration(msgspec.Struct, frozen=True, kw_only=True, tag="calibration", tag_field="kind"):
    """true = span × measured + offset, for dry mole fractions in the gas's unit."""

    time_ns: int
    instrument: str
    gas: str
    span: float
    offset: float
    standards: tuple[float, ...] = ()
    measured: tuple[float, ...] = ()
    automatic: bool = False  # run through valves, and not entered by hand
    note: str = ""
    written_ns: int = msgspec.field(default_factory=time.time_ns)


class Withdrawal(msgspec.Struct, frozen=True, tag="withdrawal", tag_field="kind"):
    record: int  # by its `written_ns`


class Correction(NamedTuple):
    span: float = 1.0  # also the factor on a flux
    offset: float = 0.0
    span_uncertainty: float | None = None  # known only between two calibrations


def span_and_offset(
    standards: Sequence[float], measured: Sequence[float], spans: tuple[float, float] = SPAN_RANGE
) -> tuple[float, float]:
    """Kroon et al. 2010, eq. 11, for two standards, and the least-squares line for more."""
    if len(set(standards)) < 2 or len(set(measured)) < 2:
        raise InputError("A calibration needs two standards that differ and read differently.")
    span, offset = statistics.linear_regression(measured, standards)
    require_plausible(span, spans)
    return span, offset


def require_plausible(span: float, spans: tuple[float, float] = SPAN_RANGE) -> None:
    if not spans[0] <= span <= spans[1]:
        raise InputError(
            f"A span of {span:.4g} is outside {spans[0]:g} to {spans[1]:g}. "
            "Check the units, and that the standards were not swapped."
        )


def correction(
    calibrations: Iterable[Calibration], instrument: str, gas: str, time_ns: int
) -> Correction | None:
    """Between two calibrations their mean, with Kroon's eq. 21; after the last, that one.

    None before the first.
    """
    own = [each for each in calibrations if (each.instrument, each.gas) == (instrument, gas)]
    # Of two for the same moment, the one written later corrects the other.
    by_time = {each.time_ns: each for each in sorted(own, key=lambda each: each.written_ns)}
    earlier, later = [t for t in by_time if t <= time_ns], [t for t in by_time if t > time_ns]
    if not earlier:
        return None
    before = by_time[max(earlier)]
    if not later:
        return Correction(before.span, before.offset)
    after = by_time[min(later)]
    return Correction(
        (before.span + after.span) / 2,
        (before.offset + after.offset) / 2,
        abs(after.span - before.span) / 2,
    )


def path(layout: Layout) -> Path:
    return layout.root / "calibrations.jsonl"


def add(layout: Layout, entry: Calibration | Withdrawal) -> None:
    append_shared_entry(path(layout), entry)


def numbered(layout: Layout) -> dict[int, Calibration]:
    """Those that have not been withdrawn, by their place in the order of writing, from 1."""
    kind = cast(type[Calibration | Withdrawal], Calibration | Withdrawal)
    entries = read_entries(path(layout), kind)
    withdrawn = {entry.record for entry in entries if isinstance(entry, Withdrawal)}
    written = enumerate((entry for entry in entries if isinstance(entry, Calibration)), 1)
    return {number: record for number, record in written if record.written_ns not in withdrawn}


def records(layout: Layout) -> list[Calibration]:
    """Those that have not been withdrawn, oldest first."""
    return sorted(numbered(layout).values(), key=lambda record: record.time_ns)
