"""Where tests are placed, and a long time of them with random restarts."""

import itertools
import random

import numpy as np
import pytest

from tests.support.valves import DAY, HOUR, QCL, VALVE, Rig, S
from towerd.daemon.valves import schedule
from towerd.daemon.valves.schedule import Past, Recurring

HALF_HOUR = 1800
EVERY_S = {"pulse": 3 * HOUR, "noise": 3 * DAY, "stability": 30 * DAY}


def spoilt(start_s, length_s):
    """How many half-hours lose over a tenth, counted second by second."""
    return int((np.bincount(np.arange(start_s, start_s + length_s) // HALF_HOUR) > 180).sum())


@pytest.mark.parametrize("length_s", [60, 100, 180, 330, 360, 400, 1830, 2100, 3630])
def test_no_other_place_spoils_fewer_half_hours(length_s):
    fewest = min(spoilt(start_s, length_s) for start_s in range(0, HALF_HOUR, 5))
    assert spoilt(schedule.best_phase_ns(length_s * S) // S, length_s) == fewest


@pytest.mark.parametrize("every_s", [*EVERY_S.values(), 7 * DAY])
def test_the_time_of_day_changes(every_s):
    turns = range(700, 700 + 365 * DAY // every_s)
    hours = [schedule.planned_ns(every_s * S, turn) // S % DAY // HOUR for turn in turns]
    assert {hour // 6 for hour in hours} == {0, 1, 2, 3}
    assert len(set(hours)) >= min(len(hours) // 2, 24)


def test_runs_by_hand_count_towards_the_duty_limit():
    pulse, now_ns = Recurring("v", "pulse", 3 * HOUR * S, 60 * S), 1000 * DAY * S
    by_hand = Past("v", "manual", now_ns - 3 * HOUR * S, now_ns)
    (planned,) = schedule.next_of_each([pulse], [by_hand], now_ns)
    assert 21.6 * HOUR < (planned.start_ns - now_ns) / S < 22.2 * HOUR


def lived(folder, days, seed, keys=""):
    """Kills, stops, reboots and outages at random times, a third of them in mid-test."""
    chance, rig = random.Random(seed), Rig(folder, QCL + VALVE + keys)
    start_ns, outages = rig.true_ns, []
    while rig.true_ns < start_ns + days * DAY * S:
        rig.run(chance.expovariate(1 / DAY), stride_s=5)
        if chance.random() < 1 / 3:
            planned = rig.controller.status().valves["reference"].next_test
            rig.run(max((planned.start_ns - rig.true_ns) / S, 0) + chance.uniform(1, 50), 5)
        down_ns, how = rig.true_ns, chance.choice(["kill", "stop", "power cut"])
        if how == "stop":
            rig.controller.stop()
        elif how == "power cut":
            rig.relay.switch(rig.station.valves["reference"], False)
        down_s = 1 if how == "kill" else chance.choice([5, 60, 600, 2 * HOUR, 20 * HOUR])
        rig.start(down_s, reboot=how == "power cut")
        outages.append((down_ns / S, rig.true_ns / S))
    rig.run(HOUR, stride_s=5)
    rig.controller.stop()
    return rig, start_ns / S, outages


def busiest_day(rig):
    """The largest share of any 24 hours with gas or its flushing, by the relay's own account."""
    times_s = np.array([time_ns // S for time_ns, _, _ in rig.relay.history])
    change = np.zeros(times_s[-1] - times_s[0] + DAY + 60, np.int8)
    np.add.at(change, times_s[::2] - times_s[0], 1)
    np.add.at(change, times_s[1::2] - times_s[0] + 30, -1)
    busy_s = np.cumsum(np.cumsum(change, dtype=np.int8) > 0, dtype=np.int32)
    return (busy_s[DAY:] - busy_s[:-DAY]).max() / DAY


def missed(rig, start_s, outages, kind):
    """The planned times that no test answered before the next, though the daemon had the time."""
    every_ns, end_s = EVERY_S[kind] * S, rig.true_ns / S
    done_s = np.array([run.id / S for run in rig.runs() if run.kind == kind and run.completed])
    turns = range(int(start_s // EVERY_S[kind]) + 1, int(end_s // EVERY_S[kind]) + 2)
    planned_s = [schedule.planned_ns(every_ns, turn) / S for turn in turns]
    found = []
    for due_s, next_s in itertools.pairwise(each for each in planned_s if each < end_s):
        down_s = sum(max(min(b, next_s) - max(a, due_s), 0) for a, b in outages)
        # A test that had to wait until just before this one stands for it.
        answered = ((done_s >= due_s - EVERY_S[kind] / 8) & (done_s < next_s)).any()
        if not answered and next_s - due_s - down_s > 2 * HOUR:
            found.append(due_s)
    return found, done_s


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("days", [12, pytest.param(365, marks=pytest.mark.long)])
def test_every_test_that_was_due_runs_despite_restarts(tmp_path, days):
    rig, start_s, outages = lived(tmp_path, days, seed=days)
    lived_s = rig.true_ns / S - start_s
    down_s = sum(end_s - begin_s for begin_s, end_s in outages)
    broken = [run for run in rig.runs() if not run.completed]
    print(f"{len(outages)} restarts, {down_s / DAY:.1f} days down, {len(broken)} tests broken off")
    assert broken
    for kind, every_s in EVERY_S.items():
        late, done_s = missed(rig, start_s, outages, kind)
        print(f"{kind}: {len(done_s)} ran, {len(late)} missed")
        assert late == []
        assert (lived_s - down_s) // every_s - 1 <= len(done_s) <= lived_s / every_s + 2
        assert np.all(np.diff(done_s) >= every_s / 8)  # no backlog
    print(f"busiest day: {busiest_day(rig):.1%}")
    assert busiest_day(rig) < 0.1


def test_the_heaviest_schedule_allowed_keeps_within_the_duty_limit(tmp_path):
    keys = "schedule = { pulse_every_h = 1, noise_every_days = 0.125, stability_every_days = 0.5 }"
    rig, *_ = lived(tmp_path, 2, seed=1, keys=keys)
    assert 0.08 < busiest_day(rig) <= 0.1
