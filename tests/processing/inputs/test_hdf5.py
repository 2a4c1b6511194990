import h5py
import numpy as np
import pytest

from tests.support import raw_files as raw
from tests.support import write_station
from tests.support.raw_files import ROWS, assert_holds, read_all, write_hdf5
from towerd.processing.inputs.reader import read_periods

AIR = raw.air(3)


@pytest.fixture
def paths(tmp_path):
    return [write_hdf5(tmp_path, AIR, number) for number in range(3)]


def test_a_data_folder_is_read_with_its_stored_station(tmp_path, paths):
    (tmp_path / "fluxes-old.csv").write_text("not raw data")
    found = list(read_periods([tmp_path]))
    assert len(found) == 3
    for number, (period, station) in enumerate(found):
        assert_holds(period, AIR, number * ROWS)
        assert station.instruments["sonic"].height_m == 3


def test_a_given_station_replaces_the_stored_one(tmp_path, paths):
    given = write_station(tmp_path, raw.INSTRUMENTS.replace("height_m = 3", "height_m = 4"))
    assert next(read_periods(paths, given))[1] is given


def test_a_renamed_file_keeps_its_time(tmp_path, paths):
    (period,), _ = read_all(paths[1].rename(tmp_path / "interesting.h5"))
    assert_holds(period, AIR, ROWS)


def test_margins_and_flags_come_from_the_neighbours_that_can_be_read(tmp_path, paths):
    write_hdf5(tmp_path, AIR, 0, flags={"irga": np.full(ROWS, 2, np.uint8)})
    paths[2].write_bytes(b"")
    (_, period), _ = read_all(paths, margin_s=5)
    w = period.series["sonic"]["w"]
    assert np.array_equal(w[:-10], AIR["w"][ROWS - 10 : 2 * ROWS])
    assert np.isnan(w[-10:]).all()
    assert period.data_flags["irga"].tolist() == [2] * 10 + [0] * (ROWS + 10)


@pytest.mark.parametrize("damage", ["empty", "cut", "one byte"])
def test_a_damaged_file_costs_only_its_period(paths, damage):
    content = bytearray(paths[1].read_bytes())
    with h5py.File(paths[1]) as file:
        content[file["aligned/w"].id.get_chunk_info(0).byte_offset + 500] ^= 4
    paths[1].write_bytes(content[: {"empty": 0, "cut": 50_000, "one byte": None}[damage]])
    (first, last), said = read_all(paths, margin_s=5)
    assert_holds(first, AIR)
    assert_holds(last, AIR, 2 * ROWS)
    assert f"{paths[1]} is damaged" in said


def test_a_file_that_another_program_repacked_is_read(paths):
    with h5py.File(paths[0], "r+") as file:
        attributes = {key: file["aligned/w"].attrs[key] for key in ("instrument", "variable")}
        del file["aligned/w"]
        file["aligned"].create_dataset("w", data=AIR["w"][:ROWS], chunks=(99,), compression="lzf")
        file["aligned/w"].attrs.update(attributes)
    assert_holds(read_all(paths[0])[0][0], AIR)


def test_a_newer_format_is_refused(paths):
    with h5py.File(paths[0], "r+") as file:
        file.attrs["format_version"] = 99
    periods, said = read_all(paths[0])
    assert not periods
    assert "Upgrade towerd" in said


def test_of_a_half_hour_recorded_twice_the_fuller_part_is_used(tmp_path):
    write_hdf5(tmp_path, {**AIR, "w": np.where(np.arange(3 * ROWS) < 99, 1, np.nan)})
    write_hdf5(tmp_path, AIR, part_number=2)
    (period,), said = read_all(tmp_path)
    assert_holds(period, AIR)
    assert "more than once" in said
