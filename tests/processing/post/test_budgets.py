import numpy as np
import pytest

from tests.support.half_hours import E0_K, QUICK, annual, grid_of, made_up, run_post, with_gaps
from towerd.processing.post import uncertainty
from towerd.processing.post.budgets import icos_verdict
from towerd.processing.post.filling import methods, scoring
from towerd.processing.post.filling.context import Context

LINES = QUICK + "".join(
    f'[post.fluxes.{name}]\nmethod = "linear"\ncandidates = []\n'
    for name in ("NEE", "FCH4", "FN2O")
)
G_C = 1800 * 12.011e-6


def test_a_day_of_each_flux_in_its_unit_and_in_co2_equivalents(tmp_path):
    table = made_up(2)[0].assign(NEE=-1.0, FCH4=100.0, FN2O=1.0, LE=100.0)
    day = run_post(tmp_path, table, LINES).daily[:5].set_index("VARIABLE")
    assert set(day.PERIOD) == {"2025-06-01"}
    expected = {"NEE": -1.0378, "FCH4": 0.10378, "FN2O": 0.024203, "LE": 8.64, "GHG": 1.0865}
    assert day.SUM.to_dict() == pytest.approx(expected, rel=1e-3)
    assert day.CO2EQ[:3].tolist() == pytest.approx([-3.8024, 0.13861 * 28, 0.0038027 * 265], 1e-3)


def test_midnight_ends_the_old_year_and_a_part_is_not_scaled_up(tmp_path):
    result = run_post(tmp_path, made_up(5, "2024-12-30")[0].assign(NEE=1.0), LINES)
    assert result.annual.PERIOD.tolist() == ["2024", "2025"]
    assert result.annual.SUM.tolist() == pytest.approx([96 * G_C, 144 * G_C])
    assert result.annual.COVERED.tolist() == pytest.approx([2 / 366, 3 / 365])
    assert result.monthly.COVERED.tolist() == pytest.approx([2 / 31, 3 / 31])


def test_gases_that_cover_different_times_have_no_total(tmp_path):
    table = made_up(6)[0].assign(FN2O=np.where(np.arange(288) < 96, 1, np.nan))
    assert np.isnan(annual(run_post(tmp_path, table, LINES + "reach_days = 1"), "GHG").SUM)


def test_random_errors_add_in_quadrature_and_the_schemes_error_in_full(tmp_path):
    table = made_up(3)[0].assign(NEE=2.0, FC_RANDUNC=0.5, FC_PROCUNC=0.1)
    year = annual(run_post(tmp_path, table, LINES), "NEE")
    assert pytest.approx(0.5 * 12 * G_C) == year.UNC_RANDOM
    assert pytest.approx(0.05 * year.SUM) == year.UNC_PROCESSING
    assert pytest.approx(np.hypot(year.UNC_RANDOM, year.UNC_PROCESSING)) == year.UNC
    assert np.isnan(year.UNC_USTAR)


def test_without_given_errors_the_scatter_gives_the_noise():
    values = 10 * np.sin(np.arange(2000) / 30) + np.random.default_rng(0).normal(0, 0.7, 2000)
    assert uncertainty.random_errors(values, None, 48).mean() == pytest.approx(0.7, rel=0.06)


def test_the_stated_gap_filling_error_is_the_size_of_the_real_one():
    """Errors last for hours here, so adding half-hours in quadrature would give a third of it."""
    context, ratios = Context("FCH4", grid_of(60)), []
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(size=2880 + 23)
        truth = np.convolve(noise, np.ones(24), "valid")
        values = with_gaps(with_gaps(truth, 0.15, 24, seed), 0.1, 1, seed + 99)
        gaps = np.isnan(values)
        rounds = scoring.artificial_gaps(values, gaps, context)
        errors = scoring.score("linear", values, context, rounds).errors
        stated = uncertainty.gap_errors(gaps, errors, rounds, 48).of_sums(np.zeros(2880, int))
        ratios.append((methods.fill("linear", values, context).values - truth).sum() / stated[0])
    assert 0.55 < np.sqrt(np.mean(np.square(ratios))) < 1.3


def test_the_length_of_a_management_phase_adds_to_the_uncertainty_of_nemitzs_rules(tmp_path):
    table = made_up(20)[0].drop(columns="NEE")
    table["FN2O"] = np.repeat([1, 1, 9, 9, 9, 9, np.nan, np.nan, *[1] * 12], 48)
    settings = QUICK.replace("[post]", "[post]\nevent_days = 4")
    settings += '[[post.management]]\ndate = 2025-06-03\nevent = "urea"\n'
    flux = run_post(tmp_path, table, settings + '[post.fluxes.FN2O]\nmethod = "nemitz"').fluxes[
        "FN2O"
    ]
    assert flux.filled[300] == 1
    assert flux.errors.variants[:, 300].max() > 5
    year = np.zeros(960, int)
    assert flux.errors.of_sums(year)["GAP_FILLING"] > flux.errors.gaps.of_sums(year)


@pytest.mark.parametrize(
    ("total", "covered", "verdict"),
    [
        (0.8, 1, "above"),
        (0.2, 1, "below"),
        (0.6, 1, "undecided, within the uncertainty"),
        (0.8, 0.5, "above already, in 50% of the year"),
        (0.2, 0.5, "undecided, from 50% of the year"),
    ],
)
def test_the_icos_threshold(total, covered, verdict):
    assert icos_verdict(total, 0.1, covered, 0.5) == verdict


def test_both_partitionings_recover_known_photosynthesis_and_respiration(tmp_path):
    table, gpp, respiration = made_up(40, "2025-09-01", noise=0.3)
    settings = "[post.ustar]\nthreshold_m_s = 0.25\n[post.fluxes.NEE]\ncandidates = []"
    result = run_post(tmp_path, table, settings)
    assert list(result.partitions) == ["NT", "DT"]
    for each in result.partitions.values():
        assert each.gpp.sum() == pytest.approx(gpp.sum(), rel=0.03)
        assert each.respiration.sum() == pytest.approx(respiration.sum(), rel=0.03)
        assert each.e0_k == pytest.approx(E0_K, rel=0.08)


def test_nee_that_ignores_temperature_is_not_partitioned(tmp_path):
    result = run_post(tmp_path, made_up(20)[0].assign(NEE=2.0), '[post.ustar]\nmethod = "off"')
    assert not result.partitions
    assert "not partitioned by the night-time method" in result.remarks.warnings[0]
