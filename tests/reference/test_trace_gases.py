"""Small fluxes on real turbulence and on the simulator's, and the two real sets with methane."""

import gzip

import numpy as np
import pandas as pd
import pytest

from benchmarks import small_fluxes
from tests.support import PROJECT, run_towerd
from tests.support import eddypro as peer
from towerd.core.station import parse_station
from towerd.processing.measure import measure

DAVOS, MACKENZIE = "ch-das_qcl_ch4", "mackenzie_ghg_li7700"


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("variant", "BC")
def test_mackenzie_s_open_path_methane_matches_eddypro(variant):
    ours, theirs = peer.table(peer.measured(MACKENZIE, variant)), peer.expected(MACKENZIE, variant)
    flux = 1000 * theirs.ch4_flux[0]
    other_factor = ours.CH4_A[0] * ours.FCH4_UNCORR[0] * (theirs.ch4_scf[0] - ours.FCH4_SCF[0])
    assert ours.FCH4[0] + other_factor == pytest.approx(flux, rel=0.003)
    if variant == "B":  # after linear detrending, EddyPro's squared high-pass term adds too much
        assert ours.FCH4[0] == pytest.approx(flux, rel=0.02)


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("settings", ["", "trace.bootstrap = true"])
def test_davos_s_methane_claims_no_lag_and_no_flux(settings):
    """Maximisation finds 19.2 s there, 7 s from the station's lag, on three dips of the laser."""
    path = PROJECT / f"tests/reference/{DAVOS}.toml"
    station = parse_station(
        f"{path.read_text().split('[processing]')[0]}[processing]\n{settings}", path
    )
    row = peer.table([measure(each, station) for each in peer.periods(DAVOS)]).iloc[0]
    assert (row.CH4_LAG_SOURCE, row.CH4_LAG, row.FCH4_BELOW_LOD) == ("nominal", 12.3, 1)
    assert "trace-lag" in row.FALLBACKS
    assert 3 < row.CH4_NOISE < 3.6  # 3.3 by the median of the steps between its own samples


def test_finse_s_files_with_n2o_through_the_command(shared_data, tmp_path):
    random, scale = np.random.default_rng(0), -0.1
    (raw := tmp_path / "raw").mkdir()
    for path in sorted((shared_data / "raw/finse_csv_li7200/raw").iterdir())[4:10]:
        header, *lines = gzip.decompress(path.read_bytes()).decode().splitlines()
        co2 = small_fluxes.delayed(pd.read_csv(path).CO2_ppm.to_numpy(), 2.3)
        n2o = 335 + scale * (co2 - co2.mean()) + random.normal(0, 0.1, len(co2))
        rows = (f"{line},{value:.3f}" for line, value in zip(lines, n2o, strict=True))
        (raw / path.stem).write_text("\n".join([f"{header},N2O_ppb", *rows, ""]))
    station = PROJECT / "tests/reference/finse-n2o.toml"
    done = run_towerd("process", raw, "--station", station, "--out", tmp_path / "out", "--jobs", 1)
    assert (done.returncode, done.stderr) == (0, "")
    table = pd.read_csv(tmp_path / "out/fluxes.csv")
    assert set(table.N2O_LAG_SOURCE) == {"prewhitening"}
    assert (table.N2O_LAG - table.CO2_LAG).to_numpy() == pytest.approx(2.3, abs=0.11)
    assert table.FN2O.mean() == pytest.approx(scale * table.FC.mean(), rel=0.03)


def test_a_day_without_flux_is_not_inflated(tmp_path):
    station, samples = small_fluxes.simulated(tmp_path, 20, {"a": 0.0})
    ours, plain = (
        small_fluxes.score(small_fluxes.rows_of(case, station, samples), samples, "a")
        for case in ("neither", "maximisation")
    )
    assert ours.unbiased
    assert ours.inflation < 2 < 3 < plain.inflation


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_simulated_small_fluxes_have_no_bias(tmp_path):
    assert small_fluxes.report(*small_fluxes.simulated(tmp_path, 720), "RANDUNC")


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.usefixtures("shared_data")
def test_small_fluxes_in_real_turbulence_have_no_bias(tmp_path):
    assert small_fluxes.report(*small_fluxes.finse(tmp_path, 528), "RANDUNC_NOISE")
