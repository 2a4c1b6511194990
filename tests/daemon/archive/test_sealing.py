"""Whatever the host's clock and processes do, each record is in the archive once and in order."""

import json

import h5py
import numpy as np
import pytest

from tests.support import write_station
from tests.support.numbered import NOON, SECOND, VirtualHost, all_stored, analyser, stored
from towerd.core.frames import Kind
from towerd.core.rawfile import read_raw
from towerd.daemon.archive import assemble, seals
from towerd.daemon.archive.verify import problem_with


@pytest.fixture
def host(tmp_path):
    return VirtualHost(write_station(tmp_path, analyser()), NOON - 300 * SECOND)


def names(host):
    return [path.stem.removeprefix("XX-Tst_") for path in host.station.layout.raw_files()]


def times(host):
    return np.concatenate([stored(path)[1] for path in host.station.layout.raw_files()])


def assert_each_once_in_order(host, name="qcl"):
    assert all_stored(host.station, name) == list(range(host.sent[name]))


def test_files_are_named_by_their_end_and_hold_their_half_hour(host):
    host.run(2200)
    assert names(host) == ["202605011200", "202605011230"]
    path = host.station.layout.raw / "2026/05/01/XX-Tst_202605011230.h5"
    serials, time_ns = stored(path)
    assert serials == list(range(300, 2100))
    np.testing.assert_allclose((time_ns - NOON) / SECOND, np.arange(1800) + 0.5, atol=0.01)
    period = read_raw(path)
    # The grid lies midway between the samples, at the edges too.
    expected = 300 + (np.arange(300, 2100) - 0.5) / 1000
    np.testing.assert_allclose(period.aligned.series["qcl"]["n2o_dry"], expected, atol=2e-4)
    assert period.station_text == host.station.text
    assert period.info["seal"]["complete"]
    assert problem_with(path) is None
    host.stop()


def test_a_fixed_delay_is_taken_off(tmp_path):
    host = VirtualHost(write_station(tmp_path, analyser(more="delay_s = 0.3")))
    host.run(100)
    host.stop()
    assert (times(host)[0] - NOON) / SECOND == pytest.approx(0.2, abs=0.01)


def test_a_stop_writes_the_open_period_and_the_next_start_makes_it_whole(host):
    host.run(900)
    host.stop()
    path = host.station.layout.raw_files()[-1]
    assert not read_raw(path).info["seal"]["complete"]
    host.true_ns += 100 * SECOND
    host.boot()
    host.run(1150)
    assert names(host) == ["202605011200", "202605011230"]
    period = read_raw(path)
    missing = np.flatnonzero(np.isnan(period.aligned.series["qcl"]["n2o_dry"]))
    assert set(range(601, 700)) <= set(missing) <= set(range(599, 702))
    assert (period.aligned.data_flags["qcl"][missing] == 3).all()
    assert period.info["seal"]["complete"]
    host.stop()
    assert_each_once_in_order(host)


@pytest.mark.parametrize("step_s", [-1, -0.3, -90, 2, 5000])
def test_a_step_of_the_host_clock_neither_reorders_nor_tears(host, step_s):
    host.run(1000)
    host.clock_error_ns = round(step_s * SECOND)
    host.run(1300)
    host.stop()
    assert_each_once_in_order(host)
    assert not any("part" in name for name in names(host))
    assert (np.diff(times(host)) > 0).all()
    np.testing.assert_allclose(np.diff(times(host))[500:] / SECOND, 1, atol=1e-3)
    assert host.archivist.offsets.steps == 1


def test_a_long_step_back_adds_a_part_and_overwrites_nothing(host):
    host.run(2400)
    before = {path: path.read_bytes() for path in host.station.layout.raw_files()}
    host.clock_error_ns = -1200 * SECOND
    host.run(1000)
    host.stop()
    assert names(host) == ["202605011200", "202605011230", "202605011230_part2", "202605011300"]
    assert all(path.read_bytes() == content for path, content in before.items())
    assert_each_once_in_order(host)


def test_a_boot_in_1970_is_dated_rightly_once_the_clock_is_set(host):
    host.run(900)
    host.power_off()
    host.true_ns += 60 * SECOND
    host.clock_error_ns = 1000 * SECOND - host.true_ns
    host.boot()
    host.run(10)
    host.clock_error_ns = 0
    host.run(1300)
    host.stop()
    assert names(host) == ["202605011200", "202605011230", "202605011300"]
    assert_each_once_in_order(host)
    assert (times(host)[900] - NOON) / SECOND == pytest.approx(660.5, abs=0.01)


def test_a_boot_with_a_date_that_stays_wrong_still_gets_files(host):
    host.run(900)
    host.power_off()
    host.clock_error_ns = -86_400 * SECOND
    host.boot()
    host.run(3300)
    assert names(host) == ["202604301230", "202604301300", "202605011200", "202605011230"]
    host.stop()
    assert sorted(all_stored(host.station)) == list(range(4200))


def test_records_that_come_late_are_added_to_the_files_that_lack_them(tmp_path):
    station = write_station(tmp_path, analyser() + analyser("far", "/dev/zero"))
    host = VirtualHost(station, NOON - 300 * SECOND)
    host.run(100)
    host.run(2200, cut_off=["far"])
    assert all_stored(station, "far") == list(range(100))
    host.run(60)
    assert all_stored(station, "far") == list(range(2100))
    period = read_raw(station.layout.raw_files()[1])
    np.testing.assert_allclose(*(each["n2o_dry"] for each in period.aligned.series.values()))
    host.stop()
    assert_each_once_in_order(host, "far")
    assert_each_once_in_order(host)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("step", ["sync", "save_state", "write_checksum"])
@pytest.mark.parametrize("done", [False, True])
def test_a_kill_at_any_step_of_sealing_doubles_nothing(host, monkeypatch, step, done):
    real = getattr(seals, step)

    def die(*arguments):
        if done:
            real(*arguments)
        raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(seals, step, die)
        with pytest.raises(Killed):
            host.run(400)
    host.restart_synchronizer()
    host.run(50)
    host.stop()
    assert names(host) == ["202605011200", "202605011230"]
    assert_each_once_in_order(host)
    assert not any(map(problem_with, host.station.layout.raw_files()))


def test_a_file_that_was_moved_away_keeps_its_name(host):
    host.run(100)
    host.stop()
    host.station.layout.raw_files()[0].unlink()
    host.boot()
    host.run(100)
    host.stop()
    assert names(host) == ["202605011200_part2"]


def test_garbage_is_journalled_but_is_no_record(host):
    host.run(50)
    host.recorders["qcl"].append(Kind.DATA, host.now(), b"\xff\x00c12,34 garbage\r\n")
    host.run(50)
    host.stop()
    assert_each_once_in_order(host)
    assert any(b"garbage" in p.read_bytes() for p in host.station.layout.journal("qcl").iterdir())
    with h5py.File(host.station.layout.raw_files()[0]) as file:
        assert json.loads(file["instruments/qcl"].attrs["clock_fit"])[0]["lost_records"] == 0


def test_records_that_cannot_be_aligned_are_stored_all_the_same(host, monkeypatch):
    monkeypatch.setattr(assemble, "align", lambda *_: 1 / 0)
    host.run(400)
    host.stop()
    assert_each_once_in_order(host)
    assert set(read_raw(host.station.layout.raw_files()[0]).aligned.data_flags["qcl"]) == {3}


def test_recording_goes_on_while_a_failed_seal_still_holds_the_records(host):
    host.run(100)
    held = host.archivist.collectors["qcl"].batch()
    host.run(300)
    host.stop()
    assert len(held) == 100
    assert_each_once_in_order(host)


def test_records_squeezed_by_a_step_back_stay_off_the_grid(host):
    host.run(600)
    host.clock_error_ns = -40 * SECOND
    host.run(1700)
    period = read_raw(host.station.layout.raw_files()[1])
    assert period.instruments["qcl"].info["moved"] == pytest.approx(80, abs=2)
    on_grid = np.isfinite(period.aligned.series["qcl"]["n2o_dry"])  # at 1 Hz
    assert not on_grid[:39].any()
    assert on_grid[42:-1].all()
