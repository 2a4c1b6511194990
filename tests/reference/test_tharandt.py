"""Tharandt in 1998, against REddyProc 1.3.3."""

import numpy as np
import pandas as pd
import pytest

from tests.support import PROJECT, write_station
from tests.support.half_hours import annual
from towerd.processing.post.chain import post_process
from towerd.processing.post.filling import mds
from towerd.processing.post.ustar.moving_point import season_threshold

STATION = (PROJECT / "tests/reference/de-tha.toml").read_text()
NEE_ONLY = 'candidates = []\n[post.columns]\nH = ""\nLE = ""\n'


def run(shared_data, folder, ustar=""):
    text = STATION.replace("[post.ustar]", f"[post.ustar]\n{ustar}")
    station = write_station(folder, NEE_ONLY, text)
    return post_process(shared_data / "halfhourly/de-tha_1998.csv", station)


@pytest.fixture(scope="module")
def peer(shared_data):
    return pd.read_csv(shared_data / "halfhourly/de-tha_1998_reddyproc.csv.gz")


@pytest.fixture(scope="module")
def result(shared_data, tmp_path_factory):
    return run(shared_data, tmp_path_factory.mktemp("tharandt"))


def test_the_threshold_and_its_distribution(result):
    (threshold,) = result.thresholds
    assert threshold.value == pytest.approx(0.41625, abs=0.03)
    assert len(threshold.samples) == 100
    assert threshold.quantile(0.05) == pytest.approx(0.370, abs=0.03)
    assert threshold.quantile(0.5) == pytest.approx(0.443, abs=0.03)


@pytest.mark.parametrize(
    ("months", "expected"),
    [((3, 4, 5), 0.41625), ((6, 7, 8), 0.352), ((9, 10, 11), 0.33692), ((12,), 0.174)],
)
def test_each_seasons_threshold(shared_data, months, expected):
    table = pd.read_csv(shared_data / "halfhourly/de-tha_1998.csv")
    middle = pd.to_datetime(table.TIMESTAMP_END.astype(str)) - pd.Timedelta("15min")
    nights = table[middle.dt.month.isin(months) & (table.SW_IN < 10)]
    records = nights[["NEE", "TA", "USTAR"]].dropna().to_numpy()
    assert season_threshold(records) == pytest.approx(expected, abs=1e-4)


def test_every_filled_half_hour_its_class_and_its_spread(result, peer):
    nee = result.fluxes["NEE"]
    np.testing.assert_array_equal(nee.quality, peer.NEE_QC)
    np.testing.assert_allclose(nee.filled, peer.NEE_F, atol=1e-4)
    spread = mds.sample(nee.screened.accepted, nee.context).sd
    np.testing.assert_allclose(spread, peer.NEE_SD, atol=1e-4)


def test_the_budget_and_both_partitionings(result, peer):
    assert pytest.approx(-612.46, abs=1) == annual(result, "NEE").SUM
    assert pytest.approx(1917.86, rel=0.01) == annual(result, "GPP_NT").SUM
    assert pytest.approx(1305.41, rel=0.01) == annual(result, "RECO_NT").SUM
    assert pytest.approx(1794.01, rel=0.03) == annual(result, "GPP_DT").SUM
    assert pytest.approx(1188.08, rel=0.03) == annual(result, "RECO_DT").SUM
    assert result.partitions["NT"].e0_k == pytest.approx(138.24, abs=2)
    assert np.corrcoef(result.partitions["DT"].gpp, peer.GPP_DT)[0, 1] > 0.99


def test_potential_radiation(result, peer):
    np.testing.assert_allclose(result.weather.potential, peer.SW_IN_POT, atol=10)


@pytest.mark.long
@pytest.mark.parametrize(
    ("setting", "budget"), [("threshold_m_s = 0.41625", -612.46), ('method = "off"', -643.72)]
)
def test_the_budget_at_a_given_threshold(shared_data, tmp_path, setting, budget):
    assert pytest.approx(budget, abs=1) == annual(run(shared_data, tmp_path, setting), "NEE").SUM


@pytest.mark.long
def test_the_change_point_is_near_reddyprocs_variant(shared_data, tmp_path):
    (threshold,) = run(shared_data, tmp_path, 'method = "change-point"').thresholds
    assert threshold.value == pytest.approx(0.560, abs=0.05)
