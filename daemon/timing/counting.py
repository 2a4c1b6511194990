"""A time axis for an instrument that has no clock to show, only an even pace."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.daemon.timing.envelope import Floats, Indices

_LAG = 60  # records over which the pace is measured, so that batching averages out
_MEMORY = 50  # records that show the delay before a loss
_PACE_ERROR = 1e-3  # how wrong the measured pace may be at any time


class Count(NamedTuple):
    steps: Indices  # intervals from each record to the next: 1 unless some were lost
    interval_s: float
    # Losses within a burst, as (first record, record after the last, how many): any of these
    # records may have been measured that many intervals earlier.
    doubts: list[tuple[int, int, int]]


def count_records(
    sent_s: Floats, counter: NDArray[np.int64], cycle: NDArray[np.int64], nominal_s: float
) -> Count:
    """Find the lost records from the status cycle and, where it cannot tell, from the arrivals."""
    cycles = np.maximum(cycle[1:], 1)
    advance = np.diff(counter) % cycles
    chained = (counter[1:] >= 0) & (counter[:-1] >= 0) & (cycle[1:] == cycle[:-1]) & (advance > 0)
    steps = np.where(chained, advance, 1).astype(np.intp)
    hidden = np.where(chained, cycles, 1)  # the smallest loss that would not have shown

    interval_s = _measure_interval(sent_s, steps, nominal_s)
    first = _add_hidden_losses(sent_s, steps, hidden, interval_s)
    refined_s = _measure_interval(sent_s, first.steps, interval_s)
    return _add_hidden_losses(sent_s, steps, hidden, refined_s)


def _measure_interval(sent_s: Floats, steps: Indices, expected_s: float) -> float:
    number = np.append(0, np.cumsum(steps))
    fresh = np.append(np.diff(sent_s) > expected_s / 4, True)  # not followed at once by another
    if np.count_nonzero(fresh) > 8:
        sent_s, number = sent_s[fresh], number[fresh]
    lag = min(_LAG, len(number) // 2)
    if lag < 4:
        return expected_s
    elapsed, count = sent_s[lag:] - sent_s[:-lag], number[lag:] - number[:-lag]
    usual_s = float(np.median(elapsed / count))
    if usual_s < expected_s / 1000:  # all in one read
        return expected_s
    # Frequent losses lengthen most spans, but by whole intervals.
    missed = elapsed / expected_s - count
    whole = np.mean(np.abs(missed - np.round(missed)) < 0.35) > 0.9
    if whole and 1 < usual_s / expected_s < 1.3:
        count = count + np.round(missed)
        usual_s = expected_s
    near = np.abs(elapsed - count * usual_s) < max(0.6 * usual_s, 0.02)
    measured_s = elapsed[near].sum() / count[near].sum() if count[near].sum() > 0 else usual_s
    # Over a few seconds, the link's jitter is worse than any crystal.
    if abs(measured_s / expected_s - 1) * (sent_s[-1] - sent_s[0]) < 0.01:
        return expected_s
    return max(float(measured_s), expected_s / 1000)


def _add_hidden_losses(
    sent_s: Floats, steps: Indices, hidden: NDArray[np.int64], interval_s: float
) -> Count:
    """After a stall the records catch up with the count. After a loss they stay behind it."""
    own_s = np.append(0, np.cumsum(steps)) * interval_s
    behind = (sent_s - own_s) / interval_s
    leak = _PACE_ERROR * own_s / interval_s
    lasting = np.minimum.accumulate((behind + leak)[::-1])[::-1] - leak

    lost = np.zeros(len(sent_s))  # before each record
    doubts = []
    total, done = 0, 0
    for at in np.flatnonzero(np.diff(lasting) > 0.2 * hidden) + 1:
        lost[done:at], done = total, int(at)
        recent = slice(max(0, at - _MEMORY), at)
        rise = lasting[at] - total - (lasting[recent] - lost[recent]).min()
        unit = int(hidden[at - 1])
        missing = unit * int((rise + 0.3) // unit)
        total += max(missing, 0)
        if missing > 0 and behind[at] - lasting[at] > 2:
            caught_up = int(np.argmax(behind[at:] - lasting[at:] < 1))
            doubts.append((int(at), int(at) + caught_up, missing))
    lost[done:] = total
    return Count(steps + np.diff(lost).astype(np.intp), interval_s, doubts)
