"""Several files to one period: instruments apart, neighbours, copies, and finding them."""

import numpy as np
import pytest

from tests.support import raw_files as raw
from tests.support import write_station
from tests.support.raw_files import (
    COLUMNS,
    GASES,
    INSTRUMENTS,
    ROWS,
    WIND,
    assert_holds,
    part,
    read_all,
    stamps,
)
from towerd.core.errors import InputError
from towerd.processing.inputs import reader
from towerd.processing.inputs.paths import find_files

AIR = raw.air(3)


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, INSTRUMENTS + COLUMNS)


def write(path, names, first=0, stop=ROWS, step=1, series=AIR, late=0.0):
    rows = part(series, first, stop, step, names)
    path.write_text(raw.text(rows, stamps(len(rows[names[0]]), first + late, step)))


def test_sonic_and_analyser_files_are_merged_by_time(tmp_path, station):
    raw.write_periods(tmp_path, part(AIR, 0, 2 * ROWS, names=WIND))
    write(tmp_path / "gas_a.csv", GASES, 0, 1000, late=0.3)
    write(tmp_path / "gas_b.csv", GASES, 1000, 2 * ROWS, late=0.3)
    (first, second), said = read_all(tmp_path, station)
    assert_holds(first, AIR)
    assert_holds(second, AIR, ROWS)
    assert set(second.inputs) == {"20210621_1230.csv", "gas_b.csv"}
    assert not said


def test_a_slower_analyser_is_held_and_keeps_its_own_samples(tmp_path):
    columns = COLUMNS.replace('co2_dry = "co2_dry", h2o_dry = "h2o_dry"', 'n2o_dry = "n2o"')
    series = {"n2o": AIR["co2_dry"] - 80}
    write(tmp_path / "sonic.csv", WIND)
    write(tmp_path / "laser.csv", ["n2o"], step=2, series=series)
    (period,), _ = read_all(tmp_path, write_station(tmp_path, INSTRUMENTS + columns))
    own = series["n2o"][:ROWS:2]
    assert np.array_equal(period.series["irga"]["n2o_dry"], np.repeat(own, 2))
    assert np.array_equal(period.own_samples["irga"].values["n2o_dry"], own)


def test_slow_meteorology_is_held_between_its_rows(tmp_path):
    text = f'{INSTRUMENTS}[instruments.met]\n{COLUMNS}met.t_air = {{ column = "TA", unit = "C" }}'
    write(tmp_path / "fast.csv", WIND + GASES)
    write(tmp_path / "met.csv", ["TA"], 0, ROWS + 1, 120, {"TA": np.arange(ROWS + 1) / 120})
    (period,), _ = read_all(tmp_path, write_station(tmp_path, text))
    assert period.series["met"]["t_air"].mean() == pytest.approx(273.15 + 15, abs=0.01)


@pytest.mark.parametrize(("edge", "first"), [("END", 11), ("START", 12)])
def test_half_hourly_meteorology_fills_its_periods_and_makes_none(tmp_path, edge, first):
    text = f'{INSTRUMENTS}[instruments.met]\n{COLUMNS}met.t_air = {{ column = "TA", unit = "C" }}'
    station, means = write_station(tmp_path, text), {"TA": np.arange(24.0)}
    times = stamps(24, -(12 if edge == "START" else 10) * ROWS, ROWS, "%Y%m%d%H%M")
    (tmp_path / "met.csv").write_text(raw.text(means, times, f"TIMESTAMP_{edge},TA"))
    with pytest.raises(InputError, match="too far apart for raw data"):
        read_all(tmp_path, station)
    raw.write_periods(tmp_path, part(AIR, 0, 2 * ROWS))
    periods, said = read_all(tmp_path, station)
    found = [period.series["met"]["t_air"].mean() - 273.15 for period in periods]
    assert found == pytest.approx([first, first + 1], abs=1e-3)
    assert not said


def test_a_loggers_table_of_means_is_not_mixed_into_its_raw_data(tmp_path, station):
    write(tmp_path / "fast.csv", WIND + GASES)
    write(tmp_path / "means.csv", WIND + GASES, 0, 3 * ROWS, 600, series=raw.air(3, seed=2))
    (period,), said = read_all(tmp_path, station)
    assert_holds(period, AIR)
    assert "means.csv has u in rows too far apart" in said


def test_names_tell_instruments_with_the_same_columns_apart(tmp_path):
    text = f"""{INSTRUMENTS}
    [files.match]
    sonic = "wind*"
    irga = "gas*"
    [files.columns]
    sonic = {{ u = 2, v = 3, w = 4, t_sonic = 5 }}
    irga = {{ co2_dry = 2, h2o_dry = 3 }}
    """
    write(tmp_path / "wind.csv", WIND)
    write(tmp_path / "GAS.csv", GASES)
    write(tmp_path / "other.csv", GASES)
    (period,), said = read_all(tmp_path, write_station(tmp_path, text))
    assert_holds(period, AIR)
    assert "other.csv: its name fits no pattern" in said


def test_an_analyser_alone_makes_no_period(tmp_path, station):
    write(tmp_path / "gas.csv", GASES)
    periods, said = read_all(tmp_path, station)
    assert not periods
    assert "2021-06-21 12:00: no file has the sonic's rows" in said


def test_margins_come_from_the_neighbours_and_each_file_is_read_once(
    tmp_path, station, monkeypatch
):
    raw.write_periods(tmp_path, AIR)
    read, real = [], reader.Reader._read_piece
    monkeypatch.setattr(reader.Reader, "_read_piece", lambda s, p: read.append(p) or real(s, p))
    periods, _ = read_all(tmp_path, station, margin_s=10)
    padded = np.pad(AIR["w"], 20, constant_values=np.nan)
    assert len(periods) == len(read) == 3
    for number, period in enumerate(periods):
        expected = padded[number * ROWS : (number + 1) * ROWS + 40]
        np.testing.assert_array_equal(period.series["sonic"]["w"], expected)


def test_a_bad_file_costs_only_its_own_period(tmp_path, station):
    raw.write_periods(tmp_path, AIR)[1].write_bytes(b"\0" * 4096)
    (first, last), said = read_all(tmp_path, station, margin_s=10)
    assert_holds(first, AIR)
    assert_holds(last, AIR, 2 * ROWS)
    assert "20210621_1230.csv is empty" in said


def test_a_copy_of_a_file_changes_nothing(tmp_path, station):
    write(tmp_path / "a.csv", WIND + GASES)
    write(tmp_path / "a (copy).csv", WIND + GASES, 100)
    (period,), said = read_all(tmp_path, station)
    assert_holds(period, AIR)
    assert not said


def test_rows_that_contradict_each_other_are_left_out(tmp_path, station):
    write(tmp_path / "a.csv", WIND + GASES)
    write(tmp_path / "b.csv", WIND + GASES, 100, 200, series=raw.air(seed=2))
    (period,), said = read_all(tmp_path, station)
    assert np.flatnonzero(np.isnan(period.series["sonic"]["w"])).tolist() == [*range(100, 200)]
    assert "have the time of another row but other values" in said


def test_periods_of_another_length(tmp_path):
    raw.write_periods(tmp_path, part(AIR, 0, 2 * ROWS))
    station = write_station(tmp_path, f"{INSTRUMENTS}[files]\nperiod_min = 20\n{COLUMNS}")
    periods, _ = read_all(tmp_path, station)
    assert len(periods) == 3
    assert_holds(periods[1], AIR, 2400)


def test_columns_can_change_by_date(tmp_path):
    change = '[[changes]]\ndate = 2021-06-21T12:30:00\nfiles.columns.irga.co2_dry = "new"\n'
    second = raw.write_periods(tmp_path, part(AIR, 0, 2 * ROWS))[1]
    second.write_text(second.read_text().replace("co2_dry", "new"))
    periods, said = read_all(tmp_path, write_station(tmp_path, INSTRUMENTS + COLUMNS + change))
    assert_holds(periods[1], AIR, ROWS)
    assert not said


def test_an_icos_file_of_a_laser_keeps_its_water_to_itself(tmp_path):
    station = write_station(tmp_path, INSTRUMENTS + "[instruments.qcl.gases.n2o]")
    laser = {"N2O_DRY": AIR["co2_dry"] - 80, "H2O_DRY": AIR["h2o_dry"] + 1}
    write(tmp_path / "XX-Tst_EC_202106211230_L01_F01.csv", WIND + GASES)
    write(tmp_path / "XX-Tst_EC_202106211230_L01_F02.csv", list(laser), series=laser)
    (period,), said = read_all(tmp_path, station)
    assert np.array_equal(period.series["irga"]["h2o_dry"], AIR["h2o_dry"][:ROWS])
    assert np.array_equal(period.series["qcl"]["h2o_dry"], laser["H2O_DRY"][:ROWS])
    assert not said


def test_files_of_two_sites_are_refused(tmp_path, station):
    for site in ("XX-Tst", "XX-Two"):
        write(tmp_path / f"{site}_EC_202106211230_L01_F01.csv", WIND + GASES)
    with pytest.raises(InputError, match="several sites: XX-Tst, XX-Two"):
        read_all(tmp_path, station)


def test_links_to_one_file_keep_their_own_names(tmp_path):
    (tmp_path / "a.csv").touch()
    (tmp_path / "b.csv").symlink_to("a.csv")
    assert len(find_files([tmp_path])) == 2


def test_files_folders_and_patterns(tmp_path):
    names = ["a/1.csv", "a/b/2.DAT", "c [old]/3.ghg"]
    for name in [*names, "a/notes.pdf", "a/.hidden.csv", "a/fluxes-2021.csv", "a/out/4.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    typed = [tmp_path / "a", f"{tmp_path}/**/1.*", tmp_path / "c [old]"]
    assert find_files(typed, tmp_path / "a/out") == [tmp_path / name for name in names]
    for wrong, problem in (("x", "does not exist"), ("*.x", "matches no file")):
        with pytest.raises(InputError, match=problem):
            find_files([tmp_path / wrong])


@pytest.mark.parametrize("every", [2, 4])
def test_blanks_between_an_analysers_samples_are_no_gaps(tmp_path, station, every):
    sampled = (np.arange(3 * ROWS) % every == 0) & (np.arange(3 * ROWS) // 400 != 2)
    blanked = {gas: np.where(sampled, AIR[gas], np.nan) for gas in GASES}
    write(tmp_path / "both.csv", WIND + GASES, series=AIR | blanked)
    (period,), _ = read_all(tmp_path, station)
    co2, nearest = period.series["irga"]["co2_dry"], np.arange(700) + (every - 1) // 2
    assert np.array_equal(co2[:700], AIR["co2_dry"][nearest // every * every])
    assert np.isnan(co2[800 + every : 1200 - every]).all()  # a true gap stays one
    assert period.gas_rates_hz == {"irga": pytest.approx(2 / every)}


def test_an_analyser_that_repeats_its_values_is_known_to_be_slow(tmp_path, station):
    held = {gas: np.repeat(AIR[gas][::4], 4) for gas in GASES}
    write(tmp_path / "both.csv", WIND + GASES, series=AIR | held)
    (period,), _ = read_all(tmp_path, station)
    assert period.gas_rates_hz == {"irga": pytest.approx(0.5, rel=0.05)}


@pytest.mark.parametrize("lost", [0.45, 0.55, 0.8])
def test_samples_lost_at_random_stay_missing(tmp_path, station, lost):
    kept = np.random.default_rng(0).random(3 * ROWS) > lost
    series = AIR | {gas: np.where(kept, AIR[gas], np.nan) for gas in GASES}
    write(tmp_path / "both.csv", WIND + GASES, series=series)
    (period,), said = read_all(tmp_path, station)
    assert_holds(period, series)
    assert not said


def test_rows_in_any_order(tmp_path, station):
    head, *rows = raw.text(part(AIR, 0, ROWS), stamps(ROWS)).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([head, *sorted(rows, key=lambda row: row[27:]), ""]))
    (period,), _ = read_all(tmp_path, station)
    assert_holds(period, AIR)
