"""Kroon's (2010) uncertainty budget of daily and monthly means, from that of the half-hours."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pyarrow import csv as arrow_csv

from towerd.core.storage import replacing

TERMS = ("SAMPLING", "RESPONSE", "WEBB", "CALIBRATION")
_MARK = "_UNC_TOTAL"
_MISSING = "-9999"


@dataclass
class _Sums:
    periods: int = 0
    below_limit: int = 0
    flux: float = 0.0
    squares: list[float] = field(default_factory=lambda: [0.0] * 3)
    # A wrong span is wrong for every period between two calibrations.
    by_span: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, row: Mapping[str, str], name: str) -> None:
        flux, *errors, calibration = (
            float(row[name + end]) for end in ("", *(f"_UNC_{term}" for term in TERMS))
        )
        self.periods += 1
        self.below_limit += row[f"{name}_BELOW_LOD"] == "1"
        self.flux += flux
        self.squares = [total + each**2 for total, each in zip(self.squares, errors, strict=True)]
        if calibration >= 0:
            gas = "CO2" + name[2:] if name.split("_")[0] == "FC" else name[1:]
            self.by_span[row[f"{gas}_SPAN"]] += math.copysign(calibration, flux)

    def means(self) -> list[float]:
        terms = [math.sqrt(each) for each in self.squares]
        calibration = math.hypot(*self.by_span.values())
        known = calibration if self.by_span else math.nan
        totals = (self.flux, *terms, known, math.hypot(*terms, calibration))
        return [each / self.periods for each in totals]


def mean_budgets(rows: Iterable[Mapping[str, str]], names: list[str]) -> Iterator[list[object]]:
    """For each flux its months and then its days, without the periods that are flagged 2."""
    sums: dict[tuple[str, int, str], _Sums] = defaultdict(_Sums)
    for row in rows:
        day = row["TIMESTAMP_START"][:8]
        for name in names:
            if row[f"{name}_QC"] in ("0", "1") and _MISSING not in (row[name], row[name + _MARK]):
                sums[name, 0, day[:6]].add(row, name)
                sums[name, 1, day].add(row, name)
    for (name, is_day, time), total in sorted(sums.items()):
        means = [f"{each:.5g}" if math.isfinite(each) else _MISSING for each in total.means()]
        yield [name, "day" if is_day else "month", time, total.periods, total.below_limit, *means]


def write_budgets(fluxes: Path) -> None:
    """Beside a table of fluxes that has a trace gas."""
    target = fluxes.with_name(fluxes.name.replace("fluxes", "uncertainty", 1))
    if target == fluxes:
        target = fluxes.with_suffix(".uncertainty.csv")
    header = ["FLUX", "INTERVAL", "TIMESTAMP", "PERIODS", "BELOW_LOD", "MEAN"]
    header += [f"UNC_{term}" for term in (*TERMS, "TOTAL")]
    columns = _header(fluxes)
    names = [each.removesuffix(_MARK) for each in columns if each.endswith(_MARK)]
    if names:
        with replacing(target) as partial, partial.open("w", encoding="utf-8", newline="") as out:
            means = mean_budgets(_rows(fluxes, columns, names), names)
            csv.writer(out, lineterminator="\n").writerows([header, *means])
    elif target.is_file() and _header(target) == header:  # of a run with other gases
        target.unlink()


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8", errors="replace") as table:
        return table.readline().rstrip().split(",")


def _rows(fluxes: Path, columns: list[str], names: list[str]) -> Iterator[dict[str, str]]:
    """A tower reads a year's table every half-hour, so only the few columns are parsed."""
    ends = ("_QC", "_BELOW_LOD", "_SPAN", _MARK, *(f"_UNC_{term}" for term in TERMS))
    wanted = ["TIMESTAMP_START", *names, *(each for each in columns if each.endswith(ends))]
    options = arrow_csv.ConvertOptions(
        include_columns=wanted, column_types=dict.fromkeys(wanted, "string")
    )
    with arrow_csv.open_csv(
        fluxes, arrow_csv.ReadOptions(use_threads=False), None, options
    ) as table:
        for batch in table:
            yield from batch.to_pylist()
