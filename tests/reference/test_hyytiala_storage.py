"""Hyytiälä's sequential profile, against the ICOS centre's code."""

import numpy as np
import pandas as pd

from tests.support import PROJECT
from towerd.cli.main import main


def test_storage_agrees_with_the_icos_centre(shared_data, tmp_path):
    folder = shared_data / "halfhourly"
    files = [folder / "fi-hyy_2020_profile_1hz.csv.gz", folder / "fi-hyy_2020_meteo_1min.csv"]
    options = ["--station", PROJECT / "tests/reference/fi-hyy.toml", "--out", tmp_path]
    assert main(["storage", *map(str, files + options)]) == 0
    ours = pd.read_csv(tmp_path / "storage.csv", na_values=-9999)
    both = pd.read_csv(folder / "fi-hyy_2020_storage_reference.csv").dropna().merge(ours)
    assert len(both) == 141
    assert np.sqrt(np.mean((both.SC - both.SC_ETC).to_numpy() ** 2)) < 0.05
    assert np.sqrt(np.mean((both.SC - both.SC_PAPER).to_numpy() ** 2)) < 0.05
