import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.links import BOOT_NS, EPOCH_NS, errors_ms, receive, send
from towerd.core.rawfile import NO_TIME
from towerd.daemon.timing.clock import Arrivals, fit_clock, misplaced

SECOND = 10**9
KINDS = {
    "status cycle of 6": {"timing": "counted", "cycle": 6},
    "status cycle of 10": {"timing": "counted", "cycle": 10},
    "bare count": {"timing": "counted", "length": 60},
    "stamps": {"timing": "stamped", "length": 100},
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def fitted(sent, **link):
    times, fit = fit_clock(receive(sent, **link))
    return errors_ms(times, sent.true_s), fit


def with_stamps(arrivals, where, change_ns):
    clock_ns = arrivals.clock_ns.copy()
    clock_ns[where] += change_ns
    return replace(arrivals, clock_ns=clock_ns)


@every_kind
@pytest.mark.parametrize("wander_s", [600, 1800, 7200])
def test_times_are_within_a_millisecond_through_wander_batching_stalls_and_losses(kind, wander_s):
    whole = send(1880, wander_ppm=200, wander_s=wander_s, phase=1)
    sent = whole.losing(0.001).stalled(300, 2).stalled(1000, 12)
    errors, fit = fitted(sent, **kind)
    half_hour = (sent.true_s > 60) & (sent.true_s < 1860)
    assert np.quantile(errors[half_hour], 0.99) < 1
    assert fit.lost_records == len(whole.true_s) - len(sent.true_s)
    assert (fit.stalls, fit.restarts) == (2, 0)
    assert fit.longest_stall_s == pytest.approx(12, abs=0.2)


@every_kind
@pytest.mark.parametrize("ppm", [-200, 35, 490])
def test_drift_is_measured(kind, ppm):
    errors, fit = fitted(send(ppm=ppm), **kind)
    assert errors.max() < 1
    assert fit.drift_ppm == pytest.approx(ppm, abs=4)
    assert fit.rate_hz == pytest.approx(20 * (1 + ppm * 1e-6), abs=1e-4)
    assert fit.delay_median_ms == pytest.approx(8, abs=2)  # half of the adapter's 16 ms
    assert not fit.notes


@pytest.mark.parametrize(
    ("rate_hz", "cycle"), [(1, 0), (10, 0), (32, 0), (10, 6), (50, 6), (100, 10)]
)
def test_other_rates(rate_hz, cycle):
    sent = send(900, rate_hz, ppm=120).losing(0.002)
    errors, _ = fitted(sent, timing="counted", cycle=cycle)
    assert errors.max() < (1 if rate_hz > 1 else 4)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.15])
@pytest.mark.parametrize("cycle", [0, 6])
def test_a_bad_cable_does_not_slow_the_count(share, cycle):
    errors, fit = fitted(send(ppm=150).losing(share), timing="counted", cycle=cycle)
    assert np.quantile(errors, 0.99) < 1.5
    assert fit.lost_records == pytest.approx(12_000 * share, rel=0.2)


@pytest.mark.parametrize(("true_hz", "nominal_hz"), [(10, 20), (20, 10), (32, 20), (20, 1)])
def test_a_wrong_nominal_rate_is_overruled_and_reported(true_hz, nominal_hz):
    sent = send(rate_hz=true_hz, ppm=150).losing(0.001)
    times, fit = fit_clock(replace(receive(sent, "counted"), rate_hz=nominal_hz))
    assert np.quantile(errors_ms(times, sent.true_s), 0.99) < 1
    assert fit.notes == [f"It sends at {true_hz} Hz, but rate_hz is {nominal_hz}."]


@every_kind
def test_successive_windows_agree_at_their_boundary(kind):
    sent = send(3700, ppm=40, wander_ppm=160, wander_s=2500).losing(0.001)
    arrivals = receive(sent, **kind)
    near = []
    for start_s in (60, 1860):
        inside = (sent.true_s > start_s - 60) & (sent.true_s < start_s + 1815)
        columns = {k: v[inside] for k, v in vars(arrivals).items() if isinstance(v, np.ndarray)}
        times, _ = fit_clock(replace(arrivals, **columns))
        near.append(times[np.abs(sent.true_s[inside] - 1860) < 1])
    assert np.abs(near[0] - near[1]).max() < 500_000


def test_wire_time_is_allowed_for_so_that_the_constant_is_small():
    sent = send(rate_hz=10, ppm=100)
    times, _ = fit_clock(receive(sent, "stamped", batch_s=0, baud=115200, length=500))
    assert np.abs((times - BOOT_NS) / 1e9 - sent.true_s).max() < 0.001  # of 43 ms on the wire


def test_a_baud_rate_that_a_virtual_port_ignores_is_ignored():
    sent = send(ppm=100).stalled(100, 12)
    times, fit = fit_clock(replace(receive(sent, "stamped", baud=None, length=500), baud=9600))
    assert errors_ms(times, sent.true_s).max() < 1
    assert "9600 baud" in fit.notes[0]


@pytest.mark.parametrize("timing", ["stamped", "counted"])
def test_a_backlog_on_a_nearly_full_wire_takes_minutes_to_clear(timing):
    sent = send(900, ppm=-120).stalled(200, 12)
    errors, fit = fitted(sent, timing=timing, baud=115200, length=520)
    assert errors.max() < 1
    assert (fit.stalls, fit.restarts) == (1, 0)


@every_kind
@pytest.mark.parametrize("start_s", [0, 300, 520])
def test_a_long_stall_anywhere(kind, start_s):
    sent = send(ppm=100).stalled(start_s, 70)
    errors, fit = fitted(sent, **kind)
    assert errors.max() < 1.5
    assert fit.lost_records == 0


@pytest.mark.parametrize("cycle", [0, 6])
@pytest.mark.parametrize("pause_s", [0.313, 4.021, 95.007])
def test_a_restart_begins_at_a_new_phase(cycle, pause_s):
    sent = send(ppm=150)
    later = sent.true_s > 250
    true_s = sent.true_s + later * pause_s
    sent = replace(sent, true_s=true_s, ready_s=true_s, number=sent.number + 2 * later)
    errors, fit = fitted(sent, timing="counted", cycle=cycle)
    assert errors.max() < 1
    assert fit.restarts == 1


def test_the_loss_of_a_whole_status_cycle_is_seen_in_the_arrivals():
    sent = send(ppm=80)
    errors, fit = fitted(sent.keep(sent.number // 6 != 700), timing="counted", cycle=6)
    assert errors.max() < 1
    assert (fit.lost_records, fit.uncertain_records) == (6, 0)


def test_within_a_stall_such_a_loss_has_no_place_and_the_burst_is_set_aside():
    sent = send(ppm=80)
    sent = sent.keep(sent.number // 6 != 700).stalled(202, 12)
    times, fit = fit_clock(receive(sent, "counted", cycle=6))
    doubtful = misplaced(times, fit)
    assert fit.lost_records == 6
    assert errors_ms(times, sent.true_s)[~doubtful].max() < 1
    assert 230 < doubtful.sum() == fit.uncertain_records < 260
    assert "unknown place" in fit.notes[0]


@every_kind
def test_a_buffer_that_overflows_in_a_stall_misplaces_nothing_unnoticed(kind):
    sent = send(ppm=80).without(210, 230.17).stalled(200, 30.17)
    times, fit = fit_clock(receive(sent, **kind))
    assert errors_ms(times, sent.true_s)[~misplaced(times, fit)].max() < 1
    assert misplaced(times, fit).sum() < (300 if kind == KINDS["bare count"] else 1)


def test_error_records_that_interrupt_the_status_cycle_are_not_losses():
    sent = send(ppm=80)
    faulty = (sent.number > 3000) & (sent.number < 3100)
    counter = np.where(faulty, -1, np.cumsum(~faulty) % 6)
    times, fit = fit_clock(replace(receive(sent, "counted", cycle=6), counter=counter))
    assert errors_ms(times, sent.true_s).max() < 1
    assert fit.lost_records == 0


@pytest.mark.parametrize("faster", [slice(0, 2000), slice(5000, 7000), slice(8000, None)])
def test_a_change_of_rate_falls_back_to_arrival_times_and_says_so(faster):
    sent = send(1000, rate_hz=10)
    steps = np.full(10_000, 0.1)
    steps[faster] = 0.05
    sent = replace(sent, true_s=np.cumsum(steps), ready_s=np.cumsum(steps))
    errors, fit = fitted(sent, timing="counted")
    assert np.quantile(errors, 0.99) < 30
    assert (fit.method, fit.notes) == ("arrival", ["Its records do not keep an even pace."])


def test_uneven_steps_keep_their_spacing():
    errors, fit = fitted(send(rate_hz=10, ppm=-60, unevenness=0.5), timing="stamped")
    assert errors.max() < 1
    assert fit.lost_records is None


def test_a_clock_that_is_an_hour_off_is_reported_and_does_no_harm():
    sent = send(rate_hz=10, ppm=-140)
    arrivals = with_stamps(receive(sent, "stamped"), ..., BOOT_NS - EPOCH_NS - 3660 * SECOND)
    times, fit = fit_clock(arrivals)
    assert errors_ms(times, sent.true_s).max() < 1
    assert fit.offset_s == pytest.approx(-3660 - 600 * 140e-6, abs=0.005)


@pytest.mark.parametrize("step_s", [-3600, -1, -0.02, 0.02, 0.7, 3600, 10**9])
def test_a_step_of_the_instrument_clock_leaves_no_mark(step_s):
    sent = send(ppm=150)
    arrivals = with_stamps(receive(sent, "stamped"), slice(5003, None), int(step_s * SECOND))
    times, fit = fit_clock(arrivals)
    assert np.sort(errors_ms(times, sent.true_s))[-3] < 1
    assert (fit.restarts, fit.lost_records) == (1, 0)


def test_a_clock_that_is_set_in_its_first_seconds():
    sent = send(ppm=150)
    times, _ = fit_clock(with_stamps(receive(sent, "stamped"), slice(60), -7200 * SECOND))
    assert errors_ms(times, sent.true_s).max() < 2


@pytest.mark.parametrize("change_ns", [-EPOCH_NS, -SECOND // 20, 3 * SECOND, 4 * EPOCH_NS])
def test_single_garbled_or_repeated_stamps_are_placed_by_their_neighbours(change_ns):
    sent = send(ppm=150).stalled(200, 12)
    times, fit = fit_clock(with_stamps(receive(sent, "stamped"), [900, 4100, 9000], change_ns))
    assert errors_ms(times, sent.true_s).max() < 1
    assert (fit.uncertain_records, fit.restarts) == (3, 0)


def test_a_clock_that_sticks_for_a_while():
    sent = send(ppm=150).losing(0.002)
    arrivals = receive(sent, "stamped")
    arrivals.clock_ns[4000:7000] = arrivals.clock_ns[4000]
    times, fit = fit_clock(arrivals)
    assert np.quantile(errors_ms(times, sent.true_s), 0.99) < 30
    assert fit.uncertain_records == 2999


@pytest.mark.parametrize(
    "stamps", [lambda t: t * 0 + NO_TIME, lambda t: t * 0, lambda t: t // SECOND * SECOND]
)
def test_without_useful_stamps_records_are_counted(stamps):
    sent = send(ppm=150).losing(0.001)
    arrivals = receive(sent, "stamped")
    times, fit = fit_clock(replace(arrivals, clock_ns=stamps(arrivals.clock_ns)))
    assert errors_ms(times, sent.true_s).max() < 1
    assert (fit.method, fit.notes) == ("count", ["Its stamps are missing or do not advance."])


def test_uneven_records_without_stamps_are_not_forced_onto_a_pace():
    sent = send(rate_hz=10, unevenness=0.5)
    errors, fit = fitted(sent, timing="counted")
    assert fit.method == "arrival"
    assert np.quantile(errors, 0.95) < 50


def delivered(sent, every_s, late_s=0.0, jitter_s=0.0, **changes):
    """Records that are fetched in batches."""
    waits_s = every_s + jitter_s * np.random.default_rng(0).random(
        int(sent.true_s[-1] / every_s) + 2
    )
    fetches_s = np.cumsum(waits_s)
    ready_s = fetches_s[np.searchsorted(fetches_s, sent.true_s)] + late_s
    arrivals = receive(replace(sent, ready_s=ready_s), "stamped", batch_s=0, baud=None)
    return replace(arrivals, **changes)


@pytest.mark.parametrize(("every_s", "limit_ms"), [(0.5, 3), (2, 10), (30, 60)])
def test_a_polled_buffer(every_s, limit_ms):
    sent = send(1800, rate_hz=10, ppm=60)
    times, fit = fit_clock(delivered(sent, every_s, jitter_s=0.1))
    assert errors_ms(times, sent.true_s).max() < limit_ms
    assert fit.restarts == 0


@pytest.mark.parametrize(("step_s", "every_s"), [(1, 600), (60, 600), (60, 7200), (1800, 1800)])
def test_a_file_that_is_collected_rarely_keeps_its_own_plausible_clock(step_s, every_s):
    sent = send(7200, rate_hz=1 / step_s)
    zones = (EPOCH_NS - BOOT_NS - 3600 * SECOND, EPOCH_NS - BOOT_NS)
    times, fit = fit_clock(delivered(sent, every_s, late_s=200, right_offsets_ns=zones))
    assert fit.method == "own clock"
    assert (times - BOOT_NS) / 1e9 == pytest.approx(sent.true_s)


def test_but_not_a_clock_that_is_in_the_future_or_years_behind():
    sent = send(3600, rate_hz=1 / 60)
    for error_ns in (900 * SECOND, -(10**8) * SECOND):
        arrivals = delivered(sent, 600, late_s=20, right_offsets_ns=(EPOCH_NS - BOOT_NS,))
        times, fit = fit_clock(with_stamps(arrivals, ..., error_ns))
        assert fit.method == "stamps"
        assert (times - BOOT_NS) / 1e9 == pytest.approx(sent.true_s + 20, abs=1)


def test_a_burst_of_unclocked_records_is_spread_over_the_silence():
    errors, fit = fitted(send(rate_hz=1).stalled(100, 12), timing="arrival")
    assert errors.max() < 1500
    assert (fit.method, fit.stalls) == ("arrival", 1)


STEPS_NS = st.sampled_from([0, 1, 10**6, 5 * 10**7, 5 * 10**7, 10**9, 10**13, -(10**8)])
RUNS = st.lists(
    st.tuples(STEPS_NS, STEPS_NS | st.integers(-(2**63), 2**63 - 1), st.integers(1, 400)),
    max_size=8,
)


@pytest.mark.parametrize("timing", ["counted", "stamped", "arrival"])
@given(
    RUNS,
    st.sampled_from([0.001, 1, 20, 200]),
    st.sampled_from([None, 300, 57600]),
    st.integers(0, 10),
)
def test_any_input_gives_rising_times_and_plain_figures(timing, runs, rate_hz, baud, cycle):
    arrival_steps, clock_steps, lengths = np.array(runs, np.int64).reshape(-1, 3).T
    count = lengths.sum()
    random = np.random.default_rng(count)
    arrivals = Arrivals(
        arrival_ns=EPOCH_NS + np.cumsum(np.repeat(arrival_steps, lengths)),
        bytes_after=random.integers(0, 30, count),
        record_bytes=random.integers(0, 30, count),
        clock_ns=np.cumsum(np.repeat(clock_steps, lengths))
        if timing == "stamped"
        else np.full(count, NO_TIME),
        counter=random.integers(-1, cycle, count),
        cycle=np.full(count, cycle),
        reopened=random.random(count) < 0.01,
        timing=timing,
        rate_hz=rate_hz,
        baud=baud,
        right_offsets_ns=(0,),
    )
    times, fit = fit_clock(arrivals)
    assert times.dtype == np.int64
    assert len(times) == fit.records == len(misplaced(times, fit))
    assert (np.diff(times) > 0).all()
    assert (times <= arrivals.arrival_ns.max(initial=0) + 2 * SECOND).all()
    json.dumps(msgspec.to_builtins(fit), allow_nan=False)


def test_rows_that_are_delivered_twice_displace_nothing():
    sent = send(1800, rate_hz=1)
    arrivals = delivered(sent, 1, jitter_s=0.1)
    order = np.r_[0:900, 850:1800]
    columns = {k: v[order] for k, v in vars(arrivals).items() if isinstance(v, np.ndarray)}
    columns["arrival_ns"] = np.maximum.accumulate(columns["arrival_ns"])
    times, fit = fit_clock(replace(arrivals, **columns))
    first_time = np.r_[0:900, 950:1850]
    assert errors_ms(times[first_time], sent.true_s).max() < 300
    assert times[949] < times[899] + SECOND // 3
    assert "repeat a time" in fit.notes[0]


@every_kind
def test_a_slew_of_the_host_clock_is_followed(kind):
    """chrony removes 20 ms at the 100 ppm that the shipped configurations allow."""
    sent = send(1200, ppm=60)
    true_s = sent.true_s + np.clip((sent.true_s - 500) * 100e-6, 0, 0.02)
    errors, _ = fitted(replace(sent, true_s=true_s, ready_s=true_s), **kind)
    assert np.quantile(errors, 0.99) < 1


def test_a_clock_that_matches_the_adapters_timer_is_known_only_to_their_beat():
    """The quickest of 50 ms records on a 16 ms timer can hide anything up to 2 ms."""
    errors, _ = fitted(send(1800, wander_ppm=2, wander_s=2400), timing="counted", cycle=6)
    assert errors.max() < 2
