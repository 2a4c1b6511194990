"""The check values are those of the errata and method notes that go with the protocols."""

import numpy as np
import pytest

from towerd.processing.spectral import analytic, in_situ, spectra
from towerd.processing.spectral.analytic import FREQUENCIES_HZ as HZ
from towerd.processing.spectral.separation import crosswind_m, separation_factor


@pytest.mark.parametrize(
    ("height_m", "factors"), [(3, (1.0036, 1.0071, 1.0249)), (20, (1.0229, 1.0448, 1.1391))]
)
def test_high_pass_factors(height_m, factors):
    cospectrum = analytic.scalar_cospectrum(HZ * height_m / 3, -1)
    kept = [analytic.high_pass(HZ, each, 1800, 120) for each in ("block", "linear")]
    kept.append(analytic.high_pass(HZ, "running-mean", 1e9, 120))  # tabled without a block average
    found = [analytic.correction_factor(cospectrum, each) for each in kept]
    assert found == pytest.approx(factors, abs=3e-4)


def test_path_averaging():
    assert analytic.wind_path(np.array([0, 0.1, 1])) == pytest.approx(
        [1, 0.97421, 0.48552], abs=1e-4
    )
    assert analytic.scalar_path(np.array([0, 0.1])) == pytest.approx([1, 0.89697], abs=2e-4)


@pytest.mark.parametrize(
    ("model", "stability"),
    [
        (analytic.scalar_cospectrum, -1),
        (analytic.scalar_cospectrum, 0.5),
        (analytic.momentum_cospectrum, -1),
    ],
)
def test_model_cospectra_hold_the_whole_flux(model, stability):
    assert model(HZ, stability).sum() * np.log(HZ[1] / HZ[0]) == pytest.approx(1, abs=0.003)


def test_the_low_pass_factor_after_maximisation():
    cospectrum = analytic.scalar_cospectrum(HZ, -1)
    assert in_situ.low_pass_factor(HZ, cospectrum, 1 / (2 * np.pi * 0.3)) == pytest.approx(
        1.172, abs=0.002
    )


def test_separation():
    found = [separation_factor(0.2, 0, 3, stability) for stability in (-0.5, 0, 0.5)]
    assert found == pytest.approx([1.065, 1.085, 1.275], abs=0.001)
    assert separation_factor(0, 0.2, 3, -0.5) == pytest.approx(np.exp(2 * np.pi * 0.1 * 0.2 / 3))
    assert separation_factor(0, -0.2, 3, -0.5) == pytest.approx(
        np.exp(2 * np.pi * 0.013 * 0.2 / 2.8)
    )
    assert [crosswind_m(0.2, 0, wind) for wind in (0, 90)] == pytest.approx([0, 0.2])


def test_ibroms_parameters_are_recovered():
    winds, cutoffs = (each.ravel() for each in np.meshgrid([1, 2, 4.0], [0.1, 0.3, 1]))
    fitted = in_situ.fit_ibrom(winds, cutoffs, 0.04 * winds / (0.05 + cutoffs) + 1, np.ones(9))
    assert fitted == pytest.approx((0.04, 0.05), rel=0.05)


def binned(values):
    analyser = spectra.Analyser(len(values), 10)
    waves = analyser.waves(values)
    return analyser.frequencies_hz, analyser.binned(waves, waves)


def test_white_noise_has_a_flat_density_of_its_variance_over_the_band():
    random = np.random.default_rng(0)
    found = [binned(2 * random.standard_normal(18_000)) for _ in range(40)]
    hz, power = found[0][0], np.mean([power for _, power in found], axis=0)
    assert power.sum() == pytest.approx(4, rel=0.01)
    assert (spectra.weighted_density(power, hz, 1800) / hz)[hz > 0.2] == pytest.approx(
        4 / 5, rel=0.06
    )


@pytest.mark.parametrize(("slow_share", "flag"), [(0.1, 0), (0.2, 1)])
def test_the_ogive_test(slow_share, flag):
    turns = 2 * np.pi * np.arange(18_000) / 18_000
    waves = np.sqrt(slow_share) * np.sin(2 * turns) + np.sqrt(1 - slow_share) * np.sin(90 * turns)
    assert spectra.ogive_flag(binned(waves)[1]) == flag
