import zipfile

import numpy as np
import pytest

from tests.support import raw_files as raw
from tests.support import write_station
from tests.support.raw_files import ROWS, assert_holds, read_all, write_ghg
from towerd.core.errors import InputError
from towerd.processing.inputs.reader import read_periods

AIR = raw.air()


@pytest.fixture
def read(tmp_path):
    def read(series=AIR, station=None, metadata=("", ""), **options):
        path = tmp_path / "a.ghg"
        write_ghg(path, series, edit_metadata=lambda text: text.replace(*metadata), **options)
        said = []
        found = list(read_periods([path], station, report=said.append))
        return *(found[0] if found else (None, None)), "\n".join(said)

    return read


def test_the_metadata_alone_describes_the_station(read):
    period, station, said = read()
    assert_holds(period, AIR)
    irga = station.instruments["irga"]
    assert (station.site.latitude, station.instruments["sonic"].height_m) == (55.87, 3)
    assert (irga.inlet.tube_length_m, irga.separation_east_m) == (1, 0.12)
    assert (irga.gases["co2"].lag_max_s, period.alignment, said) == (3, "spar", "")


@pytest.mark.parametrize(
    ("zone", "hours"), [("Europe/Berlin", 1), ("Australia/Adelaide", 9.5), ("Etc/GMT+6", -6)]
)
def test_the_clock_is_the_zones_standard_time(read, zone, hours):
    period, station, _ = read(zone=zone)
    assert (period.start_ns, station.site.utc_offset_h) == (raw.START_NS, hours)


def test_a_station_file_overrides_only_what_it_says(read, tmp_path):
    text = '[instruments.gas]\nmodel = "LI-7200RS"\ninlet.tube_length_m = 7\ngases.co2.lag_s = 9'
    period, station, _ = read(station=write_station(tmp_path, text))
    inlet, co2 = station.instruments["gas"].inlet, station.instruments["gas"].gases["co2"]
    assert (inlet.tube_length_m, inlet.tube_diameter_mm) == (7, 5)
    assert (co2.lag_s, co2.lag_max_s, list(period.series)) == (9, None, ["sonic", "gas"])


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("canopy_height=0.3", "canopy_height=10", "sonic at 3 m with a canopy of 10 m"),
        ("displacement_height=0", "displacement_height=2", "displacement_height_m = 2"),
        ("max_timelag=3", "max_timelag=0.5", "lag window of 0 to 0.5 s"),
        ("tube_length=100", "tube_length=0", "does not describe the tube"),
        ("latitude=55.87\nlongitude=-3.21", "latitude=0\nlongitude=0", "0° N, 0° E"),
    ],
)
def test_implausible_metadata_gives_a_warning(read, old, new, warning):
    period, _, said = read(metadata=(old, new))
    assert_holds(period, AIR)
    assert warning in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("variable=w", "variable=ignore", "does not name the sonic's four columns"),
        ("col_9_", "col_19_", "describes other columns"),
        (
            "separation=12",
            "separation=12cm",
            "a.ghg: the .ghg metadata has eastward_separation=12cm",
        ),
        ("latitude=55.87", "latitude=155", "A station file can override it"),
    ],
)
def test_unusable_metadata_is_refused(read, old, new, cause):
    period, _, said = read(metadata=(old, new))
    assert period is None
    assert cause in said


def test_the_analysers_diagnostics_blank_its_gases_only(read):
    bad = np.arange(ROWS) < 360
    period, _, _ = read({"diagnostic": np.where(bad, 8191 - 64, 8191), **AIR})
    assert_holds(period, AIR | {gas: np.where(bad, np.nan, AIR[gas]) for gas in raw.GASES})
    assert period.faults == {"irga": pytest.approx(0.1)}


def test_a_row_with_a_wrong_checksum_is_left_out(read):
    def flip_a_digit(text):
        lines = text.split("\n")
        lines[102] = lines[102].replace("8191", "8190")
        return "\n".join(lines)

    period, _, said = read(edit_data=flip_a_digit)
    assert np.flatnonzero(np.isnan(period.series["sonic"]["w"])).tolist() == [100]
    assert "fail their checksum" in said


def test_a_file_that_was_saved_again_is_read_without_its_checksums(read):
    period, _, said = read(edit_data=lambda text: text.replace(".", ",").replace("\n", "\r"))
    assert_holds(period, AIR)
    assert "checksums are not used" in said


def test_comments_and_quotes_in_the_metadata(read):
    _, station, _ = read(metadata=("separation=12", 'separation = "12" ; moved in May'))
    assert station.instruments["irga"].separation_east_m == 0.12


def test_unpacked_archives_are_read_too(tmp_path):
    with zipfile.ZipFile(write_ghg(tmp_path / "a.ghg", AIR)) as archive:
        archive.extractall(tmp_path / "unpacked")
    (period,), _ = read_all(tmp_path / "unpacked")
    assert_holds(period, AIR)


def test_archives_from_two_places_are_refused(tmp_path):
    write_ghg(tmp_path / "a.ghg", AIR)
    write_ghg(tmp_path / "b.ghg", AIR, edit_metadata=lambda text: text.replace("55.87", "56"))
    with pytest.raises(InputError, match="kilometres apart"):
        read_all(tmp_path)


def test_the_station_file_of_another_site_gives_a_warning(read, tmp_path):
    station = write_station(tmp_path, "")
    assert not read(station=station)[2]
    assert "at 41° N, -3° E, far from" in read(AIR, station, ("=55.87", "=41"))[2]


def test_a_station_file_with_pasted_spaces_still_overrides(read, tmp_path):
    text = "[instruments.sonic]\nheight_m\N{NO-BREAK SPACE}= 4"
    _, station, _ = read(station=write_station(tmp_path, text))
    assert station.instruments["sonic"].height_m == 4
