"""EddyPro's known departures from the papers, put into towerd's CO2 flux one by one.

With `-s` this prints the second table of `docs/validation.md`.
"""

from itertools import pairwise

import numpy as np
import pytest

from tests.support import eddypro as peer
from towerd.processing.instruments import model_of
from towerd.processing.spectral import analytic
from towerd.processing.spectral.correction import Corrector

HZ = analytic.FREQUENCIES_HZ


def band(low_hz, high_hz):
    """The share of each step of the grid that lies within it."""
    step = np.log(HZ[1] / HZ[0])
    return np.clip(np.log(HZ / low_hz) / step + 0.5, 0, 1) * np.clip(
        np.log(high_hz / HZ) / step + 0.5, 0, 1
    )


def steps(statistics, row):
    """The flux after each further departure."""
    station, corrector = statistics.station, Corrector(statistics, row["WS"])
    co2 = next(gas for gas in statistics.gases if gas.name == "co2")
    high_pass = analytic.high_pass(HZ, "block", statistics.duration_s, 0)
    path_m = model_of(station.instruments["sonic"]).path_m
    w_path = np.sqrt(analytic.wind_path(HZ / row["WS"] * path_m))
    kept = high_pass * corrector._w * corrector._analyser(co2)
    cospectrum = corrector.model(row["ZL"])
    factors = [
        analytic.correction_factor(cospectrum * band(1 / 5000, 1e9), kept),
        analytic.correction_factor(cospectrum * band(1 / 5000, 10), kept),
        analytic.correction_factor(cospectrum * band(1 / 5000, 10), kept * high_pass),
        analytic.correction_factor(cospectrum * band(1 / 5000, 10), kept * high_pass * w_path),
    ]
    fluxes = [row["FC"], *(row["FC_UNCORR"] * factor for factor in factors)]
    from_sonic = row["AIR_SOURCES"].startswith("sonic")
    return [
        *fluxes,
        fluxes[-1] * (row["TA"] + 273.15) / (row["T_SONIC" if from_sonic else "TA"] + 273.15),
    ]


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    "name", ["de-hoh_icos_li7200", "de-geb_ghg_li7200", "finse_csv_li7200", "mackenzie_ghg_li7700"]
)
def test_they_account_for_the_whole_difference(name):
    statistics = peer.measured(name, "B")
    ours = np.array(
        [steps(*pair) for pair in zip(statistics, peer.table(statistics).iloc, strict=False)]
    )
    theirs = peer.expected(name, "B")["co2_flux"].to_numpy()
    totals = np.abs(np.column_stack([ours, theirs])).sum(axis=0)
    print(
        name,
        *(f"{100 * (b / a - 1):+.2f}" for a, b in pairwise(totals)),
        sep=" | ",
    )
    assert ours[:, -1] == pytest.approx(theirs, rel=0.002)
