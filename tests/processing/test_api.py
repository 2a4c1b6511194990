from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from tests.support import PROJECT
from tests.support.eddypro import expected
from towerd.processing import api

NAME = "de-hoh_icos_li7200"
STATION = PROJECT / "tests/reference" / f"{NAME}.toml"
START = datetime.fromisoformat("2019-07-30T11:30")


@pytest.fixture
def raw(shared_data):
    return shared_data / "raw" / NAME / "raw"


def test_files_and_arrays_give_the_peers_flux(raw):
    table, (frame,) = api.fluxes(raw, STATION), api.raw_periods(str(raw), STATION)
    assert table.index.tolist() == [pd.Timestamp("2019-07-30 12:00")]
    assert table["FC"].iloc[0] == pytest.approx(expected(NAME, "B")["co2_flux"][0], rel=0.02)
    assert frame.index[0] == pd.Timestamp("2019-07-30 10:30", tz="UTC")
    row = api.fluxes_of_arrays(
        {name: frame[name] for name in ("sonic", "irga")}, 20, START, STATION
    )
    assert (row["FC"], row["TIMESTAMP_END"]) == (table["FC"].iloc[0], "201907301200")


def test_real_spectra_fall_as_kolmogorov_says(raw):
    w = api.spectra([raw], STATION).query("variable == 'w' and 0.2 < frequency_hz < 2")
    slope = np.polyfit(np.log(w["frequency_hz"]), np.log(w["spectrum"]), 1)[0]
    assert slope == pytest.approx(-2 / 3, abs=0.1)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"sonik": {"u": [1]}}, "Did you mean sonic"),
        ({"sonic": {"t_sonik": [1]}}, "Did you mean t_sonic"),
        ({"sonic": {"u": [1] * 2000, "v": [1] * 2001}}, "equally long"),
        ({"sonic": {"u": [1] * 2000}}, "no instrument gives u, v and w"),
    ],
)
def test_wrong_arrays_are_refused(series, message):
    with pytest.raises(api.InputError, match=message):
        api.fluxes_of_arrays(series, 20, START, STATION)
