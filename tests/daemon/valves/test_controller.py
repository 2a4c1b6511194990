"""The controller in virtual time. The relay's own history is the witness."""

import errno
import threading

import pytest

from tests.support.valves import BY_HAND, DAY, HOUR, QCL, VALVE, Rig, S
from towerd.core import logbook
from towerd.core.errors import InputError, TowerdError
from towerd.daemon.valves import recorder

SCHEDULED = QCL + VALVE


def open_s(rig):
    """How long each opening lasted."""
    times_ns = [time_ns for time_ns, _, _ in rig.relay.history]
    return [round((b - a) / S, 1) for a, b in zip(times_ns[::2], times_ns[1::2], strict=True)]


def valve_status(rig):
    return rig.controller.status().valves["reference"]


def test_a_valve_is_open_for_the_time_asked(tmp_path):
    rig = Rig(tmp_path)
    rig.controller.open("reference", 12.5)
    rig.run(5)
    status = valve_status(rig)
    assert (status.state, status.read_back, status.open_for_s) == ("open", True, 5)
    rig.run(60)
    assert open_s(rig) == [12.5]
    assert rig.analyse() == []


def test_more_than_the_limit_is_refused_and_the_bank_holds_it_by_itself(tmp_path):
    rig = Rig(tmp_path, QCL + BY_HAND + "max_open_s = 40\n")
    with pytest.raises(InputError, match="up to 40 s"):
        rig.controller.open("reference", 41)
    with pytest.raises(InputError, match=r"longer than valves.reference.max_open_s"):
        rig.controller.test("reference", "noise")
    rig.bank.switch("reference", True)  # as a controller that has lost count would
    rig.run(60)
    assert 40 <= open_s(rig)[0] <= 41


def test_the_supervisor_is_told_to_be_impatient_exactly_while_gas_may_flow(tmp_path, monkeypatch):
    rig, at_switching = Rig(tmp_path), []
    monkeypatch.setattr(rig.plumbing, "switch", lambda *_: at_switching.append(rig.patience_s))
    rig.controller.test("reference")
    for _ in range(200):
        rig.run(0.25)
        assert (rig.patience_s < 1) == bool(rig.relay.on)
    assert max(at_switching) < 1


def test_stop_and_close_end_a_test_which_is_then_not_analysed(tmp_path):
    rig = Rig(tmp_path)
    for end in (rig.controller.close, rig.controller.stop):
        rig.controller.test("reference")
        rig.run(10)
        with pytest.raises(TowerdError, match="still busy"):
            rig.controller.test("reference")
        end()
        assert not rig.relay.on
    rig.run(60)
    assert [run.completed for run in rig.runs()] == [False, False]
    assert rig.analyse() == []


def test_a_new_controller_closes_what_a_dead_one_left_open(tmp_path):
    rig = Rig(tmp_path, QCL + BY_HAND + "cylinder.flow_lpm = 6\n")
    rig.controller.open("reference", 600)
    rig.run(20)
    rig.start(after_s=80)
    assert open_s(rig) == [100]
    rig.run(1)
    assert "without warning" in rig.runs()[0].interruption
    assert valve_status(rig).gas_used_l == pytest.approx(10)


def test_a_relay_that_does_not_follow_is_reported(tmp_path):
    rig = Rig(tmp_path)
    rig.controller.open("reference", 5)
    rig.relay.welded = True
    rig.run(10)
    assert valve_status(rig).state == "open"
    assert "reports open, but was told to close" in valve_status(rig).faults["relay"]
    with pytest.raises(TowerdError, match="may be open"):
        rig.controller.close()
    rig.relay.welded = False
    rig.run(2)
    assert valve_status(rig).state == "closed"


def test_a_relay_switched_on_by_something_else_is_closed(tmp_path):
    rig = Rig(tmp_path)
    rig.relay.switch(rig.station.valves["reference"], True)
    rig.run(6)
    assert open_s(rig)[0] <= 5.1


def test_a_board_that_comes_back_is_closed_at_once(tmp_path):
    rig = Rig(tmp_path)
    rig.controller.open("reference", 600)
    rig.relay.unplugged = True
    rig.run(30)
    assert (valve_status(rig).state, bool(rig.relay.on)) == ("unknown", True)
    with pytest.raises(TowerdError, match=r"cannot be opened. The relay is unplugged"):
        rig.controller.open("reference", 5)
    rig.relay.unplugged = False
    rig.run(5.1)
    assert not rig.relay.on


def test_no_gas_flows_unless_the_log_can_be_written(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = Rig(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(recorder, "append_entry", full)
        with pytest.raises(TowerdError, match=r"stays closed.*No space left"):
            rig.controller.open("reference", 5)
    assert rig.relay.history == []
    rig.controller.open("reference", 5)
    assert rig.relay.on


def test_a_stalled_disk_does_not_hold_up_an_open_valve(tmp_path, monkeypatch):
    rig, free, append = Rig(tmp_path), threading.Event(), recorder.append_entry
    rig.controller.open("reference", 5)
    monkeypatch.setattr(recorder, "append_entry", lambda *entry: free.wait(30) and append(*entry))
    rig.controller.step()
    assert any(thread.name.endswith("(write)") for thread in threading.enumerate())
    free.set()
    rig.run(6)
    assert open_s(rig) == [5]


def test_gas_use_and_the_empty_cylinder_are_forecast(tmp_path):
    """The default schedule is open for 8 × 30 + 300 / 3 + 1800 / 30 = 400 s a day."""
    cylinder = "cylinder = { volume_m3 = 3.2, flow_lpm = 15 }\n"
    rig = Rig(tmp_path, SCHEDULED + cylinder)
    assert valve_status(rig).cylinder_days_left == pytest.approx(32)
    assert valve_status(rig).faults == {}
    rig.controller.open("reference", 1200)
    rig.run(1240, stride_s=10)
    assert valve_status(rig).gas_used_l == pytest.approx(300, rel=0.01)
    assert "empty in 29 days" in valve_status(rig).faults["cylinder"]
    replaced = cylinder.replace("}", ", fitted = 2026-06-21T11:00:00 }")
    assert valve_status(Rig(tmp_path, SCHEDULED + replaced, rig.true_ns)).gas_used_l == 0


def test_tests_stand_back_for_a_blackout_and_replay_no_backlog(tmp_path):
    blackout = "schedule.blackouts = [{ start = 2026-06-21T09:00:00, end = 2026-06-23T10:00:00 }]"
    rig = Rig(tmp_path, SCHEDULED + blackout)
    rig.run(2 * DAY, stride_s=10)
    assert rig.relay.history == []
    rig.run(HOUR, stride_s=10)
    assert open_s(rig) == pytest.approx([30], abs=10)


def test_tests_stand_back_while_the_analyser_is_down(tmp_path):
    rig = Rig(tmp_path, SCHEDULED)
    rig.analyser_is_up = False
    rig.run(HOUR)
    assert (rig.relay.history, valve_status(rig).waiting) == ([], "Its analyser sends no data.")
    rig.analyser_is_up = True
    rig.run(HOUR / 2)
    assert open_s(rig) == [30]


def test_maintenance_ends_a_scheduled_test_but_allows_one_by_hand(tmp_path):
    rig = Rig(tmp_path, SCHEDULED)
    while not rig.relay.on:
        rig.run(10)
    logbook.add(rig.station.layout, logbook.Work(start_ns=rig.true_ns, instruments=("qcl",)))
    rig.run(DAY / 2, stride_s=2)
    (seconds,) = open_s(rig)
    assert seconds < 20
    assert valve_status(rig).waiting == "It stands back for maintenance."
    assert rig.test()[0].passed


@pytest.mark.parametrize("step_s", [-400 * DAY, -2 * HOUR, 2 * HOUR, 400 * DAY])
def test_a_step_of_the_clock_neither_stops_nor_hurries_the_schedule(tmp_path, step_s):
    rig = Rig(tmp_path, SCHEDULED + "schedule = { noise_every_days = 0, stability_every_days = 0 }")
    rig.run(6 * HOUR, stride_s=10)
    before = len(open_s(rig))
    rig.clock_error_ns = step_s * S
    rig.run(DAY + 90, stride_s=10)
    assert 7 <= len(open_s(rig)) - before <= 9


def test_a_step_of_the_clock_does_not_lengthen_an_opening(tmp_path):
    rig = Rig(tmp_path)
    rig.controller.open("reference", 20)
    rig.clock_error_ns = -HOUR * S
    rig.run(30)
    assert open_s(rig) == [20]


def test_runs_dated_by_a_clock_far_ahead_do_not_stop_the_schedule(tmp_path):
    rig = Rig(tmp_path, SCHEDULED)
    rig.clock_error_ns = 3000 * DAY * S
    rig.run(HOUR, stride_s=10)
    rig.clock_error_ns = 0
    rig.start(reboot=True)
    before = len(open_s(rig))
    rig.run(HOUR, stride_s=10)
    assert len(open_s(rig)) == before + 1 > 1


def test_a_damaged_logbook_does_not_end_an_opening_by_hand(tmp_path):
    rig = Rig(tmp_path)
    logbook.path(rig.station.layout).parent.mkdir(exist_ok=True)
    logbook.path(rig.station.layout).write_text('{"format_version": 1, "content": 7}\n')
    rig.controller.open("reference", 20)
    rig.run(10)
    assert valve_status(rig).state == "open"
    rig.run(120)
    assert "line 1" in rig.controller.status().faults["logbook"]
