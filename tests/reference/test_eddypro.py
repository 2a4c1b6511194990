"""Real data against EddyPro 6.2.2. `docs/validation.md` accounts for the differences."""

import numpy as np
import pytest
from scipy.signal import welch

from tests.support import PROJECT, run_towerd
from tests.support import eddypro as peer
from towerd.processing.api import read_fluxes

MARGINS = {"H": 0.2, "LE": 0.2, "FC": 0.03, "USTAR": 0.0}  # where 2 % is less than this

pytestmark = pytest.mark.usefixtures("shared_data")


def assert_agrees(ours, theirs):
    assert list(ours["TIMESTAMP_END"]) == list(theirs["TIMESTAMP_END"])
    for name, (a, b) in peer.pairs(ours, theirs, peer.LAGS).items():
        assert a == pytest.approx(b, abs=1e-6), name
    for name, (a, b) in peer.pairs(ours, theirs, peer.COVARIANCES).items():
        assert a == pytest.approx(b, rel=0.001), name
    for name, (a, b) in peer.pairs(ours, theirs, peer.FLUXES).items():
        assert a == pytest.approx(b, rel=0.02, abs=MARGINS[name]), name
    equal = np.concatenate([a == b for a, b in peer.pairs(ours, theirs, peer.FLAGS).values()])
    assert equal.mean() >= 0.95
    assert ours["WD"].to_numpy() == pytest.approx(theirs["wind_dir"].to_numpy(), abs=0.01)


@pytest.mark.parametrize(("name", "variant"), peer.CASES)
def test_variant(name, variant):
    assert_agrees(peer.table(peer.measured(name, variant)), peer.expected(name, variant))


@pytest.mark.parametrize("name", ["de-hoh_icos_li7200", "finse_csv_li7200"])
def test_the_command_gives_variant_b(name, shared_data, tmp_path):
    station = PROJECT / "tests/reference" / f"{name}.toml"
    raw = shared_data / "raw" / name / "raw"
    done = run_towerd("process", raw, "--station", station, "--out", tmp_path, "--jobs", 1)
    assert done.returncode == 0, done.stderr
    assert_agrees(read_fluxes(tmp_path / "fluxes.csv"), peer.expected(name, "B"))


@pytest.mark.parametrize(("window_s", "error_w_m2"), [(10, 46.2), (20, 47.4)])
def test_random_error_at_the_peers_summation_limits(window_s, error_w_m2):
    row = peer.table(peer.measured("de-hoh_icos_li7200", "B", f"error_window_s = {window_s}"))
    assert (row["H_RANDUNC"] / row["H_SCF"])[0] == pytest.approx(error_w_m2, rel=0.005)


def test_air_properties():
    name = "de-geb_ghg_li7200"
    ours, theirs = peer.table(peer.measured(name, "B")), peer.expected(name, "B")
    assert (ours["TA"] + 273.15).tolist() == pytest.approx(theirs["air_temperature"], abs=0.02)
    assert (ours["PA"] * 1000).tolist() == pytest.approx(theirs["air_pressure"], abs=1)
    assert ours["AIR_DENSITY"].tolist() == pytest.approx(theirs["air_density"], rel=5e-4)
    assert ours["AIR_CP"].tolist() == pytest.approx(theirs["air_heat_capacity"], rel=1e-4)
    assert ours["RH"].tolist() == pytest.approx(theirs["RH"], abs=0.3)


def test_four_schemes_span_the_peers_four_variants():
    name = "finse_csv_li7200"
    ours = peer.table(peer.measured(name, "E", yearly=True))
    variants = np.array([peer.expected(name, variant)["co2_flux"] for variant in "BCEF"])
    low, high = variants.min(axis=0), variants.max(axis=0)
    assert ours["FC_MID"].to_numpy() == pytest.approx((low + high) / 2, rel=0.02, abs=0.03)
    assert ours["FC_PROCUNC"].to_numpy() == pytest.approx(
        (high - low) / 12**0.5, rel=0.03, abs=0.005
    )
    assert (ours["FC_COMBUNC"].dropna() > ours["FC_PROCUNC"][ours["FC_COMBUNC"].notna()]).all()


def test_one_day_of_finse_teaches_the_peers_plane_and_the_spectras_damping():
    """EddyPro's plane is from 127 half-hours. Its cut-offs do not fit the spectra."""
    name = "finse_csv_li7200"
    statistics = peer.measured(name, "B", "learning_days = 1\nplanar_fit_sectors = 1")
    learned = peer.gather(lambda: statistics, None).learned
    ((plane,),) = learned.planes.values()
    assert (plane.b1, plane.b2) == pytest.approx((-0.0418, 0.0151), abs=0.01)

    def mean_spectrum(instrument, variable):
        series = np.array([period.series[instrument][variable] for period in peer.periods(name)])
        hz, power = welch(series / series.std(axis=1, keepdims=True), 10, nperseg=1024)
        return hz, power.mean(axis=0)

    hz, heat = mean_spectrum("sonic", "t_sonic")
    for gas, topic in zip(("co2", "h2o"), sorted(learned.responses), strict=True):
        ratio = mean_spectrum("irga", f"{gas}_dry")[1] / heat
        kept_at_1_hz = (
            ratio[(hz > 0.8) & (hz < 1.2)].mean() / ratio[(hz > 0.03) & (hz < 0.1)].mean()
        )
        cutoff_hz = learned.responses[topic].cutoff_hz(60)
        assert 1 / (1 + cutoff_hz**-2) == pytest.approx(kept_at_1_hz, abs=0.1)
