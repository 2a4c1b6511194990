"""From posts and files to metrics."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import PROJECT, SITE, write_station
from tests.support.history import MARKUP, write_fluxes, write_result, write_summaries
from tests.support.prometheus import promtool
from tests.support.simulator import START_NS
from tests.support.valves import QCL, VALVE
from tests.support.watching import S, Watched
from towerd.cli.status_text import status_text
from towerd.core import logbook, tasks
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.status import InstrumentStatus, LinkStatus, SynchronizerStatus
from towerd.daemon.health import metrics
from towerd.daemon.health.overview import overview
from towerd.daemon.health.rules import PROMETHEUS_ONLY, RULES
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.valves.status import ValvesStatus

QCL_LABEL = {"instrument": "qcl"}


def said(**changes):
    usual = {"link": LinkStatus(connected=True), "rate_hz": 10, "last_record_age_s": 0.1}
    status = InstrumentStatus(driver="aerodyne", expected_rate_hz=10, **usual | changes)
    return SynchronizerStatus(instruments={"qcl": status})


def at_pressure(watched, seconds, kpa):
    for at_s in seconds:
        watched.look(at_s, synchronizer=said(health={"cavity_pressure": kpa}))


def alerts(watched):
    return [problem.alert for problem in watched.monitor.problems]


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, QCL, SITE + "utc_offset_h = 1\n")


def test_fluxes_are_in_base_units_and_are_withdrawn_when_the_next_are_overdue(station):
    write_fluxes(station, START_NS, LE=-9999)
    watched = Watched(station, START_NS)
    watched.look(2000)
    gas = "gas_flux_moles_per_square_meter_second"
    assert watched.value(gas, flux="FC") == pytest.approx(-12e-6)
    assert watched.value(gas, flux="FN2O") == pytest.approx(0.8e-9, abs=1e-15)
    assert watched.value("noise_ratio", gas="n2o") == pytest.approx(0.2e-9, abs=1e-15)
    assert watched.value("heat_flux_watts_per_square_meter", flux="H") == 150
    assert watched.value("heat_flux_watts_per_square_meter", flux="LE") is None
    watched.look(2500)
    assert watched.value(gas, flux="FC") is None
    assert watched.value("flux_end_time_seconds") == START_NS // S


def test_what_a_silent_process_last_said_is_withdrawn(station):
    watched = Watched(station, START_NS)
    watched.look(1, synchronizer=said(values={"n2o_dry": 335.0}))
    n2o = watched.value("mole_fraction_ratio", variable="n2o_dry", **QCL_LABEL)
    assert n2o == pytest.approx(335e-9)
    watched.look(30, synchronizer=None)
    assert b"mole_fraction" not in watched.monitor.sheet.exposition()
    assert watched.value("process_up", process="synchronizer") == 0
    assert (overview(watched.monitor)["state"], alerts(watched)) == ("critical", ["ProcessDown"])


def test_nobody_is_blamed_before_they_could_report(station):
    watched = Watched(station, START_NS)
    assert (overview(watched.monitor)["state"], alerts(watched)) == ("starting", [])


def test_a_restarted_driver_does_not_hide_how_long_an_instrument_has_been_silent(station):
    watched = Watched(station, START_NS)
    watched.look(100, synchronizer=said(last_record_age_s=50))
    watched.look(110, synchronizer=said(last_record_age_s=None))
    assert watched.value("instrument_last_record_age_seconds", **QCL_LABEL) == 60


def test_half_hours_without_a_file_count_against_the_days_capture(station):
    tasks.enter_service(station, START_NS - 3 * DAY_NS)
    write_summaries(station, START_NS, periods=42)
    watched = Watched(station, START_NS)
    watched.look(600, synchronizer=said())
    assert watched.value("day_capture_ratio", **QCL_LABEL) == 42 / 48
    assert watched.fired == {"CaptureLow"}


def test_a_new_tower_is_not_blamed_for_the_time_before_it(station):
    tasks.enter_service(station, START_NS - 5 * PERIOD_NS - 60 * S)
    write_summaries(station, START_NS, periods=5)
    watched = Watched(station, START_NS)
    watched.look(600, synchronizer=said())
    assert watched.value("day_capture_ratio", **QCL_LABEL) == 1


def test_raw_files_without_a_row_are_the_backlog(station):
    write_fluxes(station, START_NS - 2 * PERIOD_NS)
    for n in range(-1, 4):  # the first is the open period, written by a stop
        (path := station.layout.raw_file(START_NS - n * PERIOD_NS)).parent.mkdir(0o777, True, True)
        path.touch()
    assert Watched(station, START_NS).value("processing_backlog_files") == 2


def test_a_normal_value_outlasts_a_restart_until_the_logbook_says_to_learn_anew(station):
    at_pressure(Watched(station, START_NS), range(15), 4.0)
    watched = Watched(station, START_NS)
    at_pressure(watched, range(100, 115), 4.5)
    assert alerts(watched) == ["CavityPressureOff"]
    logbook.add(station.layout, logbook.Done(task="normal-values", done_ns=START_NS + 115 * S))
    at_pressure(watched, range(116, 130), 4.5)
    assert watched.value("cavity_pressure_normal_pascals", **QCL_LABEL) == 4500
    assert alerts(watched) == []


def test_the_station_file_overrules_what_was_learned(tmp_path):
    text = QCL + "[health.instruments.qcl]\ncavity_pressure_kpa = 5.3"
    watched = Watched(write_station(tmp_path, text), START_NS)
    at_pressure(watched, range(15), 4.0)
    assert watched.monitor.problems[0].summary == "The cell pressure of qcl is 1300 Pa from normal"


def test_maintenance_holds_back_an_instruments_alerts(station):
    watched, unplugged = Watched(station, START_NS), said(link=LinkStatus())
    logbook.add(station.layout, logbook.Work(start_ns=START_NS, end_ns=START_NS + 100 * S))
    watched.look(90, synchronizer=unplugged)
    assert alerts(watched) == []
    watched.look(110, synchronizer=unplugged)
    assert alerts(watched) == ["InstrumentUnplugged"]


def test_a_task_is_overdue_until_it_is_recorded(station):
    tasks.enter_service(station, START_NS - 184 * DAY_NS)
    watched = Watched(station, START_NS)

    def overdue(at_s):
        watched.look(at_s)
        return {problem.labels.get("task") for problem in watched.monitor.problems}

    assert overdue(1) == {"rain-cap", "flow-meter"}
    logbook.add(station.layout, logbook.Done(task="rain-cap", done_ns=START_NS))
    assert overdue(2) == {"flow-meter"}


def test_a_failed_test_stands_until_one_that_could_find_the_same_passes(tmp_path):
    station = write_station(tmp_path, QCL + VALVE)
    watched = Watched(station, START_NS)

    def after(at_s, *arguments, **problems):
        write_result(station, START_NS + at_s * S, *arguments, **problems)
        watched.look(at_s, valves=ValvesStatus(valves={}))
        return alerts(watched)

    assert after(1, "calibration", implausible_calibration="Span 2.") == after(2) != []
    assert after(3, "calibration") == []
    assert after(4, no_step="No gas.") == ["ReferenceNoStep"]
    assert after(5) == []
    watched.look(7 * 3600, valves=ValvesStatus(valves={}))
    assert alerts(watched) == ["ReferenceTestOverdue"]


def test_a_damaged_file_is_a_fault_and_spares_the_rest(station):
    write_fluxes(station, START_NS, H="oops")
    watched = Watched(station, START_NS)
    watched.look(1, synchronizer=said())
    (problem,) = watched.monitor.problems
    assert "fluxes.csv is not as towerd writes it" in problem.detail
    assert watched.value("instrument_connected", **QCL_LABEL) == 1
    write_fluxes(station, START_NS)
    watched.look(2, synchronizer=said())
    assert alerts(watched) == []


def test_an_instruments_text_stays_text_in_metrics_and_terminal(station):
    text = f'"}} 1\nforged{{a="\\{MARKUP}'
    watched = Watched(station, START_NS)
    watched.look(1, synchronizer=said(faults={text: text}))
    exposition = watched.monitor.sheet.exposition()
    families = {f.name: f for f in text_string_to_metric_families(exposition.decode())}
    assert families["towerd_instrument_fault"].samples[0].labels["fault"] == text
    assert "forged" not in families
    shown = status_text(overview(watched.monitor))
    assert "\x1b" not in shown
    assert "\nforged" not in shown
    promtool("check", "metrics", stdin=exposition)


def test_promtool_accepts_the_name_of_every_metric():
    sheet = Sheet("XX-Tst")
    for metric in metrics.ALL:
        sheet.put(metric, 1, *metric.labels)
    promtool("check", "metrics", stdin=sheet.exposition())


def test_the_manual_lists_every_metric_and_alert():
    text = "".join(
        (PROJECT / "docs" / name).read_text() for name in ("metrics.md", "monitoring.md")
    )
    names = [metric.name.removeprefix("towerd_") for metric in metrics.ALL]
    names += [rule.name for rule in [*RULES, *PROMETHEUS_ONLY]]
    assert [name for name in names if f"`{name}`" not in text] == []
