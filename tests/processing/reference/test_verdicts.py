import pytest

from tests.support.valves import BY_HAND, FAULT_VERDICTS, QCL, Rig, S, inlet
from towerd.core import logbook, reference
from towerd.core.errors import InputError
from towerd.processing.reference import history, update


@pytest.mark.parametrize(("fault", "verdict"), FAULT_VERDICTS.items())
def test_each_fault_gives_its_own_verdict_and_feeds_nothing(tmp_path, fault, verdict):
    rig = Rig(tmp_path)
    healthy = rig.test()
    rig.inject(fault)
    (result,) = rig.test()
    assert list(result.problems) == [verdict]
    assert reference.results(rig.station.layout) == [*healthy, result]
    assert reference.good_results(rig.station.layout) == healthy


@pytest.mark.parametrize(
    ("cylinder", "sign"), [("", "of the air's H2O"), ("cylinder.n2o_nmol_mol = 500", "of the way")]
)
def test_incomplete_overflow_is_seen_in_the_very_first_test(tmp_path, cylinder, sign):
    rig = Rig(tmp_path, QCL + BY_HAND + cylinder + inlet())
    rig.inject("incomplete_overflow")
    assert sign in rig.test()[0].problems["incomplete_overflow"]


def test_a_tube_that_is_slow_to_dry_is_no_incomplete_overflow(tmp_path):
    rig = Rig(tmp_path, QCL + BY_HAND + inlet(more="gases.h2o.response_time_s = 25"))
    assert rig.test()[0].passed


def test_turbulence_on_the_plateau_shows_air_without_any_label(tmp_path):
    dried = QCL.replace('"ch4_dry", "n2o_dry", "h2o"', '"co2_dry"')
    text = inlet(more="gases.co2.noise_sd = 0.02").replace("[sim]", "[sim]\nfc_umol_m2_s = -15")
    rig = Rig(tmp_path, dried + BY_HAND + text)
    rig.inject("incomplete_overflow", value=0.4)
    assert "kept fluctuating" in rig.test()[0].problems["incomplete_overflow"]


def test_a_valve_that_stays_stuck_open_is_not_taken_for_an_empty_cylinder(tmp_path):
    rig = Rig(tmp_path)
    rig.test()
    rig.inject("stuck_open")
    assert [rig.test()[0].verdict for _ in range(2)] == ["no_return", "no_return"]


def test_a_valve_that_closes_late_fails(tmp_path):
    rig = Rig(tmp_path)
    rig.inject("stuck_open", for_s=97)
    assert "7 s late" in rig.test()[0].problems["no_return"]


@pytest.mark.parametrize(
    ("gas", "noise_sd", "verdict"),
    [("n2o", 0.9, "passed"), ("n2o", 1.1, "noisy"), ("ch4", 9, "passed"), ("ch4", 11, "noisy")],
)
def test_noise_is_held_to_the_limits_of_the_protocol(tmp_path, gas, noise_sd, verdict):
    rig = Rig(tmp_path, QCL + BY_HAND + inlet(more=f"gases.{gas}.noise_sd = {noise_sd}"))
    assert rig.test("noise")[0].verdict == verdict


def test_a_slow_drift_adds_up_and_maintenance_starts_a_new_baseline(tmp_path):
    rig, verdicts = Rig(tmp_path), []
    for longer_s in (0, 0, 0, 0.2, 0.4):
        rig.inject("lag_drift", value=longer_s)
        verdicts.append(rig.test()[0].verdict)
    assert verdicts == ["passed"] * 4 + ["lag_drift"]
    logbook.add(rig.station.layout, logbook.Work(start_ns=rig.true_ns, end_ns=rig.true_ns + S))
    assert rig.test()[0].passed


def pulse_without_analysis(rig):
    rig.run(60)
    rig.controller.test("reference")
    rig.run(61)


def test_late_records_are_waited_for_and_then_given_up(tmp_path):
    pulse_without_analysis(rig := Rig(tmp_path))

    def cut_off(start_ns, end_ns):
        return rig.read_span(start_ns, start_ns + 40 * S)

    assert history.analyse_new(rig.station, rig.true_ns, cut_off).results == []
    (result,) = history.analyse_new(rig.station, rig.true_ns + 700 * S, cut_off).results
    assert result.verdict == "no_data"


def test_an_unreadable_test_holds_up_no_later_one_and_none_is_analysed_twice(tmp_path):
    pulse_without_analysis(rig := Rig(tmp_path))
    damaged_until_ns = rig.true_ns
    pulse_without_analysis(rig)

    def read(start_ns, end_ns):
        if start_ns < damaged_until_ns:
            raise InputError("The journal is damaged.")
        return rig.read_span(start_ns, end_ns)

    first, second = (run.id for run in rig.runs())
    assert [r.run for r in history.analyse_new(rig.station, rig.true_ns, read).results] == [second]
    assert [result.run for result in rig.analyse()] == [first]
    assert rig.analyse() == []


def test_a_step_of_the_clock_during_a_test_leaves_the_lag_right(tmp_path):
    rig = Rig(tmp_path)
    rig.controller.test("reference")
    rig.run(10)
    rig.clock_error_ns = -7 * S
    rig.run(55)
    assert rig.analyse()[0].lag_s() == pytest.approx(2, abs=0.05)


def test_the_second_of_a_purged_pair_is_analysed(tmp_path):
    rig = Rig(tmp_path, QCL + BY_HAND + "schedule.purge_s = 10\n" + inlet())
    (result,), (run,) = rig.test(), rig.runs()
    assert [(round(o.seconds), o.purge) for o in run.openings] == [(10, True), (30, False)]
    assert (result.verdict, result.time_ns) == ("passed", run.openings[1].opened.wall_ns)


def test_the_page_shows_trace_history_allan_deviation_and_what_failed(tmp_path):
    rig = Rig(tmp_path)
    rig.test("noise")
    rig.inject("empty_cylinder")
    pulse_without_analysis(rig)
    assert [r.verdict for r in update(rig.station, rig.true_ns, rig.read_span)] == ["no_step"]
    page = reference.history_page(rig.station.layout).read_text()
    assert page.count("<img") == 3
    assert "The cylinder is empty" in page
