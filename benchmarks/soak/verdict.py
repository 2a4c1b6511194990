"""What a soak must show."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from towerd.core.periods import PERIOD_NS, compact
from towerd.hil_sim.report import Report
from towerd.hil_sim.report.fluxes import Pair, summarise
from towerd.hil_sim.tower import Tower

_FLUXES = ("H", "LE", "TAU", "USTAR", "FC", "FCH4", "FN2O", "SC")
_TOLERANCE, _FLOOR = 0.15, 0.05  # of a half-hour's true flux, plus of the run's mean size
# A sequential profile sees each level for a sixth of the time. At noon that alone makes its storage
# scatter by 0.015 µmol/m²/s about the realised one. This is four times that, for 576 half-hours.
_STORAGE_FLOOR = 0.06
_BIAS_PERCENT = {"real": 10, "days": 3}  # two half-hours do not average their random errors out
_DISTURBED = 0.08  # of a half-hour; a flux needs nine tenths of it
_LAG_MS, _RESPONSE_PERCENT = 100, 20
_GAPS = ("unplug", "restart", "diagnostic", "power_cut")


def failures(tower: Tower, report: Report, soak: str) -> Iterator[str]:
    if not report.all_accounted_for:
        yield "Records are missing or extra."
    if not report.all_copied:
        yield "A raw file has no true second copy."
    yield from (f"{column} has no value." for column in _FLUXES if column not in report.pairs)
    for column, pairs in report.pairs.items():
        whole = [pair for pair in pairs if not is_disturbed(tower, pair.end_ns)]
        floor = _FLOOR * np.mean([abs(pair.true) for pair in pairs])
        floor = _STORAGE_FLOOR if column == "SC" else floor
        if wrong := [pair for pair in whole if not _is_near(pair, floor)]:
            ends = ", ".join(compact(pair.end_ns) for pair in wrong[:5])
            yield f"{column} is absent or wrong in {len(wrong)} of {len(whole)} half-hours: {ends}"
        bias = summarise(pairs).bias_percent
        if abs(bias) > _BIAS_PERCENT[soak] and (column, soak) != ("SC", "real"):
            yield f"{column} has a bias of {bias:.1f} %."
    if not report.gas_tests:
        yield "No reference-gas test was analysed."
    for name, (_, lag_ms, response_percent) in report.gas_tests.items():
        if not (abs(lag_ms) <= _LAG_MS and abs(response_percent) <= _RESPONSE_PERCENT):
            yield f"The reference-gas tests of {name} miss its lag or its response time."


def _is_near(pair: Pair, floor: float) -> bool:
    return abs(pair.computed - pair.true) <= _TOLERANCE * abs(pair.true) + floor


def is_disturbed(tower: Tower, end_ns: int) -> bool:
    """Whether gaps or reference gas take so much of a half-hour that it has another flux."""
    time_s = np.arange((end_ns - PERIOD_NS) / 1e9, end_ns / 1e9)
    lost = np.zeros(len(time_s), bool)
    for span in (span for kind in _GAPS for span in tower.faults.spans(kind)):
        lost |= (span.start_s <= time_s) & (time_s < span.end_s)
    for inlet in tower.inlets.values():
        lost |= inlet.cylinder_open(time_s) > 0
    return bool(lost.mean() > _DISTURBED)


def write_comparison(path: Path, tower: Tower, report: Report) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["column", "end_utc", "computed", "true", "disturbed"])
        for column, pairs in report.pairs.items():
            for end_ns, computed, true in pairs:
                shown = "" if math.isnan(computed) else computed
                disturbed = int(is_disturbed(tower, end_ns))
                table.writerow([column, compact(end_ns), shown, f"{true:.6g}", disturbed])
