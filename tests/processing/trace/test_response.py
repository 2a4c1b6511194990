from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from benchmarks import ringo
from towerd.processing.spectral.response import (
    best_advance_s,
    fit_cospectra,
    fit_power_spectra,
    transfer,
)
from towerd.processing.trace.cospectral_model import SiteModel, fit_model, stability_class, sums


def moore(n):
    return np.where(n < 0.54, 12.92 * n / (1 + 26.7 * n) ** 1.375, 4.378 * n / (1 + 3.8 * n) ** 2.4)


def test_the_worked_example_of_phase_and_damping():
    hz = np.geomspace(1e-5, 100, 3000)
    advance_s = best_advance_s(hz, moore(hz), 0.3)
    factors = [moore(hz).sum() / (moore(hz) @ transfer(hz, 0.3, each)) for each in (advance_s, 0)]
    assert advance_s == pytest.approx(0.176, abs=0.003)
    assert factors == pytest.approx([1.172, 1.252], abs=0.001)


@pytest.mark.long
def test_aslan_s_fit_on_real_temperatures(shared_data):
    paths = sorted((shared_data / "raw" / "finse_csv_li7200" / "raw").iterdir())
    series = [pd.read_csv(path, usecols=["T_degC"]).T_degC.interpolate() for path in paths]
    errors = ringo.response_errors(np.array([each[:17_000] for each in series]), repeats=1)
    assert max(map(abs, errors.values())) < 0.05


def test_aslan_s_fit_gives_scale_and_noise():
    hz = np.geomspace(1e-3, 5, 50)
    fit = fit_power_spectra(hz, 0.7 * moore(hz) / (1 + (hz / 0.8) ** 2) + 0.02 * hz, moore(hz))
    assert fit[:3] == pytest.approx([1 / (2 * np.pi * 0.8), 0.7, 0.02], rel=0.005)


def test_pure_noise_shows_no_response():
    hz = np.geomspace(1e-3, 5, 50)
    for seed in range(10):
        noise = hz * np.random.default_rng(seed).normal(1, 0.02, 50)
        fit = fit_power_spectra(hz, noise, moore(hz))
        assert fit is None or fit.uncertainty_s > 0.2 * fit.response_s


@pytest.mark.parametrize("response_s", [0.1, 0.3, 0.5])
def test_peltola_s_fit_after_maximisation(response_s):
    hz = np.geomspace(1e-3, 5, 60)
    cross = moore(hz) / (1 + 2j * np.pi * hz * response_s)
    shifted = [(cross * np.exp(2j * np.pi * hz * lag)).real for lag in np.arange(0, 1, 0.002)]
    measured = max(shifted, key=np.sum)
    fit = fit_cospectra(hz, measured / measured.sum(), moore(hz))
    assert fit.response_s == pytest.approx(response_s, rel=0.02)


def test_the_default_model_is_kaimal_s():
    n = np.geomspace(1e-3, 10, 50)
    kaimal = np.where(n <= 1, 11 * n / (1 + 13.3 * n) ** 1.75, 4.4 * n / (1 + 3.8 * n) ** (7 / 3))
    assert 1.1 * SiteModel().cospectrum(n, -0.1) == pytest.approx(kaimal, rel=0.09)


def test_the_site_s_model_finds_its_peaks():
    random = np.random.default_rng(0)
    stability = random.uniform(-1, 1, 200)
    n = np.geomspace(1e-3, 5, 50) * random.uniform(0.5, 2, (200, 1))
    peaks = 0.05 * (1 + 5 * stability.clip(0) ** 0.6)[:, None]
    x = n / peaks
    shapes = np.where(stability[:, None] > 0, x / (1.1 + x**2.1), x / (0.75 + x) ** 1.75)
    classes = defaultdict(float)
    for row in zip(n, shapes * random.normal(1, 0.3, n.shape), stability, strict=True):
        classes[stability_class(row[2])] += sums(*row)
    model = fit_model(classes)
    assert model[:3] == pytest.approx([0.05, 5, 0.6], rel=0.1)
    assert fit_model({0: 10 * sums(n[0], shapes[0], -1)}) is None
