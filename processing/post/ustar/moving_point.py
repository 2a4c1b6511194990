"""The moving-point threshold (Papale et al. 2006). Records are rows of flux, temperature, u*."""

import math

import numpy as np

from towerd.processing.post.record import Rows, Series

FEWEST_IN_SEASON = 160

_TEMPERATURE_CLASSES, _USTAR_CLASSES = 7, 20
_FEWEST_IN_CLASS = 100
_PLATEAU, _AHEAD = 0.95, 10


def season_threshold(records: Series) -> float:
    """The median over the temperature classes; NaN unless two of them show a plateau."""
    if len(records) < FEWEST_IN_SEASON:
        return math.nan
    records = records[np.argsort(records[:, 1], kind="stable")]
    classes = np.split(records, _even_starts(records[:, 1], _TEMPERATURE_CLASSES)[1:])
    found = [_class_threshold(each) for each in classes if len(each) >= _FEWEST_IN_CLASS]
    found = [value for value in found if math.isfinite(value)]
    return float(np.median(found)) if len(found) >= 2 else math.nan


def _class_threshold(records: Series) -> float:
    flux, temperature, ustar = records[np.argsort(records[:, 2], kind="stable")].T
    warmer, windier = temperature - temperature.mean(), ustar - ustar.mean()
    if abs(warmer @ windier) > 0.5 * math.sqrt((warmer @ warmer) * (windier @ windier)):
        return math.nan
    starts = _full_starts(ustar, _USTAR_CLASSES)
    counts = np.diff(starts, append=len(ustar))
    flux, ustar = (np.add.reduceat(each, starts) / counts for each in (flux, ustar))
    if ustar[0] > 0.2:
        return math.nan
    sums, number = np.cumsum(flux), np.arange(len(flux) - 1)
    last = np.minimum(number + _AHEAD, len(flux) - 1)
    level = flux[:-1] >= _PLATEAU * (sums[last] - sums[number]) / (last - number)
    on_plateau = np.flatnonzero((level[:-1] & level[1:])[: max(len(flux) - 3, 0)])
    return float(ustar[on_plateau[0]]) if len(on_plateau) else math.nan


def _even_starts(ordered: Series, classes: int) -> Rows:
    """Of classes of about equal count. Equal values stay together."""
    last = np.arange(1, classes) * (len(ordered) // classes) - 1
    starts = np.unique([0, *np.searchsorted(ordered, ordered[last], "right")])
    return starts[starts < len(ordered)]


def _full_starts(ordered: Series, classes: int) -> Rows:
    """As `_even_starts`, but equal values make the classes fewer and never smaller."""
    after_equals = np.searchsorted(ordered, ordered, "right")
    size, starts = len(ordered) // classes, [0]
    while len(starts) < classes and starts[-1] + size < len(ordered):
        starts.append(after_equals[starts[-1] + size - 1])
    return np.array([start for start in starts if start < len(ordered)])
