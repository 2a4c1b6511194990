"""Thresholds for each year or season, with their bootstrapped distributions."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from towerd.core.station.post import Ustar
from towerd.processing.post.record import Grid, Mask, Rows, Series
from towerd.processing.post.ustar import change_point, moving_point

_SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
_FEWEST_FOR_SEASONS = 3000
_NIGHT_W_M2 = {"moving-point": 10.0, "change-point": 5.0}

Estimator = Callable[[list[Series]], float]


class Threshold(NamedTuple):
    label: str
    rows: Mask  # where it applies
    nights: int  # the records behind it
    value: float  # m/s; NaN if none was found
    samples: Series  # from the bootstrap, without the failures
    source: str

    def quantile(self, share: float) -> float:
        return float(np.quantile(self.samples, share)) if len(self.samples) else self.value


def estimate(
    grid: Grid, records: Series, radiation: Series, settings: Ustar, seed: int
) -> list[Threshold]:
    """`records` has a row of flux, temperature and u* for each period.

    A season without a threshold gets its year's, and a year the median of the other years'.
    """
    usable = np.isfinite(records).all(axis=1)
    random = np.random.default_rng(seed)
    months = grid.dates("M").astype(np.int64)
    season = (months + 1) // 3  # counted through the years; December starts one
    year = np.minimum(season // 4, months[-1] // 12)
    methods = ("moving-point", "change-point") if settings.method == "both" else (settings.method,)

    def found(label: str, rows: Mask, pool: Mask, seasonal: bool) -> Threshold:
        results, nights = {}, 0
        for method in methods:
            dark = pool & usable & (radiation < _NIGHT_W_M2[method])
            parts = [records[dark]] if seasonal else _split(method, records[dark], season[dark])
            nights = max(nights, int(dark.sum()))
            value, samples = _bootstrap(_ESTIMATORS[method], parts, settings, random)
            if math.isfinite(value):
                results[method] = value, samples
        value = float(np.mean([each[0] for each in results.values()])) if results else math.nan
        samples = np.concatenate([[], *(each[1] for each in results.values())])
        return Threshold(label, rows, nights, value, samples, " and ".join(results))

    years = {y: found(str(1970 + y), year == y, year == y, False) for y in np.unique(year).tolist()}
    if sound := [each for each in years.values() if math.isfinite(each.value)]:
        others = sound[0]._replace(
            value=float(np.median([each.value for each in sound])),
            samples=np.concatenate([each.samples for each in sound]),
        )
        years = {y: _or_else(each, others, "the other years") for y, each in years.items()}
    if settings.by == "year":
        return list(years.values())

    def seasons() -> Iterator[Threshold]:
        for number in np.unique(season).tolist():
            label, rows = f"{1970 + number // 4} {_SEASONS[number % 4]}", season == number
            own = found(label, rows, np.isin(season, (number - 4, number, number + 4)), True)
            yield _or_else(own, years[year[rows][0]], "the whole year")

    return list(seasons())


def by_row(thresholds: list[Threshold], size: int, share: float | None = None) -> Series:
    """Each row's threshold, or that quantile of its distribution."""
    limits = np.full(size, np.nan)
    for each in thresholds:
        limits[each.rows] = each.value if share is None else each.quantile(share)
    return limits


def too_calm(ustar: Series, limits: Series, tested: Mask, drop_next: bool) -> Mask:
    """Without a u* the turbulence cannot be shown to suffice."""
    calm = tested & (ustar < limits)
    if drop_next:
        calm[1:] |= calm[:-1].copy()
    return np.asarray(calm | (tested & np.isnan(ustar) & (limits > 0)))


def _or_else(own: Threshold, other: Threshold, source: str) -> Threshold:
    if math.isfinite(own.value) or math.isnan(other.value):
        return own
    return own._replace(value=other.value, samples=other.samples, source=source)


def _split(method: str, records: Series, season: Rows) -> list[Series]:
    """A year's records by season."""
    if method == "moving-point":
        if len(records) < _FEWEST_FOR_SEASONS:
            return [records]
        return [records[season == number] for number in np.unique(season)]
    count = min(max(len(records) // change_point.FEWEST_IN_SEASON, 1), 4)
    return np.array_split(records[np.argsort(season % 4, kind="stable")], count)


def _highest_season(seasons: list[Series]) -> float:
    return float(np.fmax.reduce([moving_point.season_threshold(each) for each in seasons]))


_ESTIMATORS: dict[str, Estimator] = {
    "moving-point": _highest_season,
    "change-point": change_point.threshold,
}


def _bootstrap(
    estimator: Estimator, seasons: list[Series], settings: Ustar, random: np.random.Generator
) -> tuple[float, Series]:
    """If the records themselves give no threshold but most samples do, their median stands in."""
    samples = np.array(
        [
            estimator([each[random.integers(len(each) or 1, size=len(each))] for each in seasons])
            for _ in range(settings.bootstrap_samples)
        ]
    )
    samples, value = samples[np.isfinite(samples)], estimator(seasons)
    if math.isnan(value) and 2 * len(samples) > settings.bootstrap_samples:
        value = float(np.median(samples))
    return value, samples
