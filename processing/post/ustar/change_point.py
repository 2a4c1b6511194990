"""The change-point threshold (Barr et al. 2013). Records are rows of flux, temperature, u*."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from towerd.processing.post.record import Series

_BINS, _FEWEST_IN_BIN = 50, 5
_FEWEST_STRATA, _MOST_STRATA = 4, 8
_F_OPERATIONAL, _F_DIAGNOSTIC = 6.88, 11.07  # 5 % critical values of the largest F for 50 bins
_END_BINS = 3

FEWEST_IN_SEASON = _FEWEST_STRATA * _BINS * _FEWEST_IN_BIN


class Break(NamedTuple):
    ustar: float
    significant: bool
    deficit: bool  # the flux rises more steeply below the break than above it


def threshold(seasons: Iterable[Series]) -> float:
    """The mean of the significant breaks of the commoner kind; NaN if a tenth or less remain."""
    trials = [find_break(*bins) for records in seasons for bins in _strata(records)]
    significant = [trial for trial in trials if trial.significant]
    deficit = 2 * sum(trial.deficit for trial in significant) >= len(significant)
    found = np.array([trial.ustar for trial in significant if trial.deficit == deficit])
    if len(found) > 3:
        low, middle, high = np.quantile(found, [0.25, 0.5, 0.75])
        found = found[np.abs(found - middle) <= 5 * (high - low)]
    return float(found.mean()) if len(found) and len(found) >= 0.1 * len(trials) else math.nan


def _strata(records: Series) -> Iterable[tuple[Series, Series]]:
    """Each temperature stratum's binned u* and flux."""
    if len(records) < FEWEST_IN_SEASON:
        return
    count = min(len(records) // (_BINS * _FEWEST_IN_BIN), _MOST_STRATA)
    for stratum in np.array_split(records[np.argsort(records[:, 1], kind="stable")], count):
        starts = np.arange(_BINS) * len(stratum) // _BINS
        sums = np.add.reduceat(stratum[np.argsort(stratum[:, 2], kind="stable")], starts)
        means = sums / np.diff(starts, append=len(stratum))[:, None]
        yield means[:, 2], means[:, 0]


def find_break(ustar: Series, flux: Series) -> Break:
    """The operational model gives the break, and the diagnostic model its kind."""
    count, candidates = len(ustar), ustar[_END_BINS - 1 : -_END_BINS]
    below = np.minimum(ustar, candidates[:, None])
    below -= below.mean(axis=1, keepdims=True)
    x, y = ustar - ustar.mean(), flux - flux.mean()
    if not (x @ x > 1e-12 and y @ y > 1e-12):
        return Break(math.nan, False, False)
    best, f_operational, slope = _best_fit(below, y, count - 2)
    unit = x / math.sqrt(x @ x)
    _, f_diagnostic, bend = _best_fit(
        below - np.outer(below @ unit, unit), y - (y @ unit) * unit, count - 3
    )
    deficit = (bend if f_diagnostic > _F_DIAGNOSTIC else slope) >= 0
    return Break(float(candidates[best]), f_operational > _F_OPERATIONAL, deficit)


def _best_fit(shapes: Series, y: Series, freedom: int) -> tuple[int, float, float]:
    """The row of `shapes` that explains most of `y`, its F value and its coefficient."""
    slopes = shapes @ y / np.maximum(np.einsum("ij,ij->i", shapes, shapes), 1e-12)
    explained = slopes * (shapes @ y)
    best = int(explained.argmax())
    f_value = explained[best] * freedom / max(y @ y - explained[best], 1e-12)
    return best, float(f_value), float(slopes[best])
