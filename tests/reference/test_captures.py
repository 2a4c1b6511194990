"""Every public capture, against the record count and first values in its notes."""

# ruff: noqa: C408

import csv
import io
import random
from collections import Counter

import pytest

from tests.support.decoding import Bench
from towerd.cli.main import main

K, TORR = 273.15, 0.133322368
DMY = "--date-order=dmy"

# file: arguments, records, first time, first values in towerd's units
CAPTURES = {
    "aerodyne/nh3_10hz_161210_000000.str": (
        "aerodyne", 5861, "2016-12-10T00:00:00.525", dict(nh3=0.7549106)),
    "aerodyne/nh3_10hz_161210_000000.stc": (
        "aerodyne", 600, "2016-12-10T00:00:00.622",
        dict(p_cell=60.065 * TORR, t_cell=306.5279, status_word=12716, valve_word=0)),
    "aerodyne/co2iso_230319_065227.str": (
        "aerodyne", 225, "2023-03-19T06:51:47.080",
        dict(species_627=452773.2, species_628=426549.7, species_626=420267.1, co2=0,
             p_cell=42.13428 * TORR)),
    "aerodyne/co2iso_230319_065227.stc": (
        "aerodyne", 225, "2023-03-19T06:51:47.080", dict(t_cell=297.6819, status_word=12552)),
    "aerodyne/co2iso_230404_061115.str": (
        "aerodyne", 250, "2023-04-04T05:10:20.080", dict(species_627=456556.7, t_cell=297.7071)),
    "aerodyne/co2iso_230404_061115.stc": (
        "aerodyne", 250, "2023-04-04T05:10:20.080", dict(p_cell=41.89526 * TORR)),
    "aerodyne/co2iso_220313_094743.str": (
        "aerodyne", 600, "2022-03-13T09:47:44.530", dict(species_627=469843, species_626=438139.7)),
    "aerodyne/serial_lines_quoted_eth.txt": (
        "aerodyne", 5, "2005-02-17T13:41:21.435", dict(species_1=320.803, species_2=552803)),
    "lgr/gga_2014fw_dmy_pgp.txt": (
        f"lgr {DMY}", 4, "2021-10-04T11:55:30.411",
        dict(ch4=2019.556, h2o=11.61476, co2=417.7855, ch4_dry=2043.288, co2_dry=422.695,
             p_cell=139.8243 * TORR, t_cell=20.39679 + K, ring_down=9.62636, fit_flag=3)),
    "lgr/gga_2014fw_mdy_20s_emptydesc.csv": (
        "lgr --date-order=mdy", 51, "2023-05-04T08:12:47.064",
        dict(ch4=133918.6, h2o=-1e-5, co2=6563.488, ring_down=10.10457)),
    "lgr/micro_ugga_startup_fitflag2.txt": (
        f"lgr {DMY}", 5, "2021-04-10T10:49:45.442",
        dict(ch4=2033.4, co2=427.686, h2o=13.3137, ch4_dry=0, fit_flag=2)),
    "lgr/micro_ugga_2019fw_dmy_systime_pgp.txt": (
        "lgr", 250, "2022-09-28T12:10:44.998",
        dict(ch4=2002.32, co2=423.031, h2o=12.6703, p_cell=503.477 * TORR)),
    "lgr/n2o_ch4_2018fw.txt": (
        f"lgr {DMY}", 300, "2023-04-02T15:35:35.282",
        dict(ch4=1945.701, h2o=10.41911, n2o=329.361, n2o_dry=332.8288, ch4_dry=1966.187)),
    "lgr/n2o_isotope_2018fw_pgp.txt": (
        f"lgr {DMY}", 135, "2022-09-05T11:07:10.965",
        dict(h2o=0.6402632, co2=0, n2o=299.0762, t_cell=44.40258 + K, ring_down=12.72589)),
    "lgr/gga_2013fw_dmy_midnight_pgp.txt": (
        "lgr", 300, "2015-01-30T15:13:47.994", dict(ch4=2067.02, h2o=5.44195, co2_dry=399.796)),
    "lgr/serial_lines_quoted_n2o_ch4_eth.txt": (
        "lgr", 9, "2018-06-01T11:07:06.325",
        dict(ch4=1977.32, h2o=14.58955, n2o=327.0479, n2o_dry=331.89, ch4_dry=2006.596,
             p_cell=45.01322 * TORR, t_cell=45.29731 + K)),
    "picarro/g2301_CFADS2283-20180801-003712Z-DataLog_User.dat": (
        "picarro", 9, "2018-08-01T00:37:07.130",
        dict(ch4=1927.8942, ch4_dry=1966.025, co2=590.71154, co2_dry=604.99626, h2o=15.264281)),
    "picarro/g2301_CFADS2283-20150831-171845Z-DataLog_User.dat": (
        "picarro", 440, "2015-08-31T17:56:24.768", dict(ch4=1896.7271, co2=427.68169)),
    "picarro/g2508_localtime.dat": (
        "picarro", 190, "2023-01-08T08:16:50.161",
        dict(n2o=317.6237, n2o_dry=322.81682, h2o=9.2337778, nh3=1.1055591, inst_status=963)),
    "picarro/g4301_status899.dat": (
        "picarro", 100, "2022-07-15T16:42:31.223", dict(co2=-4.2293827, inst_status=899)),
    "picarro/g2401_sync_retyped.dat": (
        "picarro", 3, "2022-03-01T09:37:20.000",
        dict(co=108.8067, co2=416.42552, ch4_dry=1933.0484, h2o=0.19228032)),
    "picarro/serial_line_quoted_noaa.txt": (
        "picarro", 1, "2019-09-30T16:58:09.120",
        dict(p_cell=140.0013 * TORR, t_cell=45.0001 + K, co2=405.7091, ch4=1914.3, h2o=0.009)),
    "toa5/cr1000_30s_crlf.dat": (
        "toa5", 300, "2016-12-01T00:00:00", dict(RECORD=381351, AirTemp_HC2S3_S01=-1.849705)),
    "toa5/cr1000x_met_7999.dat": (
        "toa5", 200, "2026-01-05T11:00:00", dict(RECORD=15944, BattV_BU_Avg=12.04)),
    "toa5/cr3000_subsecond_nan.dat": (
        "toa5", 60, "2023-08-04T07:46:32.600", dict(RECORD=0, Conc12C_Avg=3.39335)),
    "gill-licor/li7200_labelled_neon.txt": (
        "li7200", 556, "2024-07-22T23:59:32.200",
        dict(co2_dry=437.158, h2o_dry=27.4178, co2_density=16.8198, h2o_density=1054.91,
             p_cell=100.123, p_air=100.123 + 1.23945, t_cell=0.2 * 34.5541 + 0.8 * 30.7286 + K)),
    "gill-licor/li7500_labelled_rs232_trex.txt": (
        "li7200", 3, "", dict(co2_density=14.463575, h2o_density=258.08963, p_air=88.273324)),
    "gill-licor/li7200_tab_aiu1359.data": (
        "li7200", 600, "2016-12-11T19:00:00.000",
        dict(co2_dry=391.357, h2o_dry=6.12213, t_cell=7.4873 + K, p_cell=95.9696,
             signal_strength=102.157, flow_standard=2.5, flow_drive=100)),
    "gill-licor/li7200rs_li7700_tab_aiu1697.data": (
        "li7200", 600, "2017-08-10T15:30:00.000",
        dict(co2_dry=397.348, ch4=2065.93, ch4_signal_strength=27.4393, ch4_diagnostic=15)),
    "gill-licor/li7500ds_li7700_tab_smart3.data": (
        "li7200", 700, "2022-09-04T14:00:00.000",
        dict(co2_density=15.9931, u=3.10329, v=1.50123, w=0.188212, ch4=1925.19)),
    "gill-licor/li7700_datastat_tg1-0452.status": (
        "li7700", 1200, "2017-08-10T15:30:09.662",
        dict(milliseconds=4267781000, signal_strength=27.1721, t_optics=14.8145 + K)),
    "gill-licor/windmasterpro_ascii_arl.txt": (
        "gill-windmaster", 3, "", dict(u=0.03, v=0, w=-0.01, t_sonic=28.97 + K, analog_4=0.305)),
    "gill-licor/windmasterpro_ascii_dtu.txt": (
        "gill-windmaster", 1, "", dict(u=0.04, v=-0.04, w=0.06, speed_of_sound=347.06)),
    "gill-licor/hs50_decoded_ch-dav.csv": (
        "gill-hs", 20, "", dict(u=0.64, v=-0.96, w=0.41, t_sonic=293.7)),
    "gill-licor/hs50_decoded_ch-aws.csv": (
        "gill-hs", 21, "", dict(u=-0.55, t_sonic=297.33, status_address=10, status_data=190)),
    "gill-licor/r3-50_decoded_ch-fru.csv": (
        "gill-hs", 96, "", dict(u=0.8, v=-3.09, w=0.14, t_sonic=286.38)),
}  # fmt: skip
SETTINGS_NOT_OUTPUT = (".conf", ".xml", ".json", ".md")


@pytest.fixture
def decode(shared_data, capsys):
    def run(name, arguments=None):
        driver, *options = (arguments or CAPTURES[name][0]).split()
        assert main(["decode", driver, str(shared_data / "captures" / name), *options]) == 0
        printed = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(printed.out))), printed.err

    return run


def test_no_capture_is_left_out(shared_data):
    paths = [p for p in shared_data.glob("captures/*/*") if p.suffix not in SETTINGS_NOT_OUTPUT]
    assert {f"{path.parent.name}/{path.name}" for path in paths} == set(CAPTURES)


@pytest.mark.parametrize("name", CAPTURES)
def test_count_and_first_values(decode, name):
    arguments, count, time, first = CAPTURES[name]
    rows, notes = decode(name)
    assert len(rows) == count
    assert rows[0].get("time", "")[: len(time) or None] == time
    assert {key: float(rows[0][key]) for key in first} == pytest.approx(first, rel=1e-7)
    assert "column_order" not in notes
    assert "; 0 bytes skipped." in notes or arguments.startswith("gill")  # loggers' additions


@pytest.mark.parametrize("name", [name for name in CAPTURES if "decoded" not in name])
def test_however_the_bytes_are_split(shared_data, name):
    data, chance = (shared_data / "captures" / name).read_bytes(), random.Random(name)
    cuts = sorted(chance.sample(range(len(data)), len(data) // 40))
    pieces = [data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    driver = CAPTURES[name][0].split()[0]
    records = Bench(driver).decode(*pieces)
    assert len(records) == CAPTURES[name][1]
    assert records == Bench(driver).decode(data)


@pytest.mark.parametrize("name", [name for name in CAPTURES if name.startswith("lgr/")])
def test_each_lgr_layout_is_recognised_without_its_header(shared_data, name):
    data = (shared_data / "captures" / name).read_bytes()
    rows = data.split(b"\n", 2)[2] if b"Time" in data else data
    by_header = Bench("lgr").values(data)
    assert Bench("lgr").values(rows) == by_header
    assert Bench("lgr").values(rows.replace(b",", b" ")) == by_header


@pytest.mark.parametrize("site", ["ch-dav", "ch-aws"])
def test_inclinometer_angles_are_those_of_the_publisher(decode, shared_data, site):
    name = f"gill-licor/hs50_decoded_{site}.csv"
    rows, notes = decode(name)
    published = list(csv.reader((shared_data / "captures" / name).read_text().splitlines()))[1:]
    # Its last column has X on odd addresses and Y on even ones.
    pairs = [(row["tilt_x"], published[n + 1][6]) for n, row in enumerate(rows) if row["tilt_x"]]
    pairs += [(row["tilt_y"], published[n][6]) for n, row in enumerate(rows) if row["tilt_y"]]
    assert len(pairs) == 4
    assert all(float(ours) == float(theirs) for ours, theirs in pairs)
    assert "alignment axis" in notes


def test_the_wrong_column_that_one_site_logged_as_h2o_raises_a_fault(decode):
    name = "aerodyne/serial_lines_quoted_eth.txt"
    rows, notes = decode(name, "aerodyne --species ch4,h2o,n2o,other")
    assert "implausible_h2o" in rows[-1]["flags"]
    assert (
        "Fault column_order: The columns seem to be in another order, as h2o reads 0.0133" in notes
    )
    rows, notes = decode(name, "aerodyne --species ch4,other,n2o,h2o")
    assert [rows[2][key] for key in ("ch4", "n2o", "h2o", "flags")] == [
        *("2762.53", "362.674", "8.37652", "")
    ]
    assert "Fault column_order" not in notes


def test_g2301_gases_are_new_only_on_their_own_rows(decode):
    rows, _ = decode("picarro/g2301_CFADS2283-20150831-171845Z-DataLog_User.dat")
    gases = ("co2", "ch4", "h2o", "co2_dry", "ch4_dry")
    found = Counter((row["species"], *(gas for gas in gases if row[gas])) for row in rows[1:])
    # At 18:00:21, after a gap, the file has new dry values on a row of CH4.
    assert found.pop(("2", "ch4", "co2_dry", "ch4_dry")) == 1
    assert set(found) == {("1", "co2"), ("2", "ch4"), ("3", "h2o", "co2_dry", "ch4_dry")}
    switching = [row["mpv_position"][:4] for row in rows if "valve_switching" in row["flags"]]
    assert sorted(switching) == ["11.7", "8.14"]


def test_g2301_turns_are_found_without_the_species_column_and_with_three_decimals(shared_data):
    path = shared_data / "captures/picarro/g2301_CFADS2283-20150831-171845Z-DataLog_User.dat"
    rows = [line.split() for line in path.read_text().splitlines()[1:]]
    lines = [
        f"{r[0]} {r[1]};{float(r[13]):.3f};{float(r[11]):.3f};{float(r[15]):.3f};\r" for r in rows
    ]
    found = Bench("picarro", columns=("CO2", "CH4", "H2O")).values("".join(lines).encode())
    gases = {1: ["co2"], 2: ["ch4"], 3: ["h2o"]}
    right = [[*values] == gases[float(row[8])] for values, row in zip(found, rows, strict=True)]
    assert sum(right) / len(right) > 0.95


def test_li7700_mirror_cleaning_spoils_methane(decode):
    rows, _ = decode("gill-licor/li7500ds_li7700_tab_smart3.data", "li7700")
    flags = [row["flags"] for row in rows]
    assert flags == [""] * 7 + ["motor_failure mirror_spinning"] * 31 + ["mirror_spinning"] * 662


def test_cell_temperature_and_air_pressure_are_derived_as_the_li7200_does(shared_data):
    data = (shared_data / "captures/gill-licor/li7200_tab_aiu1359.data").read_bytes()
    hidden = data.replace(b"Cell Temperature (C)", b"---").replace(b"Box Pressure (kPa)", b"---")
    for derived, sent in zip(*(Bench("li7200").values(d) for d in (hidden, data)), strict=True):
        assert derived["t_cell"] == pytest.approx(sent["t_cell"], abs=2e-4)
        assert derived["p_air"] == pytest.approx(sent["p_air"], abs=2e-4)


def test_toa5_placeholders_are_missing(decode):
    rows, _ = decode("toa5/cr1000x_met_7999.dat")
    assert not {"7999", "-7999"} & {cell for row in rows for cell in row.values()}
    rows, _ = decode("toa5/cr3000_subsecond_nan.dat")
    assert "" in {cell for row in rows for cell in row.values()}
