"""Storage, flags, spikes and the filter for weak turbulence."""

import numpy as np
import pytest

from tests.support.half_hours import QUICK, THRESHOLD, grid_of, made_up, run_post
from towerd.core.errors import InputError
from towerd.core.station.post import Ustar
from towerd.processing.post.spikes import find_spikes
from towerd.processing.post.ustar import change_point, thresholds

LINES = 'method = "linear"\ncandidates = []\n'


def rejected(result, name, reason):
    return np.flatnonzero(result.fluxes[name].screened.rejected.get(reason, [])).tolist()


def test_spikes_are_judged_by_day_and_night_apart():
    night = np.tile(np.arange(48) < 24, 26)
    values = np.random.default_rng(0).uniform(-1, 1, len(night)) * np.where(night, 0.2, 3)
    values[night != np.roll(night, 1)] = np.nan
    values[[10, 36]] = 2.5, 3.0
    assert np.flatnonzero(find_spikes(values, night, 48, 5.5, np.inf)).tolist() == [9, 10, 11]


def test_beside_a_gap_a_large_step_is_a_spike():
    values = np.random.default_rng(0).uniform(-1, 1, 600)
    values[[100, 101, 200, 201]] = np.nan, 7.5, np.nan, 4
    assert np.flatnonzero(find_spikes(values, np.ones(600, bool), 48, 5.5, 6)).tolist() == [101]


def test_a_burst_is_a_spike_in_nee_but_real_in_methane(tmp_path):
    table = made_up(6)[0].assign(FCH4=lambda t: 20 + t.NEE)
    table.loc[100, ["NEE", "FCH4"]] = 90
    result = run_post(tmp_path, table, f"{QUICK}[post.fluxes.FCH4]\n{LINES}")
    assert 100 in rejected(result, "NEE", "spike")
    assert result.fluxes["FCH4"].filled[100] == 90


def test_storage_is_added_and_poor_flags_are_rejected(tmp_path):
    table = made_up(3)[0].rename(columns={"NEE": "FC"}).assign(SC=0.5, FC_QC=1)
    table.loc[5, "FC_QC"], table.loc[7, "SC"] = 2, np.nan
    result = run_post(tmp_path, table, QUICK + "[post.fluxes.NEE]\nspike_z = 0")
    assert rejected(result, "NEE", "flag") == [5]
    assert result.fluxes["NEE"].filled[6:8].tolist() == [table.FC[6] + 0.5, table.FC[7]]


@pytest.mark.parametrize(("method", "added"), [("one-point", 0), ("profile", 2)])
def test_methane_gets_its_storage_only_from_a_profile(tmp_path, method, added):
    table = made_up(3)[0].assign(FCH4=30, SCH4=2, SCH4_METHOD=method)
    result = run_post(tmp_path, table, f"{QUICK}[post.fluxes.FCH4]\n{LINES}")
    assert set(result.fluxes["FCH4"].filled) == {30 + added}


def test_a_joined_profile_replaces_the_one_point_storage(tmp_path):
    table = made_up(3)[0].assign(FC=3.0, SC=1.0, NEE=4.0)
    table[["TIMESTAMP_END"]].assign(SC=2.0)[:100].to_csv(tmp_path / "storage.csv", index=False)
    filled = run_post(tmp_path, table, meteo=[tmp_path / "storage.csv"]).fluxes["NEE"].filled
    assert filled.tolist() == [5] * 100 + [4] * 44


def test_the_flag_of_fc_holds_where_only_a_joined_profile_gives_an_nee(tmp_path):
    table = made_up(3)[0].assign(FC=3.0, SC=1.0, NEE=4.0, FC_QC=0, NEE_QC=0)
    table.loc[5, ["FC", "FC_QC", "SC", "NEE", "NEE_QC"]] = 30, 2, np.nan, np.nan, np.nan
    table[["TIMESTAMP_END"]].assign(SC=2.0).to_csv(tmp_path / "storage.csv", index=False)
    result = run_post(tmp_path, table, meteo=[tmp_path / "storage.csv"])
    assert rejected(result, "NEE", "flag") == [5]
    assert set(result.fluxes["NEE"].filled) == {5}


def nights(thresholds_by_month, days, start="2023-01-01"):
    grid, random = grid_of(days, start), np.random.default_rng(1)
    ustar = random.gamma(3, 0.12, grid.size)
    limit = thresholds_by_month(grid.dates("M").astype(int))
    flux = 4 * np.minimum(ustar / limit, 1) + random.normal(0, 0.3, grid.size)
    records = np.column_stack([flux, random.normal(10, 4, grid.size), ustar])
    return grid, records, np.where(grid.slots < 20, 0, 500)


@pytest.mark.parametrize("method", ["moving-point", "change-point", "both"])
def test_each_method_finds_a_known_threshold(method):
    record = nights(lambda months: 0.3, 365)
    (found,) = thresholds.estimate(*record, Ustar(method=method, bootstrap_samples=20), 0)
    assert found.value == pytest.approx(0.3, abs=0.03)
    assert 0.25 < found.quantile(0.05) < found.quantile(0.95) < 0.36
    assert len(found.samples) == (40 if method == "both" else 20)


def test_the_year_takes_its_highest_season_and_seasons_pool_the_adjacent_years():
    record = nights(lambda months: np.where(np.isin(months % 12, (5, 6, 7)), 0.18, 0.36), 1096)
    years = thresholds.estimate(*record, Ustar(bootstrap_samples=0), 0)
    assert {t.label: t.value for t in years} == pytest.approx(
        dict.fromkeys(["2023", "2024", "2025"], 0.36), abs=0.04
    )
    seasons = thresholds.estimate(*record, Ustar(bootstrap_samples=0, by="season"), 0)
    summers = [each for each in seasons if "Jun" in each.label]
    assert [each.value for each in summers] == pytest.approx([0.18] * 3, abs=0.03)
    assert [each.nights for each in summers] == [92 * 20 * years for years in (2, 3, 2)]
    assert np.isfinite(thresholds.by_row(seasons, record[0].size)).all()


def test_a_short_year_borrows_the_threshold_of_the_others():
    found = thresholds.estimate(
        *nights(lambda _: 0.3, 370, "2022-11-25"), Ustar(bootstrap_samples=0), 0
    )
    assert (found[0].value, found[0].source) == (found[1].value, "the other years")


def test_noise_has_a_significant_break_one_time_in_twenty():
    random, ustar = np.random.default_rng(0), np.linspace(0.05, 1, 50)
    breaks = [change_point.find_break(ustar, random.normal(size=50)) for _ in range(1500)]
    assert np.mean([each.significant for each in breaks]) == pytest.approx(0.05, abs=0.02)


def test_the_threshold_of_co2_filters_the_other_gases_but_not_heat(tmp_path):
    table = made_up(60)[0].assign(FN2O=1.0, H=50.0)
    settings = f"[post]\npartitioning = []\n[post.fluxes.FN2O]\n{LINES}[post.fluxes.NEE]\n{LINES}"
    result = run_post(tmp_path, table, settings + "[post.ustar]\nbootstrap_samples = 20")
    (threshold,) = result.thresholds
    assert threshold.value == pytest.approx(THRESHOLD, abs=0.05)
    calm = threshold.value > table.USTAR
    and_next = calm | calm.shift(fill_value=False)
    assert rejected(result, "FN2O", "ustar") == np.flatnonzero(and_next).tolist()
    assert calm[rejected(result, "NEE", "ustar")].all()
    assert rejected(result, "H", "ustar") == []


@pytest.mark.parametrize(
    ("site", "flux", "filtered"),
    [("", "", True), ('ecosystem = "water"', "", False), ("", "ustar_filter = false", False)],
)
def test_the_filter_can_be_off_for_one_gas(tmp_path, site, flux, filtered):
    settings = f"{site}\n[post.ustar]\nthreshold_m_s = 0.2\n[post.fluxes.FCH4]\n{LINES}{flux}"
    table = made_up(4)[0].drop(columns="NEE").assign(FCH4=9.0)
    assert bool(rejected(run_post(tmp_path, table, settings), "FCH4", "ustar")) == filtered


def test_a_filter_that_cannot_be_applied_is_never_passed_over_in_silence(tmp_path):
    table = made_up(4)[0]
    assert "give no u* threshold" in run_post(tmp_path, table, "").remarks.warnings[0]
    with pytest.raises(InputError, match="has no USTAR"):
        run_post(tmp_path, table.drop(columns="USTAR"), "[post.ustar]\nthreshold_m_s = 0.2")
