"""EddyPro's known departures from the papers, put into towerd's fluxes one by one.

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


def factors(statistics, row, kept, unrooted):
    """The spectral factor after each of the first four departures."""
    high_pass = analytic.high_pass(HZ, "block", statistics.duration_s, 0)
    cospectrum = analytic.scalar_cospectrum(HZ * statistics.height_m / row["WS"], row["ZL"])
    cut = cospectrum * band(1 / 5000, 10)
    return [
        analytic.correction_factor(cospectrum * band(1 / 5000, 1e9), kept * high_pass),
        analytic.correction_factor(cut, kept * high_pass),
        analytic.correction_factor(cut, kept * high_pass**2),
        analytic.correction_factor(cut, unrooted * high_pass**2),
    ]


def sonic_terms(statistics, row):
    sonic = model_of(statistics.station.instruments["sonic"])
    cycles = HZ / row["WS"] * sonic.path_m
    return analytic.response(HZ, sonic.response_s), analytic.wind_path(cycles), cycles


def co2_steps(statistics, row):
    response, path, _ = sonic_terms(statistics, row)
    co2 = next(gas for gas in statistics.gases if gas.name == "co2")
    rest = response * Corrector(statistics, row["WS"])._analyser(co2)
    found = factors(statistics, row, rest * np.sqrt(path), rest * path)
    fluxes = [row["FC"], *(row["FC_UNCORR"] * factor for factor in found)]
    used = row["T_SONIC" if row["AIR_SOURCES"].startswith("sonic") else "TA"]
    return [*fluxes, fluxes[-1] * (row["TA"] + 273.15) / (used + 273.15)]


def heat_steps(statistics, row):
    response, path, cycles = sonic_terms(statistics, row)
    kept = response * np.sqrt(path * analytic.scalar_path(cycles))
    found = factors(statistics, row, kept, (response * path) ** 2)
    buoyancy = row["H_UNCORR"] * (1 - 0.51 * statistics.air.specific_humidity)
    humidity = row["H"] - buoyancy * row["H_SCF"]
    fluxes = [row["H"], *(buoyancy * factor + humidity for factor in found)]
    return [*fluxes, (buoyancy + humidity * row["LE_UNCORR"] / row["LE"]) * found[-1]]


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    "name", ["de-hoh_icos_li7200", "de-geb_ghg_li7200", "finse_csv_li7200", "mackenzie_ghg_li7700"]
)
def test_they_account_for_the_whole_difference(name):
    statistics = peer.measured(name, "B")
    periods = list(zip(statistics, peer.table(statistics).to_dict("records"), strict=True))
    for column, steps, margin in (("co2_flux", co2_steps, 0), ("H", heat_steps, 0.02)):
        ours = np.array([steps(*period) for period in periods])
        theirs = peer.expected(name, "B")[column].to_numpy()
        totals = np.abs(np.column_stack([ours, theirs])).sum(axis=0)
        print(name, column, *(f"{100 * (b / a - 1):+.2f}" for a, b in pairwise(totals)), sep=" | ")
        assert ours[:, -1] == pytest.approx(theirs, rel=0.002, abs=margin)
