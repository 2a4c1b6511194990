"""The raw-data tests (Sabbatini et al. 2018, step 1)."""

import statistics
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from towerd.core.station.mounting import Despiking, Limits
from towerd.processing.raw.steadiness import discontinuity
from towerd.processing.statistics import Quality
from towerd.processing.turbulence.rotation import within_circle

Series = NDArray[Any]
Mask = NDArray[np.bool_]

_WINDOW, _BINS = 1000, 100  # of Vickers and Mahrt's distributions
_LONGEST_BRIDGE = 2
_LONGEST_TEST = 0.1  # of a period, as Nemitz et al. 2018 ask for 90 % capture


class Rules(NamedTuple):
    limits: Limits
    despiking: Despiking
    remove: bool


def share_flag(share: float) -> int:
    """Table 2."""
    return 0 if share <= 0.01 else 1 if share <= 0.03 else 2


def completeness_flag(missing: Mask, tested: Mask | None) -> int:
    """Step 1.1. A pulse of reference gas is no fault, and would else discard every sixth flux."""
    share = np.count_nonzero(missing) / len(missing)
    if tested is None or share > _LONGEST_TEST:
        return share_flag(share)
    unplanned = np.count_nonzero(missing & ~tested) / len(missing)
    return max(min(share_flag(share), 1), share_flag(unplanned))


def screen(
    values: Series,
    inside: slice,
    rules: Rules,
    distorted: Mask | None = None,
    tested: Mask | None = None,
) -> tuple[Series, Quality]:
    """Steps 1.1 to 1.6 for one variable. The margins are cleaned too, but not counted.

    `tested` marks the samples within the period that reference gas has taken.
    """
    missing = np.isnan(values)
    expected = len(missing[inside])
    flags = {"completeness": completeness_flag(missing[inside], tested)}
    present = expected - np.count_nonzero(missing[inside])

    def apply(test: str, failed: Mask) -> int:
        nonlocal values
        count = np.count_nonzero(failed[inside])
        flags[test] = share_flag(count / expected)
        # If most fail, the rest are a biased sample: the flux is then flagged, and not thinned.
        if rules.remove and failed.any() and count <= present / 2:
            values = np.where(failed, np.nan, values)
        return int(count)

    apply("limits", (values < rules.limits[0]) | (values > rules.limits[1]))
    spiky = _spikes(values, inside, rules.despiking)
    spikes = np.count_nonzero(spiky[inside])
    if rules.despiking != "none":
        apply("spikes", spiky)
    if distorted is not None:
        apply("direction", distorted)
    if rules.remove:
        values = bridge_short_gaps(values)
    known = _known(values[inside])
    flags |= distribution_flags(known)
    skewness, kurtosis = moments(known)
    flags = {test: flag for test, flag in flags.items() if flag}
    return values, Quality(
        flags=flags,
        spikes=int(spikes),
        skewness=skewness,
        kurtosis=kurtosis,
        discontinuity=discontinuity(known),
    )


def _known(values: Series) -> Series:
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


def _spikes(values: Series, inside: slice, despiking: Despiking) -> Mask:
    if despiking == "median-qn":
        from towerd.processing.raw.despiking import find_spikes

        return find_spikes(values)
    return mad_spikes(values, _known(values[inside]))


def mad_spikes(values: Series, known: Series) -> Mask:
    """Eq. 1 and 2, with the median and its deviation taken from `known`."""
    if not len(known):
        return np.zeros(len(values), bool)
    middle = len(known) // 2
    centred = np.subtract(known, known[0], out=np.empty(len(known), np.float32))  # twice as fast
    centred.partition(middle)
    median = known[0] + centred[middle]
    np.abs(centred - centred[middle], out=centred).partition(middle)
    # A series that rests on one value fails the resolution test; its other values are no spikes.
    reach = 7 * float(centred[middle]) / 0.6745 or np.inf
    return np.asarray((values < median - reach) | (values > median + reach))


def bridge_short_gaps(values: Series) -> Series:
    missing = np.isnan(values)
    if not missing.any() or missing.all():
        return values
    gaps, known = np.flatnonzero(missing), np.flatnonzero(~missing)
    gaps = gaps[(gaps > known[0]) & (gaps < known[-1])]
    following = np.searchsorted(known, gaps)
    before, after = known[following - 1], known[following]
    short = after - before - 1 <= _LONGEST_BRIDGE
    gaps, before, after = gaps[short], before[short], after[short]
    bridged = values.copy()
    bridged[gaps] = values[before] + (values[after] - values[before]) * (gaps - before) / (
        after - before
    )
    return bridged


def in_sectors(direction_deg: Series | float, sectors: Iterable[tuple[float, float]]) -> Mask:
    """Each sector runs clockwise from its first bearing to its second."""
    found = np.zeros(np.shape(direction_deg), bool)
    for start, end in sectors:
        found |= within_circle(direction_deg - start) <= ((end - start) % 360 or end - start)
    return found


def distribution_flags(known: Series) -> dict[str, int]:
    """Amplitude resolution and drop-outs (steps 1.5 and 1.6; Vickers and Mahrt 1997)."""
    if len(known) < _WINDOW:
        return {}
    centred = (known - known[0]).astype(np.float32)
    windows = sliding_window_view(centred, _WINDOW)[:: _WINDOW // 2]
    windows = windows - windows.mean(axis=1, keepdims=True)
    low, high = windows.min(axis=1), windows.max(axis=1)
    seven_sd = 7 * np.sqrt(np.einsum("ij,ij->i", windows, windows) / _WINDOW)
    start = np.where(high - low < seven_sd, low, -seven_sd / 2)[:, None]
    width = np.maximum(np.minimum(high - low, seven_sd), 1e-20)[:, None] / _BINS
    windows -= start
    windows /= width
    bins = np.clip(windows, np.float32(0), np.float32(_BINS - 1), out=windows).astype(np.intp)
    bins += _BINS * np.arange(len(bins))[:, None]
    counts = np.bincount(bins.ravel(), minlength=len(bins) * _BINS).reshape(-1, _BINS)
    empty = statistics.median((counts == 0).sum(axis=1).tolist()) / _BINS
    return {"resolution": 2 * bool(empty > 0.7), "dropouts": int(_drops_out(bins, counts))}


def _drops_out(bins: NDArray[np.intp], counts: NDArray[np.intp]) -> bool:
    crowded = counts.max(axis=1) > 0.06 * _WINDOW
    if not crowded.any():
        return False
    bins = bins[crowded]
    # A run of more than 60 holds three successive ones of every twentieth sample.
    level = np.diff(bins[:, ::20]) == 0
    flat = bins[(level[:, 1:] & level[:, :-1]).any(axis=1)].ravel()
    if not len(flat):
        return False
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1], True])
    lengths = np.diff(starts)
    long = lengths > 0.06 * _WINDOW
    percentile = (np.cumsum(counts, axis=1) - counts / 2).ravel()[flat[starts[:-1][long]]] / _WINDOW
    extreme = (percentile < 0.1) | (percentile > 0.9)
    return bool((extreme | (lengths[long] > 0.1 * _WINDOW)).any())


def moments(known: Series) -> tuple[float, float]:
    """Skewness and kurtosis (eq. 9)."""
    if len(known) < 2:
        return np.nan, np.nan
    deviations = known - known.mean(dtype=float)
    squares = deviations * deviations
    if not (variance := float(squares.mean())):
        return np.nan, np.nan
    scale = len(known) * variance**1.5
    return float(squares @ deviations / scale), float(squares @ squares / (scale * variance**0.5))


def worst(qualities: Iterable[Quality]) -> dict[str, int]:
    """The highest flag of each test."""
    flags: dict[str, int] = {}
    for quality in qualities:
        for test, flag in quality.flags.items():
            flags[test] = max(flag, flags.get(test, 0))
    return flags


def is_spoilt(quality: Quality) -> bool:
    """Its values are wrong, and not merely few."""
    return any(quality.flags.get(test) == 2 for test in ("limits", "spikes", "resolution"))


def signal_strength_flag(percent: float) -> int:
    """Step 1.7. It is no part of the overall flag."""
    return 0 if percent > 90 else 1 if percent >= 75 else 2
