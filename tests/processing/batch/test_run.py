"""A batch gives one table, whatever the number of jobs and however often it is interrupted."""

import csv
import os
import sqlite3
from contextlib import closing

import pytest

from tests.support import raw_files as raw
from tests.support import write_station
from tests.support.raw_files import COLUMNS, INSTRUMENTS
from towerd.core.errors import InputError, TowerdError
from towerd.processing.batch import progress_file, run, work
from towerd.processing.batch.pools import open_pool
from towerd.processing.batch.run import process_files

AIR = raw.air(4)


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, INSTRUMENTS + COLUMNS)


@pytest.fixture
def paths(tmp_path):
    return raw.write_periods(tmp_path / "in", AIR)


@pytest.fixture
def batch(tmp_path, paths, station, monkeypatch):
    monkeypatch.setattr(run, "_LONGEST_STRETCH", 1)
    monkeypatch.setattr(run, "_SHORTEST_STRETCH", 1)

    def batch(out="out", station=station, jobs=1, **options):
        return process_files([tmp_path / "in"], tmp_path / out, station, jobs=jobs, **options)

    return batch


def rows(summary):
    return list(csv.DictReader(summary.table.read_text().splitlines()))


def test_the_number_of_jobs_changes_no_byte(batch, monkeypatch):
    several = batch("several", jobs=2)
    monkeypatch.setattr(run, "_SHORTEST_STRETCH", 9)
    assert batch().table.read_bytes() == several.table.read_bytes()
    assert [row["TIMESTAMP_END"][8:] for row in rows(several)] == ["1230", "1300", "1330", "1400"]


def test_every_kind_of_file_gives_the_same_fluxes(batch, tmp_path, station):
    for number in range(4):
        raw.write_hdf5(tmp_path / "tower", AIR, number)
    (tmp_path / "ghg").mkdir()
    raw.write_ghg(tmp_path / "ghg/a.ghg", AIR, edit_metadata=lambda t: t.replace("hs_50", "other"))
    tables = [
        rows(process_files([tmp_path / kind], tmp_path / f"{kind}-out", station, jobs=1))
        for kind in ("in", "tower", "ghg")
    ]
    for name in ("H_UNCORR", "LE_UNCORR", "FC_UNCORR", "CO2_LAG", "SC"):
        text, hdf5, ghg = ([float(row[name]) for row in table] for table in tables)
        assert hdf5 == pytest.approx(text, rel=1e-4)
        assert ghg == pytest.approx(text, rel=1e-4)
    assert float(tables[0][0]["CO2_LAG"]) == raw.LAG_ROWS / raw.RATE_HZ


def test_an_interrupted_run_goes_on_where_it_stopped(batch):
    def interrupt(stage, done, total):
        if (stage, done) == ("Computing", 3):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch(watch=interrupt)
    resumed = batch()
    assert (resumed.periods, resumed.reused) == (4, 3)
    assert resumed.table.read_bytes() == batch("fresh").table.read_bytes()


def test_only_what_has_changed_is_done_again(batch, paths, tmp_path):
    batch()
    assert batch().reused == 4
    paths[3].write_text(raw.text(raw.air(seed=2), raw.stamps(raw.ROWS, 3 * raw.ROWS)))
    changed = batch()
    assert changed.reused == 2  # its neighbour borrows samples from it
    assert changed.table.read_bytes() == batch("fresh").table.read_bytes()
    higher = write_station(tmp_path, INSTRUMENTS.replace("_m = 3", "_m = 4") + COLUMNS)
    assert batch(station=higher).reused == 0
    paths[0].unlink()
    assert batch(station=higher).periods == 3


def test_bad_files_are_listed_every_time_and_cost_only_themselves(batch, paths):
    paths[1].write_bytes(b"")
    paths[2].write_text(paths[2].read_text() + "a,b,c,d,e,f,g\n" + "1,2,3,4,5,6,7\n" * 9)
    for summary in (batch(), batch()):
        assert [row["TIMESTAMP_END"][8:] for row in rows(summary)] == ["1230", "1400"]
        empty, joined = summary.failures
        assert f"{paths[1]} is empty" in empty
        assert f"{paths[2]}, line 3602: other column names" in joined


def test_a_file_that_holds_more_than_its_first_rows_suggest(batch, paths):
    expected = batch("apart").table.read_text().replace(paths[3].name, paths[0].name)
    paths[0].write_text(paths[0].read_text() + paths[3].read_text().split("\n", 1)[1])
    paths[3].unlink()
    assert batch().table.read_text() == expected
    assert batch().reused == 4


def test_a_fault_in_one_period_does_not_end_the_run(batch, monkeypatch):
    def measure(period, *arguments, real=work.measure, **options):
        return 1 / 0 if period.start_ns == raw.START_NS else real(period, *arguments, **options)

    monkeypatch.setattr(work, "measure", measure)
    summary = batch()
    assert summary.periods == 3
    assert "2021-06-21 12:00: it met a fault" in summary.failures[0]
    assert "ZeroDivisionError" in summary.failures[0]


def test_two_runs_cannot_share_a_folder(batch, tmp_path):
    batch()
    with progress_file.open_progress(tmp_path / "out"), pytest.raises(InputError, match="Another"):
        batch()


def test_progress_that_is_newer_or_damaged_is_refused(batch, tmp_path):
    path = batch().table.with_name(progress_file.NAME)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="Upgrade towerd"):
        batch()
    path.write_bytes(b"noise" * 999)
    with pytest.raises(InputError, match="Delete it to start afresh"):
        batch()


def test_a_towers_own_table_is_not_overwritten(batch, tmp_path):
    for name in ("raw", "journal"):
        (tmp_path / "data" / name).mkdir(parents=True)
    with pytest.raises(InputError, match="a tower's data folder"):
        batch("data")


DIES_ONCE = "__import__('os').path.exists({0!r}) or (open({0!r}, 'w'), __import__('os')._exit(1))"


def test_a_worker_that_dies_is_replaced(tmp_path):
    jobs = ["2", DIES_ONCE.format(str(tmp_path / "died")), "3", "4", "5", "6"]
    with open_pool(2, None) as pool:
        assert sorted(pool.run(eval, jobs)) == [True, 2, 3, 4, 5, 6]


@pytest.mark.long
def test_workers_that_keep_dying_end_the_run():
    with open_pool(2, None) as pool, pytest.raises(TowerdError, match="keep dying"):
        list(pool.run(os._exit, [1, 1]))


def test_files_named_for_another_site_give_a_warning(tmp_path, station):
    raw.write_hdf5(tmp_path / "other", AIR, site="YY-Oth")
    notes = process_files([tmp_path / "other"], tmp_path / "out", station, jobs=1).notes
    assert any("named for YY-Oth" in note for note in notes)
