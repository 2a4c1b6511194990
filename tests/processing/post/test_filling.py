import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.support.half_hours import QUICK, grid_of, made_up, run_post, with_gaps
from towerd.core.errors import InputError, TowerdError
from towerd.processing.post.filling import learned, methods, scoring
from towerd.processing.post.filling.context import METEO_LIMITS, Context
from towerd.processing.post.filling.kriging import krige
from towerd.processing.post.record import runs


def bare(days, name="FCH4", **options):
    return Context(name, grid_of(days), **options)


def filled(method, values, gap, context):
    values = np.array(values, float)
    values[gap] = np.nan
    return methods.fill(method, values, context).values[gap]


@pytest.fixture(scope="module")
def site():
    table = made_up(12)[0]
    drivers = {name: table[name].to_numpy() for name in METEO_LIMITS}
    similar = {name: (drivers[name], limit) for name, limit in METEO_LIMITS.items()}
    return table.NEE.to_numpy(), bare(12, "NEE", drivers=drivers, similar=similar)


@pytest.mark.parametrize("method", methods.METHODS)
def test_every_method_fills_all_gaps_and_alters_no_measurement(site, method):
    truth, context = site
    values = with_gaps(truth, 0.25, 3)
    before, gaps = values.copy(), np.isnan(values)
    result = methods.fill(method, values, context).values
    np.testing.assert_array_equal(values, before)
    np.testing.assert_array_equal(result[~gaps], truth[~gaps])
    follows_the_day = not method.startswith("running")
    assert (result - truth)[gaps].std() < truth.std() * (0.35 if follows_the_day else 1.3)


def test_the_simple_methods_by_hand():
    context, values = bare(3, window_days=1), np.arange(144.0) ** 2
    assert filled("linear", values, [10], context) == (81 + 121) / 2
    assert filled("diurnal", values, [60], context) == (12**2 + 108**2) / 2
    assert filled("running-median", values, [60], context) == (59**2 + 61**2) / 2
    around = [n**2 for n in range(12, 109) if n != 60]
    assert filled("running-mean", values, [60], context) == pytest.approx(np.mean(around))


@pytest.mark.parametrize(("method", "mean"), [("mds", 15), ("lookup", 25)])
def test_any_driver_can_define_similar_conditions(method, mean):
    """MDS takes 3.1 to 5.1 around the gap's 4.1, and the table its class from 4 to 6."""
    driver = np.tile([3.5, 4.5, 5.5, 9.0], 12)
    driver[3] = 4.1
    context = bare(1, similar={"WTD": (driver, 1.0)})
    assert filled(method, np.tile([10, 20, 30, 99], 12), [3], context) == pytest.approx(mean)


def test_mds_takes_nothing_from_across_a_harvest():
    values, context = np.repeat([-10, 3], 240), bare(10, similar={"TA": (np.zeros(480), 1.0)})
    assert filled("mds", values, [241], context) < -3
    assert filled("mds", values, [241], replace(context, disturbances=np.array([240]))) == 3


def test_nemitzs_rules_for_methane_go_by_the_gaps_length(monkeypatch):
    monkeypatch.setattr(learned, "network", lambda values, context: np.full(len(values), -1.0))
    values, context = np.tile(np.arange(48.0) ** 2, 9), bare(9, drivers={"TS": np.zeros(432)})
    assert filled("nemitz", values, slice(193, 196), context).tolist() == [4, 8, 12]
    assert filled("nemitz", values, slice(193, 205), context).tolist() == list(values[1:13])
    assert set(filled("nemitz", values, slice(193, 206), context)) == {-1}
    weekly = filled("nemitz", values, slice(193, 206), bare(9))
    assert weekly == pytest.approx(values.mean(), rel=0.06)


def test_nemitzs_rules_for_nitrous_oxide_stay_within_a_phase():
    context = bare(12, "FN2O", events=np.array([240]), event_days=3)
    values = np.repeat([1.0, 1, 1, 1, 1, 9, 7, 8, 2, 2, 2, 2], 48)
    assert set(filled("nemitz", values, slice(300, 318), context)) == {7}  # 30 of 48 are left
    assert set(filled("nemitz", values, slice(240, 288), context)) == {7.5}
    assert set(filled("nemitz", values, slice(192, 240), context)) == {1}
    values[14] = 6
    assert filled("nemitz", values, slice(10, 14), context).tolist() == [2, 3, 4, 5]


def test_kriging_comes_close_to_the_best_possible_estimate():
    random, rows = np.random.default_rng(0), np.arange(900)
    covariance = np.exp(-np.abs(rows[:, None] - rows) / 12)
    signal = np.linalg.cholesky(covariance) @ random.normal(size=900)
    values = with_gaps(signal + random.normal(0, 0.5, 900), 0.3, 4)
    known = np.isfinite(values)
    noisy = covariance[known][:, known] + 0.25 * np.eye(known.sum())
    best = covariance[:, known] @ np.linalg.solve(noisy, values[known])
    assert (krige(values, 48) - signal).std() < 1.05 * (best - signal).std()


def test_artificial_gaps_have_the_real_ones_lengths_and_times_of_day():
    values = np.ones((60, 48))
    values[::2, 2:7] = values[5::10, 20:40] = np.nan
    values = values.ravel()
    for each in scoring.artificial_gaps(values, np.isnan(values), bare(60)):
        assert set(zip(each.starts % 48, each.lengths, strict=True)) == {(2, 5), (20, 20)}
        assert 0.1 <= each.hidden.sum() / np.isfinite(values).sum() < 0.12
        assert np.isfinite(values[each.hidden]).all()


@pytest.mark.parametrize("method", ["blend", "network", "mds", "running-mean"])
def test_no_method_can_see_the_values_it_is_scored_on(site, method):
    truth, context = site
    hidden = np.isnan(with_gaps(truth, 0.2, 6))
    rounds = [scoring.Round(*runs(hidden), hidden)]
    errors = [
        scoring.score(method, truth + add * hidden, context, rounds).errors for add in (0, 50)
    ]
    np.testing.assert_allclose((errors[0] - errors[1])[0, hidden], 50)


@pytest.mark.parametrize(("size", "choice"), [(1.2, "first"), (0.99, "first"), (0.7, "other")])
def test_only_a_clear_gain_displaces_the_first_candidate(size, choice):
    errors = np.random.default_rng(0).normal(size=(2, 1, 960))
    errors *= np.array([1, size])[:, None, None] / errors.std(axis=2, keepdims=True)
    scores = [scoring.Score(each, 960, each.std(), 0, 0) for each in errors]
    method, reason = scoring.choose(dict(zip(["first", "other"], scores, strict=True)), 48)
    assert method == choice
    assert ("within two standard errors" in reason) == (size == 0.99)


def test_the_forest_is_given_the_time_since_fertilisation_and_rain(tmp_path):
    table = made_up(6)[0].drop(columns="NEE").assign(FN2O=1.0, P=0.0)
    table.loc[48, "P"] = 3
    (tmp_path / "done.csv").write_text("Date;Event\n03.06.2025;Cattle slurry\n05.06.2025;cut\n")
    settings = QUICK.replace("[post]", '[post]\ndate_order = "dmy"')
    settings += '[post.fluxes.FN2O]\nmethod = "linear"'
    result = run_post(tmp_path, table, settings, management_file=tmp_path / "done.csv")
    drivers = result.fluxes["FN2O"].context.drivers
    assert drivers["DAYS_SINCE_FERT"][[95, 96, 168]].tolist() == [365, 0, 1.5]
    assert drivers["DAYS_SINCE_RAIN"][96] == drivers["DAYS_SINCE_DISTURBANCE"][240] == 1


def test_nothing_is_invented_far_from_any_measurement(tmp_path):
    table = made_up(10)[0]
    table.loc[192:, "NEE"] = np.nan
    result = run_post(tmp_path, table, QUICK + "[post.fluxes.NEE]\nreach_days = 2")
    assert np.isfinite(result.fluxes["NEE"].filled).sum() == 6 * 48
    assert "NEE stays missing on 4.0 days" in result.remarks.warnings[-1]
    assert result.daily.SUM.notna().tolist() == [True] * 6 + [False] * 4


def test_without_scikit_learn_the_message_names_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    table = made_up(4)[0].rename(columns={"NEE": "FCH4"})
    result = run_post(tmp_path, table)
    assert "pip install 'towerd[learn]'" in result.remarks.warnings[0]
    assert "blend" not in result.fluxes["FCH4"].scores
    with pytest.raises(TowerdError, match=r"pip install 'towerd\[learn\]'"):
        run_post(tmp_path, table, QUICK + '[post.fluxes.FCH4]\nmethod = "forest"')


@pytest.mark.parametrize(("driver", "problem"), [("NEE", "the flux itself"), ("TS", "no table")])
def test_a_wrong_driver_is_refused(tmp_path, driver, problem):
    with pytest.raises(InputError, match=problem):
        run_post(tmp_path, made_up(2)[0], f'{QUICK}[post.fluxes.NEE]\ndrivers = ["{driver}"]')
