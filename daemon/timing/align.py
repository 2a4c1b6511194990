"""One instrument's records on the common grid.

Taking the nearest sample adds timing jitter, and a straight line between two samples is a
low-pass filter. Either loses flux on a short tower, so values are interpolated with a windowed
sinc, which keeps amplitude and phase nearly up to the Nyquist frequency. Its window never
reaches across a gap, a spike or a step: it narrows towards them, down to the nearest sample.
"""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from towerd.daemon.timing.envelope import Floats

_REACH = 24  # samples on each side
_TAPER = 5.0  # with less, ripple in the pass band adds flux; with more, the band narrows
_PHASES = 512
_JUMP = 12.0  # in mean changes from one sample to the next
_AVERAGED_S = 10.0  # records this far apart are a logger's means


def grid(start_ns: int, end_ns: int, rate_hz: float) -> NDArray[np.int64]:
    """Even times from `start_ns` up to, but without, `end_ns`."""
    count = int(np.ceil(round((end_ns - start_ns) * rate_hz / 1e9, 6)))
    return start_ns + np.round(np.arange(count) * (1e9 / rate_hz)).astype(np.int64)


def align(
    time_ns: NDArray[np.int64],
    columns: Mapping[str, Floats],
    grid_ns: NDArray[np.int64],
    rate_hz: float,
    rejected: Mapping[str, NDArray[np.bool_]] | None = None,
) -> dict[str, Floats]:
    """Each column at the times `grid_ns`, and NaN where no good sample is near.

    `time_ns` rises strictly. A column is NaN where a record has no new value for it, and its
    `rejected` samples become gaps. `rate_hz` is the instrument's nominal rate, which is needed
    only where there are too few records to show their spacing.
    """
    time_s, grid_s = (time_ns - grid_ns[:1].sum()) / 1e9, (grid_ns - grid_ns[:1]) / 1e9
    # Rows that were delivered twice are crowded in after the newest, and carry nothing new.
    new = np.diff(time_s, prepend=-np.inf) > 1e-5
    record_spacing = _spacing(time_s[new], 1 / rate_hz, lattice=True)
    aligned = {}
    for name, values in columns.items():
        present = new & np.isfinite(values)
        spacing = record_spacing
        if np.count_nonzero(present) < 0.9 * np.count_nonzero(new):  # species that take turns
            spacing = _spacing(time_s[present], record_spacing[0], lattice=False)
        if rejected is not None and name in rejected:
            values = np.where(rejected[name], np.nan, values)
        aligned[name] = _resample(time_s[present], values[present], grid_s, *spacing)
    return aligned


def _spacing(time_s: Floats, nominal_s: float, *, lattice: bool) -> tuple[float, float]:
    """The usual step between samples, and the longest that is not a gap."""
    steps = np.diff(time_s)
    if len(steps) < 4:
        # A logger's table of half-hours shows itself by whole minutes, even in two rows.
        minutes = steps.min(initial=3660) / 60
        if nominal_s >= 1 and 0.9 < minutes < 60.5 and abs(minutes - round(minutes)) < 0.02:
            nominal_s = 60 * minutes
        return nominal_s, 1.5 * nominal_s
    usual_s, long_s = np.quantile(steps, [0.5, 0.9], method="lower")
    multiples = steps / usual_s
    if lattice and np.mean(np.abs(multiples - np.round(multiples)) < 0.1) > 0.95:
        long_s = usual_s  # it keeps an even pace, so longer steps are losses, however many
    return float(usual_s), 1.5 * float(long_s)


def _resample(
    time_s: Floats, values: Floats, grid_s: Floats, step_s: float, longest_s: float
) -> Floats:
    if not len(time_s):
        return np.full(len(grid_s), np.nan)
    if step_s >= _AVERAGED_S:
        return _hold_back(time_s, values, grid_s, step_s, longest_s)
    position = np.interp(grid_s, time_s, np.arange(len(time_s)))
    left, phase = np.divmod(np.round(position * _PHASES).astype(np.intp), _PHASES)
    nearest = left + (phase > _PHASES // 2)
    gap = np.append(np.diff(time_s) > longest_s, True)  # after each sample
    outside = gap[left] | (grid_s < time_s[0])
    too_far = outside & (np.abs(time_s[nearest] - grid_s) > step_s / 2)
    result = np.where(too_far, np.nan, values[nearest])

    barriers = np.append(-1, np.flatnonzero(gap | _jumps(values)))
    ahead = np.searchsorted(barriers, left)
    reach = np.minimum(left - barriers[ahead - 1], barriers[ahead] - left).clip(max=_REACH)
    reach[phase == 0] = 0
    for width in range(2, int(reach.max(initial=0)) + 1):
        at = np.flatnonzero(reach == width)
        windows = np.lib.stride_tricks.sliding_window_view(values, 2 * width)
        for part in np.array_split(at, 1 + len(at) // 4096):  # to keep memory small
            weights = _kernel(width)[phase[part]]
            result[part] = np.einsum("ij,ij->i", windows[left[part] - width + 1], weights)
    return result


def _jumps(values: Floats) -> NDArray[np.bool_]:
    """Whether a spike, a step or a rejected value separates each sample from the next."""
    change = np.abs(np.diff(values, append=np.nan))
    known = change[np.isfinite(change)]
    if not len(known):
        return np.ones(len(values), np.bool_)
    usual = np.minimum(known, np.quantile(known, 0.95)).mean()
    return np.asarray(~(change <= _JUMP * usual))


@functools.cache
def _kernel(width: int) -> Floats:
    """Kaiser-windowed sinc weights of `2 * width` samples, by phase between the middle two."""
    distance = np.arange(1 - width, width + 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(distance) * np.i0(_TAPER * np.sqrt(1 - (distance / width) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _hold_back(
    time_s: Floats, values: Floats, grid_s: Floats, step_s: float, longest_s: float
) -> Floats:
    """A logger stamps a mean at the end of its interval, so each value holds until its stamp."""
    covers_s = np.diff(time_s, prepend=-np.inf)
    covers_s[covers_s > longest_s] = step_s
    ending = np.searchsorted(time_s, grid_s, side="right").clip(max=len(time_s) - 1)
    ahead_s = time_s[ending] - grid_s
    return np.where((ahead_s > 0) & (ahead_s <= covers_s[ending]), values[ending], np.nan)
