import numpy as np
import pytest

from tests.support import write_station
from tests.support.chain import START_NS, TOWER, row_of, wavy_air
from towerd.core import logbook
from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import DataFlag
from towerd.processing.raw.screening import Rules, bridge_short_gaps, moments, screen

ALL = slice(None)
RULES = Rules((-100, 100), "mad", remove=True)


def noise(seed=1):
    return np.random.default_rng(seed).standard_normal(18_000)


def test_sound_data_raise_no_flag_and_keep_every_sample():
    values, quality = screen(noise(), ALL, RULES)
    assert (quality.flags, quality.spikes) == ({}, 0)
    assert np.array_equal(values, noise())


@pytest.mark.parametrize(("count", "flag"), [(180, None), (181, 1), (540, 1), (541, 2)])
@pytest.mark.parametrize(
    ("test", "value"), [("completeness", np.nan), ("limits", 101.0), ("spikes", 20.0)]
)
def test_table_2(test, value, count, flag):
    values = noise()
    values[1000 : 1000 + count] = value
    cleaned, quality = screen(values, ALL, RULES)
    assert quality.flags == ({test: flag} if flag else {})
    assert np.isnan(cleaned).sum() == count


def test_spikes_begin_at_seven_standard_deviations():
    values = noise()
    values[[100, 200]] = 6.7, 7.3
    cleaned, quality = screen(values, ALL, RULES)
    assert quality.spikes == 1
    assert cleaned[100] == 6.7
    assert cleaned[200] == pytest.approx((values[199] + values[201]) / 2)


def test_only_gaps_of_one_or_two_samples_are_bridged():
    nan = np.nan
    bridged = bridge_short_gaps(np.array([nan, 0, nan, nan, 3, nan, nan, nan, 7, nan]))
    np.testing.assert_allclose(bridged, [nan, 0, 1, 2, 3, nan, nan, nan, 7, nan])


def test_flagging_alone_changes_no_sample():
    values = noise()
    values[::20] = 50
    cleaned, quality = screen(values, ALL, RULES._replace(remove=False))
    assert quality.flags["spikes"] == 2
    assert np.array_equal(cleaned, values)


def test_a_coarse_resolution_is_flagged():
    assert screen(np.round(noise() * 3) / 3, ALL, RULES)[1].flags == {"resolution": 2}
    assert screen(np.round(noise() * 10) / 10, ALL, RULES)[1].flags == {}


@pytest.mark.parametrize(
    ("level", "length", "flagged"),
    [(0, 95, False), (0, 105, True), (2.5, 55, False), (2.5, 65, True)],
)
def test_a_stuck_value_is_a_drop_out_sooner_in_the_tails(level, length, flagged):
    values = noise()
    values[3111 : 3111 + length] = level
    assert screen(values, ALL, RULES)[1].flags == ({"dropouts": 1} if flagged else {})


def test_moments_of_an_exponential_distribution():
    assert moments(np.random.default_rng(0).exponential(size=10**6)) == pytest.approx(
        (2, 9), rel=0.03
    )


def test_wind_along_the_arm_of_a_gill_hs_is_left_out(tmp_path):
    air = wavy_air()
    air["sonic"]["v"] += 1.0
    along_the_arm = np.abs(np.degrees(np.arctan2(air["sonic"]["v"], air["sonic"]["u"]))) <= 10
    row = row_of(air, write_station(tmp_path, TOWER.replace("r3-50", "hs-50")))
    assert "direction:2" in row["FC_FLAGS"]
    assert (~along_the_arm).sum() <= row["W_SAMPLES"] < 18_000 - along_the_arm.sum() / 2
    assert row_of(air, write_station(tmp_path, TOWER))["FC_QC"] < 2


def test_a_period_mostly_beyond_the_limits_is_flagged_and_not_thinned(tmp_path):
    air = wavy_air()
    air["irga"]["co2_dry"] += 480.5
    row = row_of(air, write_station(tmp_path, TOWER))
    assert (row["FC_QC"], row["CO2_SAMPLES"]) == (2, 17_997)
    assert row["CO2_COV"] == pytest.approx(-0.2, rel=0.05)


def test_diagnostics_flag_only_their_instrument_and_the_signal_no_flux(tmp_path):
    air = wavy_air()
    air["irga"]["signal_strength"] = np.full(18_000, 70.0)
    station = write_station(tmp_path, TOWER)
    dirty, faulty = row_of(air, station), row_of(air, station, faults={"irga": 0.001})
    assert (dirty["CO2_SIGNAL_TEST"], dirty["FC_QC"]) == (2, 0)
    assert (faulty["FC_FLAGS"], faulty["FC_QC"], faulty["H_QC"]) == ("diagnostics:2", 2, 0)


def test_reference_gas_costs_only_its_analysers_samples(tmp_path):
    air, flags = wavy_air(), np.zeros(18_000, np.uint8)
    air["irga"]["co2_dry"][5000:5400], flags[5000:5400] = 423, DataFlag.CALIBRATION
    row = row_of(air, write_station(tmp_path, TOWER), data_flags={"irga": flags})
    assert (row["CO2_SAMPLES"], row["T_SONIC_SAMPLES"]) == (17_597, 18_000)
    assert (row["FC_FLAGS"], row["H_FLAGS"]) == ("completeness:1", "")


def test_maintenance_marked_afterwards_is_left_out(tmp_path):
    station = write_station(tmp_path, TOWER)
    work = {"start_ns": START_NS, "end_ns": START_NS + 1500 * SECOND_NS}
    logbook.add(station.layout, logbook.Work(**work, instruments=("irga",)))
    row = row_of(wavy_air(), station)
    assert np.isnan(row["FC"])
    assert "humidity" in row["FALLBACKS"]
    logbook.add(station.layout, logbook.Work(**work))
    with pytest.raises(InputError, match="sonic has usable wind for less than a third"):
        row_of(wavy_air(), station)


@pytest.mark.parametrize(
    ("tested", "lost", "flag"),
    [
        (0.005, 0, 0),
        (0.034, 0, 1),
        (0.09, 0.005, 1),
        (0.034, 0.04, 2),
        (0.09, 0.02, 2),
        (0.2, 0, 2),
    ],
)
def test_reference_gas_may_take_a_tenth_of_a_period(tested, lost, flag):
    values = noise()
    place = np.arange(len(values)) / len(values)
    values[place < tested + lost] = np.nan
    _, quality = screen(values, ALL, RULES, tested=place < tested)
    assert quality.flags.get("completeness", 0) == flag
