import re

import numpy as np
import pytest

from tests.support.simulator import SONIC, START_NS, START_S, one, said, times_ns, tower_of
from towerd.core.frames import Kind, Stamp
from towerd.hil_sim.replay import Replay
from towerd.hil_sim.virtual import deliveries

IRGA = '[instruments.irga]\ndriver = "li7200"\nport = "ports/irga"\n'


def run(tower, seconds, name="sonic", start_s=0, **options):
    edges_ns = (START_NS + round(each * 1e9) for each in (start_s, start_s + seconds))
    return list(deliveries(tower, name, *edges_ns, **options))


def records_s(delivered):
    return np.array([time_ns - START_NS for each in delivered for time_ns in each.records]) / 1e9


def content(delivered):
    return b"".join(each.data for each in delivered if each.kind == Kind.DATA)


def test_a_clock_runs_at_its_own_rate():
    tower = tower_of(SONIC + "[sim.instruments.sonic]\nclock_ppm = 200\nclock_wander_ppm = 0")
    true_s = records_s(run(tower, 400))
    assert (len(true_s) - 1) / np.ptp(true_s) == pytest.approx(20 * (1 + 200e-6), rel=1e-8)
    assert np.ptp(np.diff(true_s)) < 3e-6


def test_wandering_drift_swings_both_ways():
    gill = one(
        "gill-hs", {"kind": "drift"}, keys="rate_hz = 1", sim="clock_ppm = 0\nclock_wander_ppm = 0"
    )
    ppm = (1 - np.diff([message.ready_s for message in said(gill, 0, 1800)])) * 1e6
    assert [ppm.min(), ppm.max()] == pytest.approx([-200, 200], abs=1)


def test_setting_a_clock_moves_its_stamps_but_not_its_records():
    lines = said(one("aerodyne", {"kind": "clock_step", "at_s": 1}), 0, 2)
    steps_s = np.diff([float(line.data[1:15]) for line in lines])
    assert sorted(steps_s.round(2))[-2:] == [0.1, 3600.1]
    assert np.diff([line.ready_s for line in lines]) == pytest.approx(0.1, abs=1e-4)


def test_records_arrive_after_their_time_on_the_wire():
    delivered = run(tower_of(IRGA + "delay_s = 0.13"), 10, "irga")[1:]
    late_s = [(d.arrival_ns - d.records[0]) / 1e9 - len(d.data) / 11_520 for d in delivered]
    assert 0.13 < min(late_s) < np.median(late_s) < 0.131


def test_two_runs_join_into_one():
    tower = tower_of(SONIC)
    assert content(run(tower, 7.3) + run(tower, 12.7, start_s=7.3)) == content(run(tower, 20))


def test_batching_cuts_records_at_the_adapters_timer():
    plain, batched = (run(tower_of(IRGA, *f), 5, "irga") for f in ([], [{"kind": "batching"}]))
    assert content(batched) == content(plain)
    assert list(records_s(batched)) == list(records_s(plain))
    assert len(batched) > 2 * len(plain)
    assert np.median([each.arrival_ns % 16_000_000 for each in batched]) < 500_000
    assert all(bool(each.records) == (b"\n" in each.data) for each in batched)


def test_a_stall_ends_in_a_burst_and_loses_nothing():
    delivered = run(tower_of(SONIC, {"kind": "stall", "at_s": 2}), 20)
    arrivals_s = (np.array([each.arrival_ns for each in delivered]) - START_NS) / 1e9
    assert content(delivered) == content(run(tower_of(SONIC), 20))
    assert not np.any((arrivals_s > 2.05) & (arrivals_s < 14))
    assert np.sum((arrivals_s > 14) & (arrivals_s < 14.6)) > 240


def test_lost_and_cut_records_are_not_logged_as_sent():
    faults = [{"kind": kind, "value": 0.1} for kind in ("lost_records", "cut_records", "garbage")]
    delivered = run(tower_of(IRGA, *faults), 50, "irga")
    count = len(records_s(delivered))
    assert count == content(delivered).count(b"(CH4Data )\n") == pytest.approx(810, abs=40)
    assert content(delivered).count(b"(Data ") - count == pytest.approx(100, abs=30)
    assert re.search(rb"[\x80-\xff]", content(delivered))


def test_an_unplugged_link_closes_and_opens_again():
    delivered = run(tower_of(IRGA, {"kind": "unplug", "at_s": 2}, {"kind": "batching"}), 15, "irga")
    assert [d.kind for d in delivered if d.kind != Kind.DATA] == [
        Kind.OPENED,
        Kind.CLOSED,
        Kind.OPENED,
    ]
    assert len(records_s(delivered)) == len(
        re.findall(rb"\(Data [^D]*DiagVal [^\n]*\n", content(delivered))
    )
    assert len(records_s(delivered)) == pytest.approx(100, abs=2)


def test_the_hosts_wall_clock_steps_while_its_monotonic_one_runs_on():
    faults = [
        {"kind": "host_clock_step", "at_s": 2, "for_s": 2, "value": 30},
        {"kind": "leap_second", "at_s": 6},
    ]
    delivered = run(tower_of(SONIC, *faults), 8, host=Stamp(7, 0, START_NS - 5))
    errors = [(d.stamp.wall_ns - d.arrival_ns) // 10**9 for d in delivered]
    assert errors[20::40] == [0, 30, 0, -1]
    assert {(d.stamp.boot, d.arrival_ns - d.stamp.monotonic_ns) for d in delivered} == {
        (7, START_NS - 5)
    }


def test_a_power_cut_starts_a_new_boot_with_a_wrong_date():
    faults = [{"kind": "power_cut", "at_s": 1}, {"kind": "wrong_boot_date", "at_s": 21}]
    first, second = (d for d in run(tower_of(SONIC, *faults), 22) if d.kind != Kind.DATA)
    assert (first.kind, second.kind) == (Kind.OPENED, Kind.OPENED)
    assert second.stamp.boot != first.stamp.boot
    assert second.stamp.monotonic_ns < first.stamp.monotonic_ns
    assert second.stamp.wall_ns / 1e9 == pytest.approx(START_S + 21 - 365 * 86_400, abs=0.1)


def test_a_polled_instrument_is_asked_at_its_rate():
    delivered = run(tower_of('[instruments.flow]\ndriver = "tsi-flow"\nport = "x"'), 5, "flow")
    assert [d.data for d in delivered if d.kind == Kind.SENT] == [b"DAFTP0001\r"] * 5
    assert len(records_s(delivered)) == 5


def test_each_file_opens_with_its_header():
    tower = tower_of(IRGA.replace("ports/irga", "irga/*.data"))
    delivered = run(tower, 2, "irga", start_s=1799)
    assert [d.kind for d in delivered].count(Kind.OPENED) == content(delivered).count(b"DATAH") == 2


def test_a_replay_is_read_between_its_samples():
    def wave(time_ns):
        return np.sin((time_ns - START_NS) / 1e9 * 2 * np.pi * 2)

    replay = Replay(START_NS, 20, {"irga": {"co2_dry": 400 + wave(times_ns(10))}})
    tower, between_ns = tower_of(IRGA, replay=replay), times_ns(5, start_s=2.013)
    assert tower.sample("irga", between_ns)["co2_dry"] - 400 == pytest.approx(
        wave(between_ns), abs=1e-4
    )
    with pytest.raises(ValueError, match="u of sonic has gaps"):
        Replay(START_NS, 20, {"sonic": {"u": np.array([1, np.nan])}})
