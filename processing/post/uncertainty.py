"""The standard uncertainties of sums of a filled flux."""

from typing import NamedTuple

import numpy as np

from towerd.processing.post.filling.scoring import Round
from towerd.processing.post.filling.simple import running
from towerd.processing.post.record import Mask, Rows, Series, gap_lengths, interpolated

_CLASSES = 20  # of gap length, each twice the last
_FEWEST_GAPS = 8  # a class with fewer borrows from the shorter ones


class GapErrors(NamedTuple):
    """What artificial gaps have shown. Errors are in units of `scale`, which follows the season."""

    gaps: Mask
    scale: Series
    by_class: Series  # the root mean square of a whole gap's mean error
    bias: float

    def of_sums(self, group: Rows, only: Mask | None = None) -> Series:
        """A gap errs as a whole and independently of the others. The bias is common to all."""
        counted = self.gaps if only is None else self.gaps & only
        rows = np.flatnonzero(counted)
        gap = np.cumsum(~self.gaps)[rows]
        first = (np.diff(gap, prepend=-1) > 0) | (np.diff(group[rows], prepend=-1) > 0)
        piece = np.cumsum(first) - 1  # the part of a gap within one group
        lengths = gap_lengths(np.where(self.gaps, np.nan, 0))[rows[first]]
        error = np.maximum(*self.by_class[_class(np.array([lengths, np.bincount(piece)]))])
        error *= np.bincount(piece, self.scale[rows])
        independent = np.bincount(group[rows[first]], error**2, group[-1] + 1)
        common = self.bias * sums(counted * self.scale, group)
        return np.asarray(np.sqrt(independent + common**2))


class Errors(NamedTuple):
    random: Series  # by row, independent of each other
    processing: Series | None  # by row, and all in the same direction relative to the flux
    ustar: Series | None  # the filled flux at evenly spaced quantiles of the threshold
    gaps: GapErrors | None
    variants: Series | None  # the filled flux with other, equally valid options

    def of_sums(self, group: Rows) -> dict[str, Series]:
        """NaN where a part is not known."""
        unknown = np.full(group[-1] + 1, np.nan)

        def spread(ensemble: Series) -> Series:
            return np.asarray(np.std([sums(each, group) for each in ensemble], axis=0, ddof=1))

        filling = self.gaps.of_sums(group) if self.gaps else unknown
        return {
            "RANDOM": np.sqrt(sums(self.random**2, group)),
            "PROCESSING": unknown if self.processing is None else abs(sums(self.processing, group)),
            "USTAR": unknown if self.ustar is None else spread(self.ustar),
            "GAP_FILLING": np.hypot(filling, 0 if self.variants is None else spread(self.variants)),
        }


def sums(values: Series, group: Rows) -> Series:
    return np.asarray(np.bincount(group, np.nan_to_num(values)), float)


def random_errors(values: Series, given: Series | None, per_day: int) -> Series:
    """As given, or else from the scatter of each value about its two neighbours."""
    padded = np.pad(values, 1, constant_values=np.nan)
    squares = (2 * values - padded[:-2] - padded[2:]) ** 2 / 6
    if np.isnan(squares).all():
        squares = (values - np.nanmean(values)) ** 2
    errors = np.sqrt(np.maximum(_local_mean(squares, per_day), 0))
    if given is not None:
        errors = np.where(np.isnan(given), errors, given)
    return np.where(np.isnan(values), 0, errors)


def processing_errors(values: Series, filled: Series, given: Series | None) -> Series | None:
    """Rotation and detrending scale a flux, so uptake and release err in opposite directions.

    Where the error is not given, it is the same share of the flux as elsewhere.
    """
    if given is None or not np.nansum(np.abs(values + 0 * given)):
        return None
    share = np.nansum(given + 0 * values) / np.nansum(np.abs(values + 0 * given))
    return np.where(np.isnan(given + values), share * filled, np.sign(filled) * given)


def gap_errors(gaps: Mask, errors: Series, rounds: list[Round], per_day: int) -> GapErrors | None:
    """`errors` has a row for each round of artificial gaps."""
    counts = np.isfinite(errors).sum(axis=0)
    if not counts.any():
        return None
    squares = np.nansum(errors**2, axis=0) / np.where(counts, counts, np.nan)
    scale = np.sqrt(np.maximum(_local_mean(squares, 7 * per_day), 1e-12))
    relative = errors / scale
    means = np.array(
        [
            np.nanmean(row[start : start + length])
            for row, each in zip(relative, rounds, strict=True)
            for start, length in zip(each.starts, each.lengths, strict=True)
        ]
    )
    classes = _class(np.concatenate([each.lengths for each in rounds]))
    by_class = np.empty(_CLASSES)
    for number in range(_CLASSES):
        nearness = np.abs(classes - number) + 0.5 * (classes > number)
        taken = nearness <= np.sort(nearness)[:_FEWEST_GAPS][-1]
        by_class[number] = np.sqrt(np.mean(means[taken] ** 2))
    return GapErrors(gaps, scale, by_class, float(np.nanmean(relative)))


def _class(lengths: Rows) -> Rows:
    return np.minimum(np.log2(lengths).astype(np.int64), _CLASSES - 1)


def _local_mean(values: Series, half_window: int) -> Series:
    return np.nan_to_num(interpolated(running(values, half_window)), nan=float(np.nanmean(values)))
