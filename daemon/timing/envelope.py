"""The floor under a link's delays.

Arrival time minus instrument time is a slowly drifting offset plus a delay that is never
negative. Queues, batching and a busy host only add to the delay, so the offset is read from the
quickest records, not from the average one. All times are float seconds.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_BLOCK_S = 2.0
_BLOCK_RECORDS = 10
_BUMP_BLOCKS = 5  # a rise that is over sooner is a delay, not a step of the clock
_SMALLEST_STEP_S = 0.005
_FASTEST_CLOCK = 0.005  # a steeper fall of the offset is a backlog being worked off

_KNOT_S = 15.0
_MOST_KNOTS = 150
_SMOOTHING_S = 8.0 * 1.4 ** np.arange(12)  # the time scales tried, from supple to stiff
# How much a crystal's rate differs from the expected one, and changes in a second.
_RATE_SD = 1e-4
_CURVATURE_SD = 1e-6


class Floor(NamedTuple):
    """The quickest record of each block of a few seconds."""

    quickest: Indices
    drift: float | None  # the usual slope of the offset, if there are blocks enough to show it
    noise_s: float  # what a step must exceed to be told from the link's jitter


def find_floor(own_s: Floats, offset_s: Floats) -> Floor:
    """The records that show the offset, which leaves out stalls and backlogs."""
    # Of records that arrive together, only the last can be on time.
    last = np.flatnonzero(np.append(np.diff(offset_s) > -np.diff(own_s) / 2, True))
    spacing_s = float(np.median(np.diff(own_s[last]))) if len(last) > 1 else _BLOCK_S
    size = max(_BLOCK_RECORDS, round(_BLOCK_S / spacing_s))
    blocks = max(1, len(last) // size)
    cuts = np.linspace(0, len(last), blocks + 1).astype(np.intp)
    index = np.array([last[a + offset_s[last[a:b]].argmin()] for a, b in pairwise(cuts)])

    rise, run = np.diff(offset_s[index]), np.diff(own_s[index])
    paced = rise > -_FASTEST_CLOCK * run - _SMALLEST_STEP_S
    if np.count_nonzero(paced) < _BUMP_BLOCKS:
        return Floor(np.array([offset_s.argmin()]), None, np.inf)
    scatter = np.abs(rise - np.median(rise[paced] / run[paced]) * run)
    noise_s = max(_SMALLEST_STEP_S, 4 * float(np.quantile(scatter[paced], 0.8)))
    calm = scatter < noise_s
    drift = float(rise[calm].sum() / run[calm].sum())
    level = offset_s[index] - drift * own_s[index]

    # In a backlog each block is quicker than the one before, however long it lasts.
    draining = np.append(np.diff(level) < -noise_s, False)
    index, level = index[~draining], level[~draining]
    return Floor(index[level - _without_bumps(level) < noise_s / 2], drift, noise_s)


def _without_bumps(level: Floats) -> Floats:
    """A morphological opening, which keeps steps and takes away short rises, also at the ends."""
    if len(level) < _BUMP_BLOCKS:
        return np.full_like(level, level.min())
    windows = np.lib.stride_tricks.sliding_window_view
    lowest = windows(level, _BUMP_BLOCKS).min(axis=1)
    padded = np.pad(lowest, _BUMP_BLOCKS - 1, mode="edge")
    opened: Floats = windows(padded, _BUMP_BLOCKS).max(axis=1)
    return opened


def find_steps(own_s: Floats, offset_s: Floats, floor: Floor) -> list[int]:
    """The first record after each lasting change of the offset."""
    level = offset_s - (floor.drift or 0.0) * own_s
    change = np.diff(level[floor.quickest])
    allowed = floor.noise_s + 4 * _RATE_SD * np.diff(own_s[floor.quickest])
    steps = []
    for at in np.flatnonzero(np.abs(change) > allowed):
        first, last = floor.quickest[at], floor.quickest[at + 1]
        between = level[first : last + 1]
        # The step lies after the last record too quick for a higher level, or before the first
        # too quick for the old one. Jitter hides the exact place, unless there was a pause.
        pause_s = np.diff(own_s[first : last + 1])
        if change[at] > 0:
            likely = np.flatnonzero(between < between[-1] - floor.noise_s / 2)[-1]
            pause_s[:likely] = 0
        else:
            likely = np.argmax(between < between[0] - floor.noise_s / 2) - 1
            pause_s[likely + 1 :] = 0
        paused = pause_s.max() > 2.5 * pause_s[likely]
        steps.append(int(first + 1 + (pause_s.argmax() if paused else likely)))
    return steps


def fit_floor(own_s: Floats, offset_s: Floats, quickest: Indices, drift: float) -> Floats:
    """A smooth curve through the offsets of the `quickest` records, at every record.

    `drift` is the slope to assume where they are too few to show one.
    """
    trend = drift * (own_s - own_s[0])
    at_s, height_s = own_s[quickest], (offset_s - trend)[quickest]
    if len(quickest) < 3:
        return np.asarray(trend + height_s.min())
    pieces = int(np.clip(round(np.ptp(at_s) / _KNOT_S), 1, _MOST_KNOTS))
    knot_s = float(np.ptp(at_s)) / pieces
    basis = _spline_basis((at_s - at_s[0]) / knot_s, pieces)
    curve = _stiffest_fit(basis, height_s - height_s[0], knot_s) + height_s[0]

    nodes = np.linspace(0, pieces, 8 * pieces + 1)
    node_s, value_s = at_s[0] + nodes * knot_s, _spline_basis(nodes, pieces) @ curve
    # Beyond the outermost blocks it goes straight on, but not far.
    before, after = value_s[[0, -1]] + 8 * np.diff(value_s)[[0, -1]] * [-1, 1]
    node_s = np.concatenate([[node_s[0] - knot_s], node_s, [node_s[-1] + knot_s]])
    value_s = np.concatenate([[before], value_s, [after]])
    return np.asarray(trend + np.interp(own_s, node_s, value_s))


def _stiffest_fit(basis: Floats, height_s: Floats, knot_s: float) -> Floats:
    """The smoothest penalised spline that leaves no more scatter than the link explains.

    A USB adapter's timer beats against the instrument's pace. That makes even the quickest
    delays a sawtooth, 2 ms high at 20 Hz and minutes long, which a supple curve would follow.
    Its height shows in its edges, and the true offset stays within that band.
    """
    blocks, pieces = basis.shape[0], basis.shape[1] - 3
    unit = np.eye(pieces + 3)
    slope, bend, twist = (np.diff(unit, order, axis=0) / knot_s**order for order in (1, 2, 3))
    priors = slope.T @ slope / _RATE_SD**2 + bend.T @ bend / _CURVATURE_SD**2
    normal = basis.T @ basis + priors * (_SMALLEST_STEP_S / 10) ** 2 / pieces
    projected, twisting, bending = basis.T @ height_s, twist.T @ twist, bend.T @ bend

    def fit(scale_s: float) -> tuple[Floats, Floats]:
        penalty = (twisting + bending / 2000**2) * scale_s**6 * blocks / pieces
        curve = np.asarray(np.linalg.solve(normal + penalty, projected), np.float64)
        return curve, height_s - basis @ curve

    def scatter_s(residual: Floats) -> float:
        return float(np.ptp(np.quantile(residual, [0.003, 0.997])))

    scales_s = _SMOOTHING_S * max(1.0, knot_s * pieces / blocks / _BLOCK_S)
    curve, residual = fit(scales_s[0])
    edge_s = float(np.quantile(np.abs(np.diff(residual)), 0.998, method="lower"))
    band_s = 1.2 * max(scatter_s(residual), edge_s) + 5e-5
    safe = curve  # one short of the stiffest that passes, which already strains at the ends
    for scale_s in scales_s[1:]:
        stiffer, residual = fit(scale_s)
        if scatter_s(residual) > band_s:
            return safe
        safe, curve = curve, stiffer
    return curve


def _spline_basis(position: Floats, pieces: int) -> Floats:
    """Uniform cubic B-splines, one row per position from 0 to `pieces`."""
    piece = np.minimum(position.astype(np.intp), pieces - 1)
    u = position - piece
    weights = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
    basis = np.zeros((len(position), pieces + 3))
    for shift, weight in enumerate(weights):
        basis[np.arange(len(position)), piece + shift] = weight / 6
    return basis
