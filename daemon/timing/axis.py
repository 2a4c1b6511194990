"""An instrument's own account of time: from its stamps, or by counting its records."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.rawfile import NO_TIME
from towerd.daemon.timing.envelope import Floats, Indices

_DAY_S = 86_400
_PAUSE_S = 1.0  # after a longer silence an unstamped instrument may have restarted
_LAG = 60  # records over which the pace is measured, so that batching averages out
_MEMORY = 50  # records that show the delay before a loss
_PACE_ERROR = 1e-3  # how wrong the measured pace may be at any time


class Doubt(NamedTuple):
    """A burst in which records were lost, so that any of it may be misplaced by `seconds`."""

    first: int
    stop: int
    seconds: float


class Axis(NamedTuple):
    method: Literal["stamps", "count"]
    records: Indices  # those that it places
    own_s: Floats  # rises strictly, but says nothing across a break
    breaks: list[int]  # positions in `records` that start a new stretch
    interval_s: float
    doubts: list[Doubt]


class _Count(NamedTuple):
    steps: Indices  # intervals from each record to the next: 1 unless some were lost
    doubts: list[Doubt]


def stamped_axis(clock_ns: NDArray[np.int64], sent_s: Floats, nominal_s: float) -> Axis | None:
    """The axis of the stamps that can be used, or None if most cannot."""
    records = np.flatnonzero(clock_ns != NO_TIME)
    records = records[np.diff(clock_ns[records], prepend=NO_TIME) != 0]
    step_s = np.diff(clock_ns[records]) / 1e9
    sane = (step_s > 1e-6) & (step_s < 2 * _DAY_S)
    if np.count_nonzero(sane) + min(len(records), 1) <= len(sent_s) / 2:
        return None
    interval_s = float(np.median(step_s[sane])) if sane.any() else nominal_s
    if len(records) > 3:
        records = records[~_garbled(step_s, interval_s)]
        step_s = np.diff(clock_ns[records]) / 1e9

    # A clock that is set forward, unlike a buffer that overflowed, was keeping pace until then.
    waited_s = np.diff(sent_s[records])
    paced = np.roll(waited_s > step_s / 2, 1)
    leap_s = step_s - waited_s
    broken = (step_s < 1e-6) | (leap_s > 30 * _DAY_S) | (paced & (leap_s > 1 + 10 * interval_s))
    own_s = np.append(0.0, np.cumsum(np.where(broken, interval_s, step_s)))
    return Axis("stamps", records, own_s, (np.flatnonzero(broken) + 1).tolist(), interval_s, [])


def _garbled(step_s: Floats, interval_s: float) -> NDArray[np.bool_]:
    """Single stamps that lie outside their neighbours', which agree with each other."""
    into, out_of = step_s[:-1], step_s[1:]
    outside = (np.minimum(into, out_of) < 0) & (np.maximum(into, out_of) > 2 * interval_s)
    return np.pad(outside & (into + out_of > 0) & (into + out_of < 10 * interval_s), 1)


def counted_axis(
    sent_s: Floats, counter: NDArray[np.int64], cycle: NDArray[np.int64], nominal_s: float
) -> Axis:
    """Count records, finding losses from the status cycle and, beyond that, from the arrivals."""
    cycles = np.maximum(cycle[1:], 1)
    advance = np.diff(counter) % cycles
    chained = (counter[1:] >= 0) & (counter[:-1] >= 0) & (cycle[1:] == cycle[:-1]) & (advance > 0)
    seen = np.where(chained, advance, 1).astype(np.intp)
    hidden = np.where(chained, cycles, 1)  # the smallest loss that would not have shown

    count, interval_s = _Count(seen, []), nominal_s
    for _ in range(2):  # the pace shows the losses, and without them the pace is sharper
        interval_s = _measure_interval(sent_s, count.steps, interval_s)
        count = _add_hidden_losses(sent_s, seen, hidden, interval_s)
    step_s = count.steps * interval_s
    pauses = np.flatnonzero(step_s > max(_PAUSE_S, 3.5 * interval_s)) + 1
    own_s = np.append(0.0, np.cumsum(step_s))
    return Axis("count", np.arange(len(sent_s)), own_s, pauses.tolist(), interval_s, count.doubts)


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
) -> _Count:
    """After a stall the records catch up with the count. After a loss they stay behind it."""
    own_s = np.append(0, np.cumsum(steps)) * interval_s
    behind = (sent_s - own_s) / interval_s
    leak = _PACE_ERROR * own_s / interval_s
    lowest = np.minimum.accumulate((behind + leak)[::-1])[::-1]
    quick = np.flatnonzero(lowest == behind + leak)
    witness = quick[np.searchsorted(quick, np.arange(len(behind)))]  # the next that is on time
    lasting = behind[witness]

    steps = steps.copy()
    doubts = []
    lost = np.zeros(len(sent_s))  # before each record
    total, done = 0, 0
    for at in (np.flatnonzero(np.diff(lasting) > 0.2 * hidden) + 1).tolist():
        lost[done:at], done = total, at
        recent = slice(max(0, at - _MEMORY), at)
        rise = lasting[at] - total - (lasting[recent] - lost[recent]).min()
        unit, stalled = int(hidden[at - 1]), behind[at] - lasting[at] > 2
        missing = unit * int((rise + (0.5 if stalled else 0.3)) // unit)
        if missing <= 0 or (stalled and witness[at] == len(steps)):  # it is still catching up
            continue
        total += missing
        before = at  # the record before which they are missing
        if stalled:
            stop = at + int(np.argmax(behind[at:] - lasting[at] < 1)) + 1
            shown = np.flatnonzero(steps[at - 1 : stop] > 1)
            if len(shown) == 1 and missing > unit:  # one long loss, part of which the cycle saw
                before = at + int(shown[0])
            else:  # a buffer that overflows drops the newest; a single loss may be anywhere
                before = stop if missing > unit else (at + stop) // 2
                doubts.append(Doubt(at, stop, missing * interval_s))
        steps[before - 1] += missing
    return _Count(steps, doubts)
