import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.support import write_station
from tests.support.chain import TOWER, row_of, wavy_air
from towerd.core.errors import InputError
from towerd.processing.turbulence import lags, random_error, similarity
from towerd.processing.turbulence.covariance import WindBlocks
from towerd.processing.turbulence.detrending import fluctuations


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(600, 9000), st.integers(-40, 40), st.integers(1, 60), st.sampled_from([0, 0.2]))
def test_block_transforms_equal_the_plain_sum_over_pairs(samples, first, count, gaps):
    random = np.random.default_rng(samples)
    wind, scalar = random.standard_normal((3, samples)), random.standard_normal(samples + 30) + 1
    wind[:, random.random(samples) < gaps] = scalar[random.random(len(scalar)) < gaps] = np.nan
    found = WindBlocks(wind, 60).with_scalar(scalar, first, count)
    padded = np.pad(scalar, 100, constant_values=np.nan)
    for lag in {0, count // 2, count - 1}:
        moved = padded[100 + first + lag :][:samples]
        both = ~np.isnan(wind[2] + moved)
        assert found.pairs[lag] == both.sum()
        plain = np.cov(wind[:, both], moved[both], ddof=0)[:3, 3]
        assert found.whole[:, lag] == pytest.approx(plain, abs=2e-6)


def test_the_margin_gives_a_late_gas_all_its_pairs(tmp_path):
    air = wavy_air(margin=50, lag=12)
    across = row_of(air, write_station(tmp_path, TOWER), margin=50)
    within = row_of(
        air, write_station(tmp_path, TOWER + "[processing]\nacross_edges = false"), margin=50
    )
    assert (across["CO2_LAG"], across["CO2_SAMPLES"]) == (1.2, 18_000)
    assert (within["CO2_LAG"], within["CO2_SAMPLES"]) == (1.2, 17_988)


def test_a_peak_on_the_edge_gives_the_nominal_lag_or_else_a_flag(tmp_path):
    station = write_station(tmp_path, TOWER + "gases.co2 = { lag_s = 0.4, lag_max_s = 1 }")
    air = wavy_air(lag=12)
    row = row_of(air, station)
    assert (row["CO2_LAG"], row["CO2_LAG_SOURCE"], row["FC_QC"]) == (0.4, "edge", 2)
    air["irga"]["co2_dry"] += 25 * wavy_air(seed=2)["sonic"]["v"]  # the flux is no longer clear
    row = row_of(air, station)
    assert (row["CO2_LAG"], row["CO2_LAG_SOURCE"]) == (0.4, "nominal")
    unknown = write_station(tmp_path, TOWER.replace('model = "li7200"', ""))
    row = row_of(wavy_air(lag=-22), unknown)
    assert (row["CO2_LAG_SOURCE"], row["FC_QC"]) == ("edge", 2)


def test_the_learned_window_is_equation_5():
    window = lags.plausible_window(np.array([0.8, 1.0, 1.2, 5.0]), np.array([10, 9, 10, 2]))
    assert window == pytest.approx((1 - 0.3 / 0.6745, 1 + 0.3 / 0.6745, 1.0))


def test_a_learned_window_shuts_out_a_larger_peak():
    lags_s = np.arange(50) / 10
    peaks = np.exp(-((lags_s - 1.1) ** 2) / 0.1) - 3 * np.exp(-((lags_s - 4) ** 2) / 0.1)
    assert lags.maximise(lags_s, peaks, 1.0) == (40, "maximisation")
    assert lags.optimise(lags_s, peaks, lags.LagWindow(0.8, 1.2, 1.0)) == (11, "optimisation")
    assert lags.optimise(lags_s, peaks, lags.LagWindow(1.6, 2.0, 1.8)) == (18, "learned")


@pytest.mark.parametrize(("method", "left"), [("linear", 0), ("running-mean", 1)])
def test_detrending_of_a_ramp(method, left):
    """A recursive filter lags a ramp by its time constant."""
    ramp = np.arange(18_000) / 1200
    ramp[4000:4100] = np.nan
    found = fluctuations(ramp, slice(None), method, 1200)
    assert found[-100:] == pytest.approx(left, abs=1e-3)
    assert np.isnan(found).sum() == 100


@pytest.mark.parametrize("method", ["linear", "running-mean"])
def test_detrending_takes_a_shared_trend_out_of_the_flux(method, tmp_path):
    air, trend = wavy_air(), np.linspace(-1, 1, 18_000)
    air["sonic"]["w"] += 0.1 * trend
    air["irga"]["co2_dry"] += 2 * trend
    block = row_of(air, write_station(tmp_path, TOWER))
    row = row_of(air, write_station(tmp_path, TOWER + f'[processing]\ndetrending = "{method}"'))
    assert block["CO2_COV"] == pytest.approx(-0.2 + 0.2 / 3, abs=0.01)
    assert block["FC_SSITC_TEST"] >= 1
    assert (row["CO2_COV"], row["DETRENDING"]) == (pytest.approx(-0.2, abs=0.01), method)


def test_the_random_error_is_the_scatter_of_repeated_half_hours():
    random, covariances, errors = np.random.default_rng(0), [], []
    for _ in range(300):
        w, own = lfilter([1], [1, -0.9], random.standard_normal((2, 18_000)))
        t = w + own
        covariances.append(w @ t / len(w))
        pair = (random_error.transform(each, 2000) for each in (w, t))
        errors.append(random_error.finkelstein_sims(*pair, len(w)))
    assert np.mean(errors) == pytest.approx(np.std(covariances), rel=0.1)


def test_four_equal_errors_stay_that_error():
    assert random_error.four_schemes([1, 2, 4, 3], [3, 3, 3, 3]) == pytest.approx(
        (2.5, 3 / math.sqrt(12), math.sqrt(9.75))
    )


@pytest.mark.parametrize(
    ("flags", "overall"), [((0, 0), 0), ((1, 1, 1, 0), 1), ((1, 1, 1, 1), 2), ((0, 2), 2)]
)
def test_overall_flag(flags, overall):
    assert similarity.overall_flag(flags) == overall


@pytest.mark.parametrize(
    ("keys", "said", "direction"),
    [
        ("north_offset_deg = 10", None, 190),
        ("north_offset_deg = 10", "axis", 160),
        ('alignment = "axis"', None, 150),
        ('alignment = "axis"', "spar", 180),
    ],
)
def test_wind_direction_by_gills_conventions(keys, said, direction, tmp_path):
    station = write_station(tmp_path, TOWER.replace("height_m = 3", f"height_m = 3\n{keys}"))
    assert row_of(wavy_air(), station, alignment=said)["WD"] == pytest.approx(direction, abs=0.1)


def test_w_boost_restores_what_old_windmaster_firmware_loses(tmp_path):
    air = wavy_air()
    true = row_of(air, write_station(tmp_path, TOWER))
    air["sonic"]["w"] /= np.where(air["sonic"]["w"] > 0, 1.166, 1.289)
    station = write_station(tmp_path, TOWER.replace("height_m = 3", "height_m = 3\nw_boost = true"))
    assert row_of(air, station)["FC"] == pytest.approx(true["FC"], rel=1e-5)


def test_odd_periods_give_a_row_or_a_reason(tmp_path):
    station = write_station(tmp_path, TOWER + "[instruments.met]")
    frozen = {
        name: {v: np.full(18_000, x[0]) for v, x in own.items()} for name, own in wavy_air().items()
    }
    assert row_of(frozen, station)["FC_QC"] == 2
    frozen["sonic"] |= dict.fromkeys("uvw", np.zeros(18_000))
    assert row_of(frozen, station)["H_QC"] == 2
    air = wavy_air()
    del air["sonic"]["t_sonic"]
    with pytest.raises(InputError, match="neither a sonic temperature nor an air temperature"):
        row_of(air, station)
    row = row_of(air | {"met": {"t_air": np.full(18_000, 290.0)}}, station)
    assert math.isnan(row["H"])
    assert row["FC"] < -8
    assert "stability" in row["FALLBACKS"]
    with pytest.raises(InputError, match=r"instruments\.sonic\.height_m"):
        row_of(wavy_air(), write_station(tmp_path, TOWER.replace("height_m = 3", "")))
