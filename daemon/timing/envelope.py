"""The floor under a link's delays.

Arrival time minus instrument time is a slowly drifting offset plus a delay that is never
negative. Queues, batching and a busy host only add to the delay, so the offset is read from the
quickest records, not from the average one. All times are float seconds.
"""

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
# What bending the floor costs, as the usual size of each derivative of the offset, against
# leaving it below the quickest records. The first two only matter to short stretches.
_RATE_SD = 1e-4
_CURVATURE_SD = 1e-6
_STIFFNESS = 1e12


class Floor(NamedTuple):
    """The quickest record of each block of a few seconds."""

    quickest: Indices
    drift: float  # the usual slope of the offset
    noise_s: float  # what a step must exceed to be told from the link's jitter


def find_floor(own_s: Floats, offset_s: Floats) -> Floor:
    """The records that show the offset, which leaves out stalls and backlogs."""
    interval_s = float(np.median(np.diff(own_s))) if len(own_s) > 1 else _BLOCK_S
    size = max(_BLOCK_RECORDS, round(_BLOCK_S / max(interval_s, 1e-3)))
    blocks = max(1, len(own_s) // size)
    index = offset_s[: blocks * size].reshape(blocks, -1).argmin(axis=1) + np.arange(blocks) * size
    index[-1] = (blocks - 1) * size + offset_s[(blocks - 1) * size :].argmin()

    rise, run = np.diff(offset_s[index]), np.diff(own_s[index])
    paced = rise > -_FASTEST_CLOCK * run - 4 * _SMALLEST_STEP_S
    if np.count_nonzero(paced) < _BUMP_BLOCKS:
        return Floor(np.array([np.argmin(offset_s + _FASTEST_CLOCK * 0)]), 0.0, np.inf)
    scatter = np.abs(rise - np.median(rise[paced] / run[paced]) * run)
    noise_s = max(_SMALLEST_STEP_S, 4 * float(np.quantile(scatter[paced], 0.8)))
    calm = paced & (scatter < noise_s)
    drift = float(rise[calm].sum() / run[calm].sum())
    level = offset_s[index] - drift * own_s[index]

    # In a backlog each block is quicker than the one before, however long it lasts.
    falls = np.diff(level) < -noise_s
    draining = np.append(falls, False)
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
    level = offset_s - floor.drift * own_s
    change = np.diff(level[floor.quickest])
    allowed = floor.noise_s + 4 * _RATE_SD * np.diff(own_s[floor.quickest])
    steps = []
    for at in np.flatnonzero(np.abs(change) > allowed):
        first, last = floor.quickest[at], floor.quickest[at + 1]
        between = level[first : last + 1]
        if change[at] > 0:  # after the last record that is too quick for the new level
            quick = np.flatnonzero(between < between[-1] - floor.noise_s / 2)
            steps.append(int(first + quick[-1] + 1))
        else:  # at the first that is too quick for the old one
            steps.append(int(first + np.argmax(between < between[0] - floor.noise_s / 2)))
    return steps


def fit_floor(own_s: Floats, offset_s: Floats, index: Indices, drift: float) -> Floats:
    """The highest smooth curve under the offsets of the records `index`, at every record.

    `drift` is the slope to assume where they are too few to show one.
    """
    trend = drift * (own_s - own_s[0])
    at_s, height_s = own_s[index], (offset_s - trend)[index]
    span_s = float(at_s[-1] - at_s[0])
    if len(index) < 3:
        return np.asarray(trend + height_s.min())
    pieces = int(np.clip(round(span_s / _KNOT_S), 1, _MOST_KNOTS))
    knot_s = span_s / pieces
    basis = _spline_basis((at_s - at_s[0]) / knot_s, pieces)
    unit = np.eye(pieces + 3)
    first, second, third = (np.diff(unit, order, axis=0) / knot_s**order for order in (1, 2, 3))
    penalty = (
        first.T @ first / _RATE_SD**2 / pieces
        + second.T @ second / _CURVATURE_SD**2 / pieces
        + third.T @ third * _STIFFNESS * knot_s * 1e3
    )
    # Each block pulls the curve up by the time that it stands for. Milliseconds suit the solver.
    height_ms = (height_s - height_s.min()) * 1e3
    pull = min(span_s / len(index), _BLOCK_S)
    curve = _highest_below(basis, height_ms, pull, penalty * 1e-6) * 1e-3 + height_s.min()

    nodes = np.linspace(0, pieces, 8 * pieces + 1)
    node_s, value_s = at_s[0] + nodes * knot_s, _spline_basis(nodes, pieces) @ curve
    # Beyond the outermost blocks it goes straight on, but not far.
    slopes = np.diff(value_s)[[0, -1]] / (knot_s / 8)
    node_s = np.concatenate([[node_s[0] - _KNOT_S], node_s, [node_s[-1] + _KNOT_S]])
    ends = value_s[[0, -1]] + slopes * [-_KNOT_S, _KNOT_S]
    return np.asarray(
        trend + np.interp(own_s, node_s, np.concatenate([ends[:1], value_s, ends[1:]]))
    )


def _spline_basis(position: Floats, pieces: int) -> Floats:
    """Uniform cubic B-splines, one row per position from 0 to `pieces`."""
    piece = np.minimum(position.astype(np.intp), pieces - 1)
    u = position - piece
    weights = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
    basis = np.zeros((len(position), pieces + 3))
    for shift, weight in enumerate(weights):
        basis[np.arange(len(position)), piece + shift] = weight / 6
    return basis


def _highest_below(basis: Floats, height: Floats, pull: float, penalty: Floats) -> Floats:
    """Minimise c·penalty·c / 2 - pull·sum(basis c), where basis c <= height.

    A primal-dual interior-point method. scipy has solvers, but costs a resident process 50 MiB.
    """
    curve = np.full(basis.shape[1], -1.0)
    slack, force = height + 1.0, np.full(len(height), pull)
    for _ in range(60):
        gap = float(slack @ force) / len(height)
        if gap < 1e-3 * pull:
            break
        aim = 0.2 * gap / slack
        stiffness = penalty + basis.T @ (basis * (force / slack)[:, None])
        move = np.linalg.solve(stiffness, basis.T @ (pull - aim) - penalty @ curve)
        slack_move = -basis @ move
        force_move = aim - force - force / slack * slack_move
        steepest = max((-slack_move / slack).max(), (-force_move / force).max(), 0.98)
        share = 0.98 / steepest
        curve, slack = curve + share * move, slack + share * slack_move
        force = force + share * force_move
    return curve
