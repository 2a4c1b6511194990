import shutil

import numpy as np
import pytest

from tests.support import run_towerd, write_station
from tests.support.numbered import NOON, SECOND, VirtualHost, all_stored, analyser, stored
from towerd.cli.main import main
from towerd.core.rawfile import read_raw
from towerd.daemon.recent import read_recent
from towerd.drivers import journal


def towerd(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.fixture
def station(tmp_path):
    """Three files, with a step of the clock in the second."""
    host = VirtualHost(write_station(tmp_path, analyser()), NOON - 300 * SECOND)
    host.run(1000)
    host.clock_error_ns = -SECOND
    host.run(1300)
    host.stop()
    return host.station


def test_verify_names_what_is_damaged_and_rebuild_mends_it(station, capsys):
    first, second, third = station.layout.raw_files()
    before = [stored(path) for path in (first, second, third)]
    assert towerd("verify", station.path) == 0
    first.unlink()
    second.write_bytes(second.read_bytes()[:-100])
    assert towerd("verify", station.path) == 1
    said = capsys.readouterr().out
    assert f"{first} is missing" in said
    assert f"{second} differs from its checksum" in said
    assert "1 of 3 files are intact" in said

    assert towerd("rebuild", station.path, "202605011200", "2026-05-01T12:30") == 0
    assert towerd("verify", station.layout.raw) == 0
    for path, (serials, time_ns) in zip(station.layout.raw_files(), before, strict=True):
        assert stored(path)[0] == serials
        assert np.abs(stored(path)[1] - time_ns).max() < SECOND // 1000


def test_the_instruments_journals_alone_give_the_whole_archive(station):
    shutil.rmtree(station.layout.raw)
    shutil.rmtree(station.layout.journals / "_seals")
    assert towerd("rebuild", station.path) == 0
    assert all_stored(station) == list(range(2300))


def test_a_mended_setting_is_applied_to_old_periods(station, tmp_path):
    mended = write_station(tmp_path, analyser().replace("n2o_dry", "co_dry"))
    assert towerd("rebuild", mended.path, "--from", "2026-05-01T12:00", "--to", "202605011230") == 0
    gases = [set(read_raw(path).aligned.series["qcl"]) for path in station.layout.raw_files()]
    assert ["co_dry" in each for each in gases] == [False, True, False]


def test_a_file_is_not_replaced_by_a_poorer_one(station, capsys):
    journal.segments(station.layout.journal("qcl"))[1].path.unlink()
    assert towerd("rebuild", station.path, "202605011230") == 1
    assert "but the journals give only" in capsys.readouterr().out
    assert all_stored(station) == list(range(2300))


def test_another_folder_leaves_the_archive_alone(station, tmp_path):
    before = [path.read_bytes() for path in station.layout.raw_files()]
    assert towerd("rebuild", station.path, "--out", tmp_path / "again") == 0
    again = sorted((tmp_path / "again").rglob("*.h5"))
    assert [serial for path in again for serial in stored(path)[0]] == list(range(2300))
    assert [path.read_bytes() for path in station.layout.raw_files()] == before


def test_a_time_that_the_journals_lack_is_an_error(station, capsys):
    assert towerd("rebuild", station.path, "202001010000") == 2
    assert "hold nothing of that time" in capsys.readouterr().err


def test_any_span_can_be_read_before_it_is_sealed(tmp_path):
    host = VirtualHost(write_station(tmp_path, analyser()))
    host.run(700)
    period = read_recent(host.station, NOON + 590 * SECOND, NOON + 610 * SECOND)
    expected = 300 + np.arange(590, 610) / 1000
    np.testing.assert_allclose(period.instruments["qcl"].columns["n2o_dry"], expected)
    host.power_off()


def test_what_another_user_rebuilds_stays_writable_by_the_services_group(station):
    shutil.rmtree(station.layout.raw)
    shutil.rmtree(station.layout.run)
    station.layout.root.chmod(0o2770)
    assert run_towerd("rebuild", station.path, umask=0o022).returncode == 0
    made = [*station.layout.raw.rglob("*"), *station.layout.run.iterdir()]
    assert made
    assert all(path.stat().st_mode & 0o020 for path in made)
