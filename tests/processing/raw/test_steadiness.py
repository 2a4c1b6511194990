"""Steps and trends of a known size."""

import math

import numpy as np
import pytest

from tests.support import write_station
from tests.support.chain import TOWER, row_of, wavy_air
from towerd.processing.raw.steadiness import discontinuity, wind_change_percent

SAMPLES = np.arange(18_000)
FLICKER = (-1.0) ** SAMPLES


def test_a_step_of_the_mean_is_scaled_by_a_quarter_of_the_range():
    """From -1 to 7, so a step of 6 is three quarter-ranges. The deviation, 3.2, is more."""
    assert discontinuity(420 + FLICKER + 6 * (SAMPLES >= 9000)) == pytest.approx(3)


def test_a_step_of_the_mean_is_scaled_by_the_deviation_if_that_is_less():
    values = np.random.default_rng(0).standard_normal(18_000) + 2 * (SAMPLES >= 9000)
    assert discontinuity(values) == pytest.approx(2 / math.sqrt(2), rel=0.05)


def test_a_step_of_the_variance():
    """From 1 to 9 for the last sixth, which makes 7/3 in all."""
    assert discontinuity(FLICKER * np.where(SAMPLES < 15_000, 1, 3)) == pytest.approx(8 / (7 / 3))


@pytest.mark.parametrize("values", [np.zeros(0), FLICKER[:100], np.full(18_000, 420.1)])
def test_too_few_or_frozen_values_have_no_discontinuity(values):
    assert math.isnan(discontinuity(values))


@pytest.mark.parametrize("gap", [slice(0), slice(4000, 14_000)])
def test_the_change_of_the_wind_counts_speed_and_direction(gap):
    """By 0.6 along a mean of 2 m/s and 0.8 across it, which is 1 m/s."""
    ramp = np.linspace(-0.5, 0.5, 18_000)
    ramp[gap] = np.nan
    assert wind_change_percent(2 + 0.6 * ramp, 0.8 * ramp) == pytest.approx(50)


def test_they_are_in_the_row_and_in_no_flag(tmp_path):
    station, air = write_station(tmp_path, TOWER), wavy_air()
    steady = row_of(air, station)
    assert max(steady[f"{name}_DISCONTINUITY"] for name in ("W", "T_SONIC", "CO2")) < 0.5
    assert steady["WIND_STATIONARITY"] < 5
    air["sonic"]["v"] += np.linspace(-1, 1, 18_000)
    air["irga"]["co2_dry"] += 20 * (SAMPLES >= 9000)
    row = row_of(air, station)
    assert row["WIND_STATIONARITY"] == pytest.approx(100 * 2 / 3, abs=5)
    assert (row["CO2_DISCONTINUITY"] > 3, row["H2O_DISCONTINUITY"] < 0.5) == (True, True)
    assert row["H_FLAGS"] == ""
