"""The worker's results on a small tower, whose raw files appear one by one."""

import json
import shutil

import numpy as np
import pytest

from tests.support import write_station
from tests.support.chain import START_NS, TOWER, wavy_air
from towerd.core import calibration, logbook
from towerd.core.errors import NewerFormatError
from towerd.core.periods import DAY_NS, PERIOD_NS, SECOND_NS, from_compact
from towerd.core.rawfile import Aligned, RawPeriod, encode_raw
from towerd.core.storage import write_atomically
from towerd.processing import api, nrt
from towerd.processing.nrt import measuring

QUICK = TOWER + "[processing]\nlearning_days = 0.25\n"  # twelve half-hours


def seal(station, end_ns, lag=3):
    """CO2 rises by 1 µmol/mol in each half-hour."""
    start_ns, air = end_ns - PERIOD_NS, wavy_air(lag=lag, seed=end_ns // PERIOD_NS)
    time = start_ns + np.arange(18_000) * (SECOND_NS // 10)
    air["irga"]["co2_dry"] += ((time - START_NS) / PERIOD_NS + 100) % 400
    period = RawPeriod(station.site.id, start_ns, end_ns, station.text, {}, Aligned(time, 10, air))
    write_atomically(station.layout.raw_file(end_ns), encode_raw(period))


def ends(first, count):
    return [START_NS + (first + number) * PERIOD_NS for number in range(count)]


def run(station, now_ns):
    nrt.update(station, now_ns + 20 * SECOND_NS)
    return api.read_fluxes(station.layout.fluxes)


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, QUICK)


@pytest.fixture
def measured(monkeypatch):
    seen, measure = [], measuring.measure
    monkeypatch.setattr(
        measuring,
        "measure",
        lambda period, *more: seen.append(period.end_ns) or measure(period, *more),
    )
    return seen


def test_results_do_not_depend_on_when_the_worker_ran(station, tmp_path, measured):
    for count, end_ns in enumerate(ends(-2, 6), 1):
        seal(station, end_ns)
        table = run(station, end_ns)
        assert len(table) == count
    assert len(measured) == 11  # each once more, when its margin has come
    nrt.update(station, end_ns + PERIOD_NS // 2)
    assert len(measured) == 11
    stepwise = station.layout.fluxes.read_bytes()
    shutil.rmtree(station.layout.state)
    station.layout.fluxes.unlink()
    run(station, end_ns)
    assert station.layout.fluxes.read_bytes() == stepwise
    batch = api.fluxes(station.layout.raw, station.path)
    for name in ("H", "FC", "SC", "NEE", "CO2_SAMPLES"):
        assert table[name].tolist() == pytest.approx(batch[name].tolist(), rel=1e-6)
    # Midnight is like any other time: whole storage windows, and pairs from the next day's file.
    midnight = table.loc["2026-06-10 00:00"]
    assert midnight["CO2_SAMPLES"] == 18_000
    assert midnight["SC"] == pytest.approx(3 * 40.3 / 1800, rel=0.15)
    assert midnight["NEE"] == pytest.approx(midnight["FC"] + midnight["SC"], rel=1e-6)


def test_the_window_is_made_again_daily_with_what_has_been_learned(station, measured):
    old, recent = ends(-12 * 48 + 1, 2), ends(1, 12)
    for end_ns in [*old, *recent]:
        seal(station, end_ns)
    assert set(run(station, recent[-1])["CO2_LAG_SOURCE"]) == {"maximisation"}
    assert measured[:4] == recent[-4:]  # after downtime, the newest first
    measured.clear()
    table = run(station, START_NS + DAY_NS + 45 * 60 * SECOND_NS)
    assert table["CO2_LAG_SOURCE"].tolist() == ["maximisation"] * 2 + ["optimisation"] * 12
    assert not measured
    record = json.loads(station.layout.fluxes.with_suffix(".json").read_text())
    assert record["settings"] == {table["SETTINGS"].iloc[0]: station.text}
    assert len(record["learned"]["lag_windows"]) == 2
    assert table["INPUTS"].iloc[-1] == "XX-Tst_202606100600.h5"


def test_what_is_changed_afterwards_reaches_the_rows(station, tmp_path):
    old, new = START_NS - 20 * DAY_NS, START_NS
    seal(station, old)
    seal(station, new)
    first = run(station, new)
    record = calibration.Calibration(time_ns=0, instrument="irga", gas="co2", span=1.1, offset=0)
    calibration.add(station.layout, record)
    assert run(station, new)["FC"].tolist() == pytest.approx(1.1 * first["FC"], rel=1e-6)
    logbook.add(station.layout, logbook.Work(start_ns=old - 300 * SECOND_NS, end_ns=old))
    assert run(station, new)["H_QC"].tolist() == [2, 0]
    seal(station, old, lag=7)
    assert run(station, new)["CO2_LAG"].tolist() == [0.7, 0.3]
    station = write_station(tmp_path, QUICK + 'detrending = "linear"')
    assert run(station, new)["DETRENDING"].tolist() == ["block", "linear"]
    station.layout.raw_file(old).unlink()
    assert len(run(station, new)) == 2


def test_a_bad_file_costs_its_own_row_and_an_open_period_waits(station, caplog):
    for end_ns in ends(1, 4):
        seal(station, end_ns)
    station.layout.raw_file(START_NS + 2 * PERIOD_NS).write_bytes(b"\x89HDF cut")
    table = run(station, START_NS + 3 * PERIOD_NS)
    assert table["TIMESTAMP_END"].tolist() == ["202606100030", "202606100130"]
    assert "No fluxes for the period to 2026-06-10T01:00:00Z" in caplog.text


@pytest.mark.parametrize("damaged", ["*/day.json", "*/rows.json", "learned.json", "*/*.msgpack"])
def test_damaged_state_is_made_again_and_newer_state_refused(damaged, station):
    seal(station, START_NS)
    expected, folder = run(station, START_NS), station.layout.state / "fluxes"
    (path,) = folder.glob(damaged)
    path.write_bytes(path.read_bytes()[:40])
    assert run(station, START_NS + DAY_NS)["FC"].equals(expected["FC"])
    (path,) = folder.glob(damaged)
    newer = (
        b'{"format_version": 99, "content": {}}'
        if ".json" in damaged
        else b"\x81\xaeformat_version\x63"
    )
    path.write_bytes(newer)
    station.layout.fluxes.unlink()
    with pytest.raises(NewerFormatError):
        run(station, START_NS + DAY_NS * (2 if "rows" not in damaged else 1))
    assert path.read_bytes() == newer


def test_an_ended_year_gets_its_own_table(station):
    times = [from_compact(text) for text in ("202503010030", "202601010000", "202606100000")]
    for end_ns in times:
        seal(station, end_ns)
    assert run(station, times[-1])["TIMESTAMP_END"].tolist() == ["202601010000", "202606100000"]
    last_year = api.read_fluxes(station.layout.root / "fluxes-2025.csv")
    assert last_year["TIMESTAMP_END"].tolist() == ["202503010030", "202601010000"]


def test_days_that_left_the_window_during_downtime_learn_from_the_backlog(station):
    for end_ns in ends(1, 12):
        seal(station, end_ns)
    run(station, START_NS + PERIOD_NS)
    for end_ns in ends(13 * 48, 4):
        seal(station, end_ns)
    assert set(run(station, end_ns)["CO2_LAG_SOURCE"]) == {"optimisation"}


def test_a_passing_failure_is_tried_again(station, monkeypatch):
    seal(station, START_NS)
    with monkeypatch.context() as patch:
        patch.setattr(measuring, "measure", lambda *_: [][0])
        nrt.update(station, START_NS)
    assert not station.layout.fluxes.exists()
    assert len(run(station, START_NS)) == 1


def test_statistics_whose_station_file_no_longer_loads_are_measured_again(station):
    seal(station, START_NS)
    run(station, START_NS)
    (path,) = station.layout.state.glob("fluxes/*/*.msgpack")
    path.write_bytes(path.read_bytes().replace(b"height_m = 3", b"weight_m = 3"))
    assert len(run(station, START_NS + DAY_NS)) == 1


def test_the_sites_time_and_half_hours_hold_for_every_row(station, tmp_path):
    for text in ("202512311400", "202512311430"):
        seal(station, from_compact(text))
    run(station, START_NS)
    station = write_station(tmp_path, f"utc_offset_h = 10\n{QUICK}[files]\nperiod_min = 10")
    seal(station, START_NS)
    table = run(station, START_NS)
    assert table["TIMESTAMP_START"].tolist() == ["202512312330", "202601010000", "202606100930"]
    assert len(api.read_fluxes(station.layout.root / "fluxes-2025.csv")) == 1
