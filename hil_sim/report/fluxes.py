"""Every flux of `fluxes.csv` beside its true value."""

import csv
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from towerd.core.periods import PERIOD_NS, from_compact, period_end
from towerd.hil_sim.tower import Tower

_FLUXES = ("H", "LE", "TAU", "USTAR", "FC", "FCH4", "FN2O", "SC")
_MISSING = -9999


class Pair(NamedTuple):
    end_ns: int
    computed: float  # NaN if the row or its value is missing
    true: float


class Flux(NamedTuple):
    periods: int
    absent: int  # whole half-hours without a value
    computed: float  # means over the periods
    true: float
    bias_percent: float  # positive if too far from zero
    rms_percent: float  # of the differences, in the true values' own root mean square


def pair_fluxes(tower: Tower, end_ns: int) -> dict[str, list[Pair]]:
    """By column, for each half-hour that lies wholly in the run. An empty column is left out."""
    station = tower.station
    if not station.layout.fluxes.exists():
        return {}
    with station.layout.fluxes.open(newline="") as table:
        rows = {
            from_compact(row["TIMESTAMP_END"], station.site.utc_offset_h): row
            for row in csv.DictReader(table)
        }
    suffixes = ["", *(f"_{name}" for name in tower.inlets)]
    pairs: dict[str, list[Pair]] = {}
    for row_end_ns in range(period_end(tower.start_ns - 1) + PERIOD_NS, end_ns + 1, PERIOD_NS):
        true, row = tower.truth(row_end_ns).realised, rows.get(row_end_ns, {})
        for flux in _FLUXES:
            for column in (flux + suffix for suffix in suffixes):
                value = float(row.get(column) or _MISSING)
                pair = Pair(row_end_ns, math.nan if value == _MISSING else value, true[flux])
                pairs.setdefault(column, []).append(pair)
    return {column: found for column, found in pairs.items() if _with_value(found)}


def summarise(pairs: list[Pair]) -> Flux:
    _, computed, true = np.transpose(_with_value(pairs))
    return Flux(
        periods=len(true),
        absent=len(pairs) - len(true),
        computed=float(computed.mean()),
        true=float(true.mean()),
        bias_percent=float(100 * np.sum((computed - true) * np.sign(true)) / np.abs(true).sum()),
        rms_percent=float(100 * np.linalg.norm(computed - true) / np.linalg.norm(true)),
    )


def _with_value(pairs: Iterable[Pair]) -> list[Pair]:
    return [pair for pair in pairs if not math.isnan(pair.computed)]
