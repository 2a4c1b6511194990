"""Each rule against promtool and against the page's own evaluation, from one table."""

import re

import pytest

from tests.support.prometheus import MONITORING, promtool, run_rule_tests, selector
from towerd.daemon.health import metrics
from towerd.daemon.health.alarms import Alarms
from towerd.daemon.health.rules import PROMETHEUS_ONLY, RULES, prometheus_rules

# By alert: the minutes it waits, and its series as "metric label=value: good | bad". The labels
# of the first are the alert's. "@" is one instrument, "_" no series, "+N" a rise per sample.
CASES = {
    "ProcessDown": (2, "process_up process=keeper: 1 | 0"),
    "JournalNotWritten": (0, "instrument_fault @ fault=journal: _ | 1"),
    "RawFileNotWritten": (1, "fault fault=seal: _ | 1"),
    "InstrumentUnplugged": (1, "instrument_connected @: 1 | 0"),
    "InstrumentSilent": (
        1,
        "instrument_last_record_age_seconds @: 14 | 16",
        "instrument_silence_limit_seconds @: 15",
    ),
    "InstrumentMisread": (2, "instrument_fault @ fault=column_order: _ | 1"),
    "InstrumentDiagnostic": (5, "instrument_diagnostic @ flag=poor_fit effect=rejected: 0 | 1"),
    "InstrumentGarbled": (
        5.5,  # a rise shows from the second sample on
        "instrument_skipped_bytes_total @: +9 | +150",
        "instrument_received_bytes_total @: +10000",
    ),
    "InstrumentRateWrong": (
        5,
        "instrument_rate_hertz @: 8.1 | 7.5",
        "instrument_expected_rate_hertz @: 10",
    ),
    "RecordsLost": (0, "period_lost_ratio @: 0.0004 | 0.0125"),
    "CaptureLow": (0, "day_capture_ratio @: 0.9 | 0.89"),
    "InstrumentStalled": (0, "period_stalls @: 0 | 1"),
    "ProcessRestarted": (0.5, "process_restarts_total process=keeper: +0 | +1"),
    "HostClockWrong": (5, "host_clock_offset_seconds: -0.9 | -1.5"),
    "HostClockBehindData": (1, "fault fault=clock_behind: _ | 1"),
    "HostClockUnsynchronised": (15, "host_clock_synchronised: 1 | 0"),
    "HostClockStepped": (0.5, "host_clock_steps_total: +0 | +1"),
    "RemoteClockWrong": (5, "instrument_fault @ fault=remote_clock: _ | 1"),
    "InstrumentClockDrifts": (0, "clock_drift_ratio @: -0.00009 | -0.00012"),
    "InstrumentClockBroke": (0, "period_clock_breaks @: 0 | 1"),
    "ArrivalsBatched": (0, "period_arrival_delay_seconds @: 0.003 | 0.008"),
    "DiskLow": (1, "fault fault=disk_low: _ | 1"),
    "CopyFailing": (60, "fault fault=copy: _ | 1"),
    "CopyBehind": (120, "copy_backlog_files: 4 | 5"),
    "FluxWorkerFailing": (10, "fault fault=worker: _ | 1"),
    "FluxesBehind": (60, "processing_backlog_files: 1 | 2"),
    "StationFileRefused": (0, "fault fault=station_file: _ | 1"),
    "DaemonFault": (5, "fault fault=logbook: _ | 1"),
    "ValveNotAnswering": (1, "valve_fault valve=v fault=relay: _ | 1"),
    "ValveOpenTooLong": (
        0,
        "valve_open_seconds valve=v: 1805 | 1815",
        "valve_open_limit_seconds valve=v: 1800",
    ),
    "CylinderLow": (0, "valve_fault valve=v fault=cylinder: _ | 1"),
    "ReferenceTestOverdue": (
        60,
        "reference_age_seconds @: 21000 | 22000",
        "reference_age_limit_seconds @: 21600",
    ),
    **{
        f"Reference{name.title().replace('_', '')}": (
            0,
            f"reference_problem @ verdict={name}: _ | 1",
        )
        for name in (
            *("no_data", "no_step", "no_return", "incomplete_overflow", "pressure_disturbance"),
            *("noisy", "lag_drift", "response_drift", "implausible_calibration"),
        )
    },
    "NoiseHigh": (40, "noise_ratio gas=n2o: 0.9e-9 | 1.2e-9", "noise_limit_ratio gas=n2o: 1e-9"),
    "RingDownLow": (
        5,
        "ring_down_seconds @ laser=1: 8.1e-6 | 7.9e-6",
        "ring_down_normal_seconds @ laser=1: 10e-6",
    ),
    "LightLevelLow": (5, "light_level_ratio @: 0.51 | 0.49"),
    "SignalLow": (
        15,
        "signal_strength_ratio @: 0.26 | 0.24",
        "signal_strength_limit_ratio @: 0.25",
    ),
    "CavityPressureOff": (
        5,
        "cavity_pressure_pascals @: 18655 | 18645",
        "cavity_pressure_normal_pascals @: 18665",
        "cavity_pressure_tolerance_pascals @: 13.3",
    ),
    "InletFlowOff": (
        5,
        "inlet_flow_cubic_meters_per_second @: 0.000162 | 0.000158",
        "inlet_flow_normal_cubic_meters_per_second @: 0.0002",
    ),
    "PumpAtLimit": (5, "instrument_diagnostic @ flag=flow_drive_at_maximum effect=none: 0 | 1"),
    "InletPressureOff": (
        5,
        "inlet_pressure_pascals @: 91000 | 89000",
        "inlet_pressure_normal_pascals @: 100000",
    ),
    "EnclosureTemperatureUnsteady": (1, "enclosure_temperature_range_celsius @: 1.9 | 2.1"),
    "MaintenanceOverdue": (0, "task_time_left_seconds @ task=inlet: 60 | -60"),
    "MaintenanceLeftOpen": (0, "maintenance_open_seconds: 43000 | 46800"),
}
MAINTENANCE = "instrument_in_maintenance @: 1"
# Each bad case above stays quiet beside this series.
EXCUSES = [
    ("InstrumentUnplugged", MAINTENANCE),
    ("InstrumentSilent", "instrument_connected @: 0"),
    ("InstrumentGarbled", "instrument_fault @ fault=field_count: 1"),
    ("CavityPressureOff", MAINTENANCE),
    ("CavityPressureOff", "instrument_on_cylinder @: 1"),
    ("HostClockUnsynchronised", "host_clock_offset_seconds: 5"),
    ("RecordsLost", "period_clock_breaks @: 1"),
    ("InstrumentRateWrong", "instrument_fault @ fault=field_count: 1"),
]
BY_NAME = {rule.name: rule for rule in [*RULES, *PROMETHEUS_ONLY]}


def parsed(line, *, bad):
    head, values = line.replace("@", "instrument=qcl").split(":")
    name, *labels = head.split()
    value = values.split("|")[-1 if bad else 0].strip()
    return f"towerd_{name}", dict(label.split("=") for label in labels), value


def on_the_page(alert, lines, minutes, *, bad):
    alarms, series = Alarms(), [parsed(line, bad=bad) for line in lines]
    for n in range(round(2 * minutes) + 1):
        readings = {
            name: {frozenset(labels.items()): float(value) * (n if value[0] == "+" else 1)}
            for name, labels, value in series
            if value != "_"
        }
        problems = alarms.problems(30.0 * n, readings, {})
    return [problem for problem in problems if problem.firing and alert in (None, problem.alert)]


def inputs(lines, minutes, *, bad, site="XX-Tst"):
    count = round(2 * minutes) + 1
    return [
        {
            "series": selector(name, labels | {"site": site}),
            "values": f"0{value}x{count}" if value[0] == "+" else f"{value}+0x{count}",
        }
        for name, labels, value in (parsed(line, bad=bad) for line in lines)
        if value != "_"
    ]


def expecting(alert, minutes, labels=None, summary=None, site="XX-Tst"):
    rule, expected = BY_NAME[alert], []
    if summary:
        labels = {**labels, "site": site, "severity": rule.severity}
        annotations = {"summary": f"{site}: {summary}", "remedy": rule.remedy}
        expected = [{"exp_labels": labels, "exp_annotations": annotations}]
    return {"alertname": alert, "eval_time": f"{round(60 * minutes)}s", "exp_alerts": expected}


def test_the_shipped_file_holds_the_rules_that_the_page_applies():
    assert (MONITORING / "alerts.yml").read_text().splitlines() == (
        "\n".join(prometheus_rules()).splitlines()
    )


def test_every_rule_has_a_case_and_a_remedy():
    assert set(CASES) == {rule.name for rule in RULES}
    assert all(len(rule.remedy.split()) > 5 for rule in BY_NAME.values())


def test_rules_and_dashboard_use_only_metrics_that_exist():
    text = (MONITORING / "alerts.yml").read_text() + (MONITORING / "dashboard.json").read_text()
    assert set(re.findall(r"towerd_\w+", text)) <= {metric.name for metric in metrics.ALL}


@pytest.mark.parametrize("alert", CASES)
def test_the_page_raises_an_alert_in_its_time_and_only_beyond_its_limit(alert):
    minutes, *lines = CASES[alert]
    assert [problem.alert for problem in on_the_page(None, lines, minutes, bad=True)] == [alert]
    assert not on_the_page(None, lines, minutes, bad=False)
    assert not (minutes and on_the_page(alert, lines, minutes - 0.5, bad=True))


def test_promtool_raises_every_alert_in_the_pages_words_and_only_for_the_faulty_tower(tmp_path):
    series, checks = [], []
    for alert, (minutes, *lines) in CASES.items():
        (problem,) = on_the_page(alert, lines, minutes, bad=True)
        series += inputs(lines, minutes, bad=True, site=f"with-{alert}")
        series += inputs(lines, minutes, bad=False, site=f"without-{alert}")
        labels = parsed(lines[0], bad=True)[1]
        checks += [expecting(alert, minutes, labels, problem.summary, f"with-{alert}")]
        checks += [expecting(alert, minutes - 0.5)] if minutes else []
    run_rule_tests(tmp_path, [{"input_series": series, "alert_rule_test": checks}])


def test_an_alert_stands_back_for_maintenance_a_test_or_a_better_alert_at_its_own_tower(tmp_path):
    tests = []
    for alert, excuse in EXCUSES:
        minutes, *lines = CASES[alert]
        assert not on_the_page(alert, [*lines, excuse], minutes, bad=True)
        (problem,) = on_the_page(alert, lines, minutes, bad=True)
        series = inputs(lines, minutes, bad=True)
        series += inputs([*lines, excuse], minutes, bad=True, site="XX-Two")
        check = expecting(alert, minutes, problem.labels, problem.summary)
        tests.append({"name": alert, "input_series": series, "alert_rule_test": [check]})
    run_rule_tests(tmp_path, tests)


def test_promtool_notices_a_tower_that_is_silent_or_was_restarted(tmp_path):
    series = [
        {"series": 'up{job="towerd",site="XX-Tst"}', "values": "1 1 0x10"},
        {"series": 'towerd_start_time_seconds{site="XX-Tst"}', "values": "100 100 _x3 250"},
    ]
    checks = [
        expecting("TowerSilent", 3.5),
        expecting("TowerSilent", 4, {"job": "towerd"}, "The tower does not answer"),
        expecting("TowerRestarted", 2),
        expecting("TowerRestarted", 2.5, {}, "towerd was restarted"),
    ]
    assert {check["alertname"] for check in checks} == {rule.name for rule in PROMETHEUS_ONLY}
    run_rule_tests(tmp_path, [{"input_series": series, "alert_rule_test": checks}])


def test_promtool_accepts_the_scrape_configuration():
    promtool("check", "config", MONITORING / "prometheus.yml")
