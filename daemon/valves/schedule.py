"""When tests run. Pure logic: the time and the past are arguments, and nothing is remembered.

Each kind of test has planned times on a fixed calendar. One is due if none has run since the
latest planned time, so that however many were missed, one runs.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from towerd.core.periods import DAY_NS, PERIOD_NS, SECOND_NS, period_end
from towerd.core.station.valves import MAX_DUTY, TestKind
from towerd.core.valve_log import RunKind

FOR_EVER_NS = 2**62
_TOLERABLE_LOSS_NS = PERIOD_NS // 10  # a half-hour that lacks no more still gives a flux
_BEFORE_THE_END_NS = 10 * SECOND_NS
_ATTEMPTS = 3  # then an interrupted test waits for its next turn, and saves the gas


class Pause(NamedTuple):
    start_ns: int
    end_ns: int
    reason: str


class Recurring(NamedTuple):
    valve: str
    kind: TestKind
    every_ns: int
    length_ns: int  # with flushing
    pauses: tuple[Pause, ...] = ()


class Past(NamedTuple):
    valve: str
    kind: RunKind
    start_ns: int
    end_ns: int
    completed: bool = True


class Planned(NamedTuple):
    start_ns: int
    test: Recurring


def planned_ns(every_ns: int, turn: int) -> int:
    """The calendar. Its time of day sweeps to and fro, so that no gap is long and none short."""
    slots = min(every_ns, DAY_NS) // PERIOD_NS
    sweep = turn * every_ns // max(every_ns, DAY_NS) * (1 + slots // 8) % (2 * slots)
    return turn * every_ns + min(sweep, 2 * slots - 1 - sweep) * PERIOD_NS


def due_ns(test: Recurring, tests: Sequence[Recurring], past: Sequence[Past]) -> int:
    """The first planned time that no run has served."""
    on_valve = [run for run in past if run.valve == test.valve]
    own = sorted((run for run in on_valve if run.kind == test.kind), key=lambda run: run.start_ns)
    served_ns, attempts = None, 0
    for run in own:
        attempts += 1
        if run.completed or attempts == _ATTEMPTS:
            served_ns, attempts = run.start_ns, 0
    if served_ns is not None:
        return _planned_after(test.every_ns, served_ns + test.every_ns // 8)
    # A new valve shows that it works with its shortest test. The others wait for their turn.
    if own or test.length_ns == min(each.length_ns for each in tests if each.valve == test.valve):
        return 0
    if not on_valve:
        return FOR_EVER_NS
    return _planned_after(test.every_ns, min(run.start_ns for run in on_valve))


def _planned_after(every_ns: int, time_ns: int) -> int:
    turns = itertools.count(time_ns // every_ns)
    return next(each for turn in turns if (each := planned_ns(every_ns, turn)) > time_ns)


def losses_ns(start_ns: int, length_ns: int) -> list[int]:
    """What a test takes from each half-hour that it touches."""
    end_ns = start_ns + length_ns
    edges = [start_ns, *range(period_end(start_ns), end_ns, PERIOD_NS), end_ns]
    return [later - earlier for earlier, later in itertools.pairwise(edges)]


def best_phase_ns(length_ns: int) -> int:
    """The start within a half-hour that spoils the fewest half-hours, and then touches the fewest.

    A pulse goes at a half-hour's end, and five minutes go across the boundary of two.
    """

    def harm(start_ns: int) -> tuple[int, int]:
        losses = losses_ns(start_ns, length_ns)
        return sum(loss > _TOLERABLE_LOSS_NS for loss in losses), len(losses)

    starts = (-length_ns - _BEFORE_THE_END_NS, -length_ns // 2, (PERIOD_NS - length_ns) // 2)
    return min((start_ns % PERIOD_NS for start_ns in starts), key=harm)


def next_start_ns(test: Recurring, earliest_ns: int, past: Sequence[Past]) -> int | None:
    """The first good place for a test. None while a pause has no end."""
    phase_ns = best_phase_ns(test.length_ns)
    recent = [run for run in past if run.end_ns > earliest_ns - DAY_NS]
    # Two runs in one half-hour could together spoil it.
    earliest_ns = max([earliest_ns, *(period_end(run.end_ns - 1) for run in recent)])
    allowed_ns = max(MAX_DUTY * DAY_NS - test.length_ns, 0)
    while earliest_ns < FOR_EVER_NS:
        start_ns = earliest_ns + (phase_ns - earliest_ns) % PERIOD_NS
        end_ns = start_ns + test.length_ns
        in_the_way = [p.end_ns for p in test.pauses if p.start_ns < end_ns and start_ns < p.end_ns]
        busy_ns = sum(max(r.end_ns - max(r.start_ns, end_ns - DAY_NS), 0) for r in recent)
        if not in_the_way and busy_ns <= allowed_ns:
            return start_ns
        earliest_ns = max([start_ns + 1, *in_the_way])
    return None


def next_of_each(tests: Sequence[Recurring], past: Sequence[Past], now_ns: int) -> list[Planned]:
    """Where each test would go if it were the next to run, soonest first."""
    starts = (next_start_ns(test, max(due_ns(test, tests, past), now_ns), past) for test in tests)
    pairs = zip(starts, tests, strict=True)
    return sorted(Planned(start_ns, test) for start_ns, test in pairs if start_ns is not None)


def coming(tests: Sequence[Recurring], past: Sequence[Past], now_ns: int) -> Iterator[Planned]:
    """The tests to come, if nothing gets in their way."""
    past = list(past)
    while soonest := next_of_each(tests, past, now_ns)[:1]:
        yield from soonest
        ((start_ns, test),) = soonest
        now_ns = start_ns + test.length_ns
        past.append(Past(test.valve, test.kind, start_ns, now_ns))
