import csv
import io
import time
from datetime import UTC, datetime

import pytest

from tests.support import SITE, write_station
from towerd.cli.main import main
from towerd.core import logbook, tasks

INSTRUMENTS = """
[instruments.sonic]
driver = "gill-hs"
port = "sonic"
[instruments.qcl]
driver = "aerodyne"
port = "qcl"
species = ["n2o_dry", "ch4_dry", "h2o"]
"""
DAY_NS = 86_400 * 10**9


def utc_ns(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp()) * 10**9


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, INSTRUMENTS, site=SITE + "utc_offset_h = 1\n")


@pytest.fixture
def log(station, capsys):
    def run(action, *arguments, status=0):
        assert main(["log", action, str(station.path), *arguments]) == status
        said = capsys.readouterr()
        return said.err if status else said.out

    return run


def test_maintenance_lasts_from_start_to_end(station, log):
    before = time.time_ns()
    log("start", "--instrument", "qcl", "--note", "new filter")
    (span,) = logbook.maintenance(station.layout)
    assert before <= span.start_ns <= time.time_ns()
    assert (span.end_ns, span.text) == (None, "new filter")
    assert span.overlaps(before + DAY_NS, before + 2 * DAY_NS, "qcl")
    assert not span.covers("sonic")

    log("end")
    (span,) = logbook.maintenance(station.layout)
    assert span.start_ns < span.end_ns <= time.time_ns()
    assert not span.overlaps(span.end_ns, span.end_ns + 1)


def test_two_instruments_are_ended_apart(station, log):
    log("start", "--instrument", "qcl")
    log("start", "--instrument", "sonic")
    log("end", "--instrument", "sonic")
    still_open = [s.instruments for s in logbook.maintenance(station.layout) if s.end_ns is None]
    assert still_open == [("qcl",)]


@pytest.mark.parametrize(
    "typed",
    [
        "2025-05-01 09:30",
        "2025-05-01 9:30",
        " 2025-05-01t09:30:00 ",
        "2025-05-01T08:30Z",
        "2025-05-01 08:30 UTC",
        "2025-05-01 10:30+02:00",
        "202505010930",
    ],
)
def test_a_span_is_marked_afterwards_on_the_sites_clock(station, log, typed):
    said = log("mark", "--from", typed, "--to", "2025-05-01 11:00")
    (span,) = logbook.maintenance(station.layout)
    assert span[:2] == (utc_ns(2025, 5, 1, 8, 30), utc_ns(2025, 5, 1, 10))
    assert span.covers("sonic")
    assert "2025-05-01 09:30+01:00" in said


def test_a_withdrawn_entry_stays_in_the_book_without_effect(station, log):
    log("start", "--at", "2025-05-01 09:00")
    log("end", "--at", "2025-05-02 09:00")
    log("withdraw", "2")
    assert logbook.maintenance(station.layout)[0].end_ns is None
    log("withdraw", "1")
    assert logbook.maintenance(station.layout) == []
    assert log("show").count("(withdrawn)") == 2
    assert "not there to withdraw" in log("withdraw", "1", status=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["end"], "No maintenance is open"),
        (["start", "--instrument", "qlc"], "no instrument 'qlc'"),
        (["start", "--at", "01/05/2025"], "is not a time"),
        (["start", "--at", "9999-01-01"], "is not a time"),
        (["start", "--at", "2200-01-01"], "still to come"),
        (["mark", "--from", "2025-05-02", "--to", "2025-05-01"], "not after the start"),
        (["mark", "--from", "2025-05-02", "--to", "2205-05-02"], "more than a day ahead"),
        (["done", "pump"], "pump-gasket"),
        (["note", " "], "empty"),
        (["withdraw", "0"], "not there"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(station, log, arguments, cause):
    assert cause in log(*arguments, status=2)
    assert logbook.entries(station.layout) == []


def test_maintenance_is_not_opened_twice(log):
    log("start")
    assert "has been open since" in log("start", "--instrument", "qcl", status=2)


def test_notes_stay_text_on_a_terminal_and_in_a_spreadsheet(log):
    log("note", '=HYPERLINK("x"), \x1b[2J Düse\nzwei \udcfc')
    assert "\\x1b[2J Düse\\nzwei ü" in log("show")
    (row,) = csv.DictReader(io.StringIO(log("show", "--csv")))
    assert row["note"] == '\'=HYPERLINK("x"),  [2J Düse\nzwei ü'


def test_an_entry_torn_by_a_power_cut_costs_no_other(station, log):
    log("note", "first")
    with logbook.path(station.layout).open("ab") as file:
        file.write(b'{"format_version":1,"content":{"kind":"no')
    log("note", "second")
    assert [entry.text for entry in logbook.entries(station.layout)] == ["first", "second"]


def test_a_newer_logbook_is_refused(station, log):
    log("note", "first")
    path = logbook.path(station.layout)
    path.write_text(path.read_text().replace('"format_version":1', '"format_version":2'))
    assert "Upgrade towerd" in log("show", status=2)


def test_tasks_fall_due_as_in_nemitz_table_5(station, log):
    tasks.enter_service(station, utc_ns(2020, 1, 1))
    log("done", "flow-meter", "--at", "2024-01-01")
    log("done", "gas-calibration", "--instrument", "qcl")
    rows = {line.split()[0]: line for line in log("due").splitlines()}
    assert "2024-01-01  2024-07-02  OVERDUE" in rows["flow-meter"]  # 6 months
    assert "no record   2026-01-01" in rows["inlet"]  # 6 years
    assert "no record   2021-05-02  OVERDUE" in rows["pump-gasket"]  # 16 months
    assert "2020-01-08  due" in rows["inlet-filter"]  # weekly
    assert "OVERDUE" not in rows["gas-calibration"]
    assert "internal-filter" not in rows  # only a Picarro has one
    assert not any("sonic" in row for row in rows.values())


def test_a_station_sets_its_own_intervals(tmp_path):
    station = write_station(
        tmp_path, INSTRUMENTS + "[health.task_days]\npump-gasket = 0\ninlet = 9"
    )
    due = {each.task: each.due_ns for each in tasks.schedule(station, [], {"qcl": 0}, 0)}
    assert due["inlet"] == 9 * DAY_NS
    assert "pump-gasket" not in due
