"""Spikes by repeated median and Qn (RINGO D3.5, section 4)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import optimize

from towerd.processing.period import Values
from towerd.processing.trace.noise import fresh_samples, resolution

Rows = NDArray[np.float32]

LEVEL_SAMPLES = 11
SCALE_SAMPLES = 51
_THRESHOLD = 5.0
_QN_CONSISTENCY = 2.21914
_CHUNK = 512  # windows at a time, so that they stay in the cache


def find_spikes(
    values: Values, level_samples: int = LEVEL_SAMPLES, scale_samples: int = SCALE_SAMPLES
) -> NDArray[np.bool_]:
    """True where a value lies more than five local scales from the local level (eq. 5).

    Both windows are odd. Gaps are closed up, and a value that a logger held counts once.
    """
    spikes = np.zeros(len(values), bool)
    present = np.flatnonzero(np.isfinite(values))
    fresh = fresh_samples(values[present])
    series = values[present[fresh]]
    if len(series) < max(level_samples, scale_samples):
        return spikes
    residuals = series - repeated_median(series, level_samples)
    limit = _THRESHOLD * max(qn(residuals), resolution(series))
    # The scale is never below that of the whole series, so only these need a local one.
    suspects = np.flatnonzero(np.abs(residuals) > limit)
    found = np.zeros(len(series), bool)
    for start in range(0, len(suspects), _CHUNK):
        some = suspects[start : start + _CHUNK]
        found[some] = _exceeds_local_scale(residuals, some, scale_samples)
    spikes[present] = found[np.cumsum(fresh) - 1]
    return spikes


def repeated_median(values: Values, width: int) -> Values:
    """The level of Siegel's line through a moving window. The end lines cover the edges."""
    half, centre, count = width // 2, np.mean(values), len(values) - width + 1
    series = (values - centre).astype(np.float32)
    # Overlapping windows share a point's slopes to its neighbours, so each is ranked once.
    behind, ahead = np.zeros((2, width - 1, len(series)), np.float32)
    for step in range(1, width):
        slopes = (series[step:] - series[:-step]) / step
        behind[step - 1, step:] = ahead[step - 1, :-step] = slopes
    ranked_behind, ranked_ahead = list(_ranked(behind)), list(_ranked(ahead))
    medians = np.empty((count, width), np.float32)
    for place in range(width):
        columns = slice(place, place + count)
        sides = ranked_behind[place][:, columns], ranked_ahead[width - 1 - place][:, columns]
        medians[:, place] = (_smallest(*sides, half) + _smallest(*sides, half + 1)) / 2
    slope = np.sort(medians)[:, half]
    from_middle = np.arange(-half, half + 1, dtype=np.float32)
    level = np.sort(sliding_window_view(series, width) - slope[:, None] * from_middle)[:, half]
    before, after = level[0] + slope[0] * from_middle, level[-1] + slope[-1] * from_middle
    return centre + np.concatenate([before[:half], level, after[half + 1 :]], dtype=np.float64)


def _ranked(rows: Rows) -> Iterator[Rows]:
    """No row, the first, the first two and so on, with each column in ascending order."""
    ranked = rows[:0]
    yield ranked
    for row in rows:
        grown = np.empty((len(ranked) + 1, len(row)), np.float32)
        grown[0] = row
        np.maximum(ranked, row, out=grown[1:])
        np.minimum(grown[:-1], ranked, out=grown[:-1])
        yield (ranked := grown)


def _smallest(first: Rows, second: Rows, rank: int) -> Rows:
    """In each column of two ranked stacks together, the value of a rank that counts from 1."""
    found = np.full(first.shape[1], np.inf, np.float32)
    for taken in range(max(rank - len(second), 0), min(rank, len(first)) + 1):
        tops = [each[n - 1] for each, n in ((first, taken), (second, rank - taken)) if n]
        np.minimum(found, np.maximum(tops[0], tops[-1]), out=found)
    return found


def qn(values: Values) -> float:
    """Rousseeuw and Croux's scale of a long series, to one part in ten thousand."""
    ordered, size = np.sort(values), len(values)
    wanted = _rank(size) + size * (size + 1) // 2  # each value also counts those up to itself

    def surplus(distance: float) -> int:
        return int(np.searchsorted(ordered, ordered + distance, "right").sum()) - wanted

    if surplus(0.0) >= 0:
        return 0.0
    shortest_half = float(np.min(ordered[size // 2 :] - ordered[: size - size // 2]))
    return _qn_factor(size) * float(optimize.brentq(surplus, 0, 1.01 * shortest_half, rtol=1e-4))


def _exceeds_local_scale(
    residuals: Values, suspects: NDArray[np.intp], width: int
) -> NDArray[np.bool_]:
    """Qn is below a limit if enough pairs are closer than it, so nothing needs sorting."""
    starts = np.clip(suspects - width // 2, 0, len(residuals) - width)
    windows = sliding_window_view(residuals, width)[starts].T.astype(np.float32, order="C")
    limit = (np.abs(residuals[suspects]) / (_THRESHOLD * _qn_factor(width))).astype(np.float32)
    close = np.zeros(len(suspects), np.int32)
    for step in range(1, width):
        close += (np.abs(windows[step:] - windows[:-step]) < limit).sum(axis=0, dtype=np.int32)
    return close >= _rank(width)


def _rank(size: int) -> int:
    return math.comb(size // 2 + 1, 2)


def _qn_factor(size: int) -> float:
    """With the correction for a small, odd sample."""
    return _QN_CONSISTENCY / (1 + (1.60188 - 2.1284 / size) / size)
