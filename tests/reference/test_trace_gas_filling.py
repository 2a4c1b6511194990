"""N2O at Aeschi and CH4 at Burns Bog, with measured values hidden."""

import numpy as np
import pandas as pd
import pytest

from tests.support import PROJECT, run_towerd
from tests.support import gap_trials as trials

pytestmark = pytest.mark.usefixtures("shared_data")

AUTHORS_KG_N_HA = 4.755
KG_N_HA = 1800 * 28.013e-8


@pytest.mark.long
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("length", [1, 48], ids=["random", "days"])
@pytest.mark.parametrize("site", trials.SITES)
def test_the_default_beats_mds_a_plain_forest_and_lines_over_ten_seeds(tmp_path, site, length):
    """The method was developed on the seeds 1000 to 1019."""
    found = [trials.trial(tmp_path, site, trials.hidden_rows(site, s, length)) for s in range(10)]
    errors = pd.DataFrame([each for each, _ in found]).mean()
    print(site, length, errors.round(3).to_dict(), [flux.method for _, flux in found])
    assert errors.idxmin() == "default"


@pytest.mark.long
def test_the_command_gives_the_authors_budget_of_n2o(shared_data, tmp_path):
    station = PROJECT / "tests/reference/ch-aes.toml"
    table = shared_data / "halfhourly/ch-aes_2020_n2o.csv"
    assert run_towerd("post", table, "--station", station, "--out", tmp_path).returncode == 0
    assert pd.read_csv(tmp_path / "annual.csv").SUM[0] == pytest.approx(AUTHORS_KG_N_HA, rel=0.05)


def test_the_blend_beats_the_published_scores_on_random_gaps_and_keeps_the_budget(
    shared_data, tmp_path
):
    hidden = trials.real_table("ch-aes").MASK_RANDOM.to_numpy() == 1
    table = trials.without("ch-aes", hidden)
    flux = trials.by_towerd(tmp_path, "ch-aes", table, 'method = "blend"\ncandidates = []')
    scores = pd.read_csv(shared_data / "halfhourly/gapfill_scores.csv")
    peers = scores[(scores.file == "ch-aes_2020_n2o") & (scores["mask"] == "MASK_RANDOM")]
    assert trials.rmse("ch-aes", flux.filled, hidden) < peers.RMSE.min()
    assert flux.filled.sum() * KG_N_HA == pytest.approx(AUTHORS_KG_N_HA, rel=0.05)


@pytest.mark.parametrize("site", trials.SITES)
def test_mds_is_that_of_reddyproc(tmp_path, site):
    table = trials.real_table(site)
    filled = trials.by_towerd(tmp_path, site, table, trials.METEO_MDS).filled
    np.testing.assert_allclose(filled, table.MDS_MET_F, atol=2e-4)


def test_other_columns_that_hold_the_hidden_values_do_not_leak(tmp_path):
    """The table also has its authors' filled series, which equals the flux where measured."""
    table = trials.without("ch-aes", trials.hidden_rows("ch-aes", 0, 48))[:300]
    bare = table.drop(columns=table.filter(regex="_F$|MASK").columns)
    settings = 'method = "blend"\ncandidates = []'
    with_them, without_them = (
        trials.by_towerd(tmp_path, "ch-aes", each, settings).filled for each in (table, bare)
    )
    np.testing.assert_array_equal(with_them, without_them)
