import h5py
import numpy as np
import pytest
import xarray

from towerd.core.errors import InputError
from towerd.core.rawfile import NO_TIME, Aligned, RawPeriod, Stream, encode_raw, read_raw

START = int(np.datetime64("2026-05-01T12:00", "ns").astype(np.int64))
TIME = START + np.arange(4) * 50_000_000


@pytest.fixture
def path(tmp_path):
    columns = {
        "time": TIME + 7,
        "instrument_time": np.array([NO_TIME, *TIME[1:]]),
        "flags": np.array([0, 2, 0, 0], np.uint32),
        "n2o_dry": np.array([330.123456789, np.nan, 331, 332]),
        "cooler": np.ones(4),
    }
    stream = Stream(columns, {"cooler": "V"}, ("cold", "dark"), {"driver": "lgr", "fit": [1.5]})
    aligned = Aligned(
        TIME,
        20.0,
        series={"b": {"n2o_dry": np.full(4, 330.0)}, "a": {"n2o_dry": np.full(4, 335.0)}},
        data_flags={"b": np.array([0, 0, 2, 3], np.uint8)},
        valves={"reference": np.array([0, 0, 1, -1], np.int8)},
    )
    instruments = {"b": stream, "silent": Stream({"time": np.empty(0, np.int64)})}
    period = RawPeriod("XX-Tst", START, START + 1800 * 10**9, "# µ", instruments, aligned)
    (tmp_path / "raw.h5").write_bytes(encode_raw(period))
    return tmp_path / "raw.h5"


def test_xarray_opens_each_group_with_times_and_units(path):
    with xarray.open_dataset(path, group="instruments/b", engine="h5netcdf") as stream:
        assert stream.n2o_dry.dims == ("time",)
        assert stream.time.values[1] == np.datetime64("2026-05-01T12:00:00.050000007")
        assert np.isnat(stream.instrument_time.values[0])
        assert (stream.n2o_dry.values[0], stream.n2o_dry.units) == (330.123456789, "nmol mol-1")
        assert stream["flags"].flag_meanings == "cold dark"
    with xarray.open_dataset(path, group="aligned", engine="h5netcdf") as aligned:
        assert (aligned.n2o_dry.instrument, aligned.n2o_dry__a.values[0]) == ("b", 335)
        assert aligned.valve_reference.values.tolist() == [0, 0, 1, -1]
    with xarray.open_dataset(path, group="instruments/silent", engine="h5netcdf") as silent:
        assert silent.sizes == {"time": 0}


def test_what_is_read_back_encodes_to_the_same_bytes(path):
    period = read_raw(path)
    assert period.instruments["b"].info == {"driver": "lgr", "fit": [1.5]}
    assert encode_raw(period) == path.read_bytes()


def test_a_later_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        read_raw(path)


def test_a_changed_byte_in_the_data_is_an_error_and_not_a_number(path):
    with h5py.File(path) as file:
        at = file["instruments/b/n2o_dry"].id.get_chunk_info(0).byte_offset + 5
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_raw(path)
