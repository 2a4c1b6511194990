"""When each record was measured, from when it arrived and what the instrument offers.

The instrument gives the spacing of its records, by stamps or by an even pace. The arrivals tie
that spacing to the host's clock. `docs/time.md` gives the accuracy and its limits.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from towerd.core.rawfile import NO_TIME
from towerd.daemon.timing.axis import Axis, counted_axis, stamped_axis
from towerd.daemon.timing.envelope import Floats, find_floor, find_steps, fit_floor

Method = Literal["stamps", "count", "arrival", "own clock"]

_BITS_PER_BYTE = 10  # 8N1
_LONGEST_TIMER_S = 0.02
_STALL_S = 0.5
_LONGEST_FIRST_BURST_S = 60.0
_MISPLACED_S = 0.25
_RARE_DELIVERY_S = 5.0
_LEAST_SPACING_NS = 1_000


@dataclass(frozen=True)
class Arrivals:
    """One instrument's records in the order received, within one boot of the host."""

    arrival_ns: NDArray[np.int64]  # monotonic time of the read that held the record's last byte
    bytes_after: NDArray[np.int64]  # that followed it in the same read
    record_bytes: NDArray[np.int64]
    clock_ns: NDArray[np.int64]  # the instrument's stamp, or NO_TIME
    counter: NDArray[np.int64]  # its place in the status cycle, or -1
    cycle: NDArray[np.int64]
    reopened: NDArray[np.bool_]  # the first record after the link came up
    timing: Literal["counted", "stamped", "arrival"]
    rate_hz: float  # nominal
    baud: int | None  # None for TCP and files
    # What `clock_ns - arrival_ns` is for a correct clock, in each zone that it may keep.
    right_offsets_ns: tuple[int, ...] = ()
    # How many bytes of that read it takes up, and when the read before it came.
    last_read: tuple[NDArray[np.int64], NDArray[np.int64]] | None = None


class ClockFit(msgspec.Struct, kw_only=True):
    """How the times were found. A figure is None where the records do not show it."""

    method: Method = "arrival"
    records: int = 0
    rate_hz: float | None = None
    drift_ppm: float | None = None  # positive if the instrument runs fast
    offset_s: float | None = None  # instrument clock minus arrival clock, at the last stamp
    delay_median_ms: float | None = None  # of arrivals, beyond the quickest
    delay_p99_ms: float | None = None
    lost_records: int | None = None
    stalls: int = 0
    longest_stall_s: float = 0.0
    restarts: int = 0  # pauses in the count, and steps of the instrument's clock
    uncertain_records: int = 0
    # Spans whose times may be wrong by more than 0.25 s, in seconds after the first record.
    misplaced_s: list[tuple[float, float]] = []
    notes: list[str] = []


class _Tie(NamedTuple):
    time_s: Floats  # of the axis's records, on the host's clock
    stretches: int
    drift: float | None


def fit_clock(arrivals: Arrivals) -> tuple[NDArray[np.int64], ClockFit]:
    """Strictly increasing times on the arrival clock, for any input, and how they were found."""
    fit = ClockFit(records=len(arrivals.arrival_ns))
    if not fit.records:
        return np.empty(0, np.int64), fit
    origin_ns = int(arrivals.arrival_ns[0])
    sent_s = _sent_by(arrivals, fit)
    try:
        time_s = _fit_times(arrivals, sent_s, fit)
    except np.linalg.LinAlgError:
        fit = ClockFit(records=fit.records, notes=["No clock fits the arrivals."])
        time_s = _spread(sent_s, 1 / arrivals.rate_hz)

    wanted = origin_ns + np.round(time_s * 1e9).astype(np.int64)
    spacing = np.arange(fit.records) * _LEAST_SPACING_NS
    times = np.maximum.accumulate(wanted - spacing) + spacing
    if pushed := int(np.count_nonzero(times - wanted > 1_000_000)):
        fit.uncertain_records += pushed
        fit.notes.append(f"{pushed} records repeat a time that had passed.")
    _describe_delays(sent_s - time_s, fit)
    stamped = np.flatnonzero(arrivals.clock_ns != NO_TIME)[-9:]
    if len(stamped):
        offsets = sorted(int(arrivals.clock_ns[at]) - int(times[at]) for at in stamped)
        fit.offset_s = offsets[len(offsets) // 2] / 1e9
    return times, fit


def misplaced(times: NDArray[np.int64], fit: ClockFit) -> NDArray[np.bool_]:
    """Which of the records that `fit_clock` timed are too uncertain to be used for fluxes."""
    elapsed_s = (times - times[:1]) / 1e9
    mask = np.zeros(len(times), np.bool_)
    for start_s, end_s in fit.misplaced_s:
        mask |= (elapsed_s >= start_s) & (elapsed_s <= end_s)
    return mask


def _sent_by(arrivals: Arrivals, fit: ClockFit) -> Floats:
    """The latest that each record's first byte can have left, in seconds from the first arrival."""
    arrival_s = (arrivals.arrival_ns - arrivals.arrival_ns[0]) / 1e9
    if arrivals.baud:
        byte_s = _BITS_PER_BYTE / arrivals.baud
        # Noise before a record must not count as its length.
        length = np.minimum(arrivals.record_bytes, 1.25 * np.median(arrivals.record_bytes))
        read_s = np.ptp(arrival_s) + (arrivals.bytes_after[0] + length[0]) * byte_s
        if length.sum() * byte_s <= 1.05 * read_s + 0.05:
            arrival_s = arrival_s - (arrivals.bytes_after + length) * byte_s
            arrival_s = _by_first_part(arrivals, arrival_s, byte_s)
        else:  # a virtual port, whose baud rate means nothing
            fit.notes.append(f"More arrived than {arrivals.baud} baud can carry.")
    return np.minimum.accumulate(arrival_s[::-1])[::-1]


def _by_first_part(arrivals: Arrivals, sent_s: Floats, byte_s: float) -> Floats:
    """Where an adapter's timer cuts a record in two, the first part dates it to within a byte."""
    if arrivals.last_read is None:
        return sent_s
    rest, earlier_ns = arrivals.last_read
    first, usual = arrivals.record_bytes - rest, np.median(arrivals.record_bytes)
    begun_s = (earlier_ns - arrivals.arrival_ns[0]) / 1e9 - first * byte_s
    # Noise, or the end of the line before, must not pass for a first part.
    is_cut = (first > max(0.1 * usual, 2)) & (arrivals.record_bytes <= 1.05 * usual)
    sooner = (begun_s < sent_s) & (sent_s - begun_s < _LONGEST_TIMER_S)
    return np.where(is_cut & sooner, begun_s, sent_s)


def _fit_times(arrivals: Arrivals, sent_s: Floats, fit: ClockFit) -> Floats:
    nominal_s = 1 / arrivals.rate_hz
    axis = stamped_axis(arrivals.clock_ns, sent_s, nominal_s)
    if axis is None and arrivals.timing == "stamped":
        fit.notes.append("Its stamps are missing or do not advance.")
    if axis is None and arrivals.timing != "arrival" and len(sent_s) > 1:
        counter = np.where(arrivals.reopened, -1, arrivals.counter)
        axis = counted_axis(sent_s, counter, arrivals.cycle, nominal_s)
    if axis is not None:
        arrival_s = (arrivals.arrival_ns - arrivals.arrival_ns[0]) / 1e9
        tie = _tie_to_host(axis, sent_s[axis.records], arrival_s[axis.records])
        if axis.method == "stamps" or _keeps_pace(arrivals, axis, sent_s, tie):
            believed_s = _believed_stamps(arrivals, axis, tie.time_s)
            time_s = _fill_in(axis, tie.time_s if believed_s is None else believed_s, sent_s)
            fit.method = axis.method if believed_s is None else "own clock"
            fit.restarts = tie.stretches - 1
            _describe_axis(axis, time_s, tie.drift, nominal_s, fit)
            return time_s
        fit.notes.append("Its records do not keep an even pace.")
    if len(sent_s) > 1 and sent_s[-1] - sent_s[0] > nominal_s:
        fit.rate_hz = float((len(sent_s) - 1) / (sent_s[-1] - sent_s[0]))
    return _spread(sent_s, min(nominal_s, 1 / fit.rate_hz) if fit.rate_hz else nominal_s)


def _spread(sent_s: Floats, interval_s: float) -> Floats:
    """Arrival times, with each burst spread back over the silence before it."""
    apart = np.diff(sent_s) > interval_s / 4
    last = np.flatnonzero(np.append(apart, True))  # of each burst
    sizes = np.diff(last, prepend=-1)
    room_s = np.diff(sent_s[last], prepend=sent_s[0] - _LONGEST_FIRST_BURST_S)
    burst = np.repeat(np.arange(len(last)), sizes)
    step_s = np.minimum(room_s / sizes, interval_s)[burst]
    before_last = last[burst] - np.arange(len(sent_s))
    return np.asarray(np.minimum(sent_s[last[burst]] - before_last * step_s, sent_s))


def _tie_to_host(axis: Axis, sent_s: Floats, arrival_s: Floats) -> _Tie:
    """Fit each stretch between the axis's breaks and the steps of its offset."""
    offset_s = sent_s - axis.own_s
    stretches = []
    for start, stop in pairwise([0, *axis.breaks, len(sent_s)]):
        own, offset = axis.own_s[start:stop], offset_s[start:stop]
        floor = find_floor(own, offset)
        steps = find_steps(own, offset, floor)
        for first, last in pairwise([0, *steps, len(own)]):
            if steps:
                floor = find_floor(own[first:last], offset[first:last])
            stretches.append((slice(start + first, start + last), floor))
    longest = max((floor for _, floor in stretches), key=lambda floor: len(floor.quickest))

    time_s = axis.own_s.copy()
    for part, floor in stretches:
        time_s[part] += fit_floor(
            axis.own_s[part], offset_s[part], floor.quickest, longest.drift or 0.0
        )
        # On a jittery link the curve runs above the very quickest, and nothing arrives early.
        early_s = (time_s[part] - arrival_s[part])[floor.quickest]
        time_s[part] -= max(0.0, float(np.quantile(early_s, 0.98)))
    return _Tie(np.minimum(time_s, arrival_s), len(stretches), longest.drift)


def _keeps_pace(arrivals: Arrivals, axis: Axis, sent_s: Floats, tie: _Tie) -> bool:
    """Whether counting explains the arrivals. It does not if the rate is uneven or changes."""
    wire_s = arrivals.record_bytes[1:] * _BITS_PER_BYTE / arrivals.baud if arrivals.baud else 0.0
    # A true backlog is sent as fast as the link allows.
    idle = np.diff(sent_s) > wire_s + max(0.3 * axis.interval_s, 0.017)
    late = (sent_s - tie.time_s)[1:] > _STALL_S + 2 * axis.interval_s
    dawdling = np.count_nonzero(late[1:] & late[:-1] & idle[1:] & idle[:-1])
    return bool(tie.stretches <= 3 + len(sent_s) / 200 and dawdling < 20)


def _believed_stamps(arrivals: Arrivals, axis: Axis, placed_s: Floats) -> Floats | None:
    """Rare deliveries only show that a clock is not fast. Believe it if they could be that late."""
    waits_s = np.diff(arrivals.arrival_ns) / 1e9
    waits_s = waits_s[waits_s > axis.interval_s / 2]
    wait_s = float(np.median(waits_s)) if len(waits_s) else max(axis.own_s[-1], axis.interval_s)
    if axis.method != "stamps" or wait_s < _RARE_DELIVERY_S:
        return None
    stamps = arrivals.clock_ns[axis.records]
    for offset_ns in sorted(arrivals.right_offsets_ns):
        own_s = (stamps - np.int64(offset_ns) - arrivals.arrival_ns[0]) / 1e9
        late_s = placed_s - own_s
        if late_s.min() > -1.0 and late_s.max() < wait_s + 60:
            return np.asarray(own_s)
    return None


def _fill_in(axis: Axis, placed_s: Floats, sent_s: Floats) -> Floats:
    """Times for the records without a usable stamp, too: between their neighbours."""
    if len(axis.records) == len(sent_s):
        return placed_s
    number = np.arange(len(sent_s))
    after = np.searchsorted(axis.records, number).clip(max=len(axis.records) - 1)
    before = (np.searchsorted(axis.records, number, side="right") - 1).clip(min=0)
    forward = placed_s[before] + (number - axis.records[before]) * axis.interval_s
    backward = placed_s[after] + (number - axis.records[after]) * axis.interval_s
    between = np.interp(number, axis.records, placed_s)
    # Where records were lost as well, the arrival is the better guide.
    time_s = np.where(np.abs(forward - backward) < axis.interval_s / 2, between, backward)
    time_s = np.where(before == after, forward, time_s)
    time_s = np.minimum(time_s, _spread(sent_s, axis.interval_s))
    time_s[axis.records] = placed_s
    return np.asarray(time_s)


def _describe_axis(
    axis: Axis, time_s: Floats, drift: float | None, nominal_s: float, fit: ClockFit
) -> None:
    steps = np.diff(time_s) / axis.interval_s
    even = len(steps) and np.mean(np.abs(steps - np.round(steps)) < 0.1) > 0.9
    if even:
        fit.lost_records = int(np.maximum(np.round(steps) - 1, 0).sum())
    if len(steps):
        fit.rate_hz = 1 / axis.interval_s / (1 + (drift or 0.0))
    if drift is not None and fit.rate_hz:
        pace = fit.rate_hz * nominal_s if axis.method == "count" else 1 / (1 + drift)
        fit.drift_ppm = (pace - 1) * 1e6 if abs(pace - 1) < 0.02 else None
    if even and fit.rate_hz and abs(fit.rate_hz * nominal_s - 1) > 0.02 and len(steps) > 100:
        fit.notes.append(f"It sends at {fit.rate_hz:.4g} Hz, but rate_hz is {1 / nominal_s:.4g}.")
    if unstamped := len(time_s) - len(axis.records):
        fit.uncertain_records += unstamped
        fit.notes.append(f"{unstamped} records had no usable stamp.")
    for first, stop, doubt_s in axis.doubts:
        fit.uncertain_records += stop - first
        if doubt_s > _MISPLACED_S and stop > first:
            span = time_s[[first, stop - 1]] - time_s[0]
            fit.misplaced_s.append((float(span[0]) - 1e-4, float(span[1]) + 1e-4))
    if axis.doubts:
        fit.notes.append(f"In {len(axis.doubts)} stalls, records were lost at an unknown place.")


def _describe_delays(delay_s: Floats, fit: ClockFit) -> None:
    usual_s, high_s = np.quantile(delay_s, [0.5, 0.99])
    if fit.method != "arrival":
        fit.delay_median_ms, fit.delay_p99_ms = float(usual_s * 1e3), float(high_s * 1e3)
    stalled = delay_s > _STALL_S + 3 * max(usual_s, 0.0)
    fit.stalls = int(np.count_nonzero(np.diff(stalled.astype(np.int8), prepend=0) > 0))
    fit.longest_stall_s = float(delay_s[stalled].max(initial=0.0))
