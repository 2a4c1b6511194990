"""Sums over days, months and years, in the protocols' units and in CO2 equivalents."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from towerd.core.station.post import Post
from towerd.processing.post.completion import Completed
from towerd.processing.post.fluxes import NEE, Kind
from towerd.processing.post.partitioning.respiration import Partition
from towerd.processing.post.record import Grid, Series
from towerd.processing.post.uncertainty import sums

PARTS = ("RANDOM", "PROCESSING", "USTAR", "GAP_FILLING")
COVERAGE_FACTOR = 1.96  # for 95 % (Sabbatini et al. 2018, eq. 54)

_ERRORS = ("UNC", *(f"UNC_{part}" for part in PARTS))
_COLUMNS = (
    *("PERIOD", "VARIABLE", "UNIT", "SUM", *_ERRORS),
    *("CO2EQ", "CO2EQ_UNC", "COVERED", "MEASURED"),
)


def budgets(
    grid: Grid,
    fluxes: Mapping[str, Completed],
    partitions: Mapping[str, Partition],
    post: Post,
    unit: str,
) -> Any:
    """A table with a row for each day (D), month (M) or year (Y) and variable.

    A sum is never scaled up: COVERED is the share of the period that it stands for.
    """
    periods, group = np.unique(grid.dates(unit), return_inverse=True)
    possible = ((periods + 1).astype("M8[D]") - periods.astype("M8[D]")).astype(int) * grid.per_day

    def summed(name: str, kind: Kind, filled: Series) -> Any:
        covered = np.bincount(group, np.isfinite(filled)) / possible
        total = np.where(covered, sums(filled, group) * kind.per_second * grid.step_s, np.nan)
        columns = {"PERIOD": periods.astype(str), "VARIABLE": name, "UNIT": kind.budget_unit}
        return pd.DataFrame(columns | {"SUM": total, "COVERED": covered})

    tables, gases = [], []
    for name, flux in fluxes.items():
        kind = flux.screened.kind
        table = summed(name, kind, flux.filled)
        for part, error in flux.errors.of_sums(group).items():
            table[f"UNC_{part}"] = error * kind.per_second * grid.step_s + 0 * table["SUM"]
        table["UNC"] = np.sqrt((table[list(_ERRORS[1:])] ** 2).sum(axis=1, min_count=1))
        table["MEASURED"] = np.bincount(group, flux.quality == 0) / possible
        if factor := kind.co2_equivalent(post):
            table["CO2EQ"], table["CO2EQ_UNC"] = factor * table["SUM"], factor * table["UNC"]
            gases.append((table, factor))
        tables.append(table)
    if len(gases) > 1:
        tables.append(_all_gases(gases))
    tables += [summed(name, NEE, values) for name, values in partition_columns(partitions)]
    whole = pd.concat(tables).reindex(columns=_COLUMNS)
    return whole.sort_values("PERIOD", kind="stable", ignore_index=True)


def partition_columns(partitions: Mapping[str, Partition]) -> Iterator[tuple[str, Series]]:
    for suffix, each in partitions.items():
        yield from ((f"GPP_{suffix}", each.gpp), (f"RECO_{suffix}", each.respiration))


def _all_gases(gases: list[tuple[Any, float]]) -> Any:
    """Missing where the gases do not cover the same share of the period."""
    first = gases[0][0]
    total = first[["PERIOD", "COVERED"]].assign(VARIABLE="GHG", UNIT="g CO2-eq m-2")
    alike = np.all([table["COVERED"] == first["COVERED"] for table, _ in gases], axis=0)
    total["SUM"] = np.where(alike, sum(table["CO2EQ"] for table, _ in gases), np.nan)
    for name in _ERRORS:
        squares = pd.concat([(factor * table[name]) ** 2 for table, factor in gases], axis=1)
        total[name] = np.sqrt(squares.sum(axis=1, min_count=1)) + 0 * total["SUM"]
    return total.assign(CO2EQ=total["SUM"], CO2EQ_UNC=total["UNC"])


def icos_verdict(total: float, uncertainty: float, covered: float, limit: float) -> str:
    """Whether a year's emission makes the gas mandatory at a Class 1 station."""
    margin = 0.0 if math.isnan(uncertainty) else COVERAGE_FACTOR * uncertainty
    if total - margin > limit:
        return "above" if covered >= 0.99 else f"above already, in {covered:.0%} of the year"
    if covered < 0.99:
        return f"undecided, from {covered:.0%} of the year"
    return "below" if total + margin < limit else "undecided, within the uncertainty"
