import numpy as np
import pytest
from scipy import signal

from towerd.processing.trace.noise import lenschow_noise, noise_error, wienhold_langford


def readings(noise_sd, seed=0):
    random = np.random.default_rng(seed)
    air = signal.lfilter([0.03], [1, -0.99], random.normal(size=18_000))
    return 335 + air + noise_sd * random.normal(size=len(air))


@pytest.mark.parametrize("noise_sd", [0.05, 0.3, 2.0])
def test_finds_the_noise_beneath_turbulence_a_trend_and_a_gap(noise_sd):
    values = readings(noise_sd) + np.linspace(0, 30, 18_000)
    values[4000:5000] = np.nan
    assert lenschow_noise(values) == pytest.approx(noise_sd, rel=0.03)


@pytest.mark.parametrize("ratio", [1.25, 2, 2.7])
def test_values_that_a_faster_logger_held_count_once(ratio):
    held = readings(0.3).round(3)[(np.arange(18_000) / ratio).astype(int)]
    assert lenschow_noise(held) == pytest.approx(0.3, rel=0.04)


def test_values_that_repeat_by_rounding_all_count():
    rounded = (readings(0.1) * 10).round() / 10
    assert lenschow_noise(rounded) == pytest.approx(np.hypot(0.1, 0.1 / 12**0.5), rel=0.03)


def test_there_is_none_without_enough_samples_or_in_a_smooth_series():
    assert np.isnan(lenschow_noise(readings(0.3)[:100]))
    assert np.isnan(lenschow_noise(np.sin(np.arange(5000) / 50)))


@pytest.mark.parametrize(("ustar", "limit"), [(0.15, 0.180), (1.0, 1.199)])
def test_nemitz_s_example_of_a_detection_limit(ustar, limit):
    air_mol_m3 = 101_325 / (8.314 * 293.15)
    assert 3 * air_mol_m3 * noise_error(1, 1.29 * ustar, 18_000) == pytest.approx(limit, abs=1e-3)


def test_langford_s_error_keeps_an_offset():
    assert wienhold_langford(3 + 4 * np.array([1.0, -1.0] * 10)) == 5
