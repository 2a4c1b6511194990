import math

import numpy as np
import pytest

from tests.support import write_station
from tests.support.chain import TOWER, period_of, row_of, wavy_air
from towerd.processing.context import gather
from towerd.processing.learning.learned import Learned, topic
from towerd.processing.measure import measure
from towerd.processing.results.row import make_row
from towerd.processing.trace.learning import Spectral

LI7700 = TOWER + '[instruments.methane]\nmodel = "li7700"\n'
PLAIN = '\n[processing]\nlow_pass = "none"\nhigh_pass = false\n'
HEADER = "t_air_degc,p_equivalent_kpa,kappa,k_p,k_t\n"
TABLE = HEADER + "".join(
    f"{t},{p},{0.9 + t / 1000 + p / 2000},{0.2 + p / 500},{0.3 - t / 1000}\n"
    for t in (-10, 10, 30)
    for p in (110, 90)
)


def no_emission():
    """An open path's view of 2000 nmol/mol of methane, in air that warms and moistens."""
    series = wavy_air(lag=0)
    water = series["irga"]["h2o_dry"] / 1000
    t_air = series["sonic"]["t_sonic"] / (1 + 0.32 * water / (1 + water))
    dry_mol_m3 = 100_000 / (8.314462 * t_air) / (1 + water)
    pressure = np.full(len(water), 100.0)
    return series | {
        "methane": {"ch4_density": 2e-3 * dry_mol_m3, "t_air": t_air, "p_air": pressure}
    }


def test_webb_s_terms_cancel_the_apparent_flux_and_bring_their_error(tmp_path):
    row = row_of(
        no_emission(), write_station(tmp_path, f"{LI7700}spectroscopy={{a=1,b=1,c=1}}{PLAIN}")
    )
    assert row["FCH4_UNCORR"] < -25
    assert abs(row["FCH4"]) < 0.01 * abs(row["FCH4_UNCORR"])
    heat_term = 2000 * 41 * row["H_RANDUNC"] / (row["AIR_DENSITY"] * row["AIR_CP"] * 292)
    water_term = 2 * row["FH2O"] * row["LE_RANDUNC"] / row["LE"]
    assert row["FCH4_UNC_WEBB"] == pytest.approx(math.hypot(heat_term, water_term), rel=0.03)
    assert row["FCH4_RANDUNC"] == pytest.approx(
        math.hypot(row["FCH4_UNC_SAMPLING"], row["FCH4_UNC_WEBB"])
    )


def test_mcdermitt_s_equation_from_the_raw_series(tmp_path):
    series = no_emission()
    text = f"{LI7700}spectroscopy = {{ a = 0.95, b = 1.45, c = 1.3 }}{PLAIN}"
    row = row_of(series, write_station(tmp_path, text))
    methane, t_air = 1e6 * series["methane"]["ch4_density"], series["methane"]["t_air"]
    dry = methane / 2000
    vapour = dry * series["irga"]["h2o_dry"] / 1000
    w_methane, w_vapour, w_t = np.cov([series["sonic"]["w"], methane, vapour, t_air])[0, 1:]
    water = 1.45 * 2000 * w_vapour
    heat = 1.3 * (1 + vapour.mean() / dry.mean()) * methane.mean() * w_t / t_air.mean()
    assert row["FCH4"] == pytest.approx(0.95 * (w_methane + water + heat), rel=0.02)


def test_multiplier_a_also_corrects_the_mean_and_the_storage(tmp_path):
    series = no_emission()
    series["methane"]["ch4_density"] *= np.linspace(0.95, 1.05, 18_000) / 0.9
    row = row_of(series, write_station(tmp_path, LI7700 + "spectroscopy={a=0.9,b=1,c=1}"))
    assert row["CH4_MIXING_RATIO"] == pytest.approx(2000, rel=0.002)
    assert row["SCH4"] == pytest.approx(200 / 1800 * 3 * 40.7, rel=0.02)


def test_it_stays_with_the_analytic_correction_and_that_is_no_fallback(tmp_path):
    """Nemitz et al. 2018, appendix."""
    series = {name: each for name, each in no_emission().items() if name != "irga"}
    station = write_station(tmp_path, LI7700)
    statistics = measure(period_of(series), station)
    fitted = {topic(statistics, statistics.gases[0], station): Spectral(power_response_s=0.4)}
    row = make_row(statistics, gather(lambda: [statistics], station, Learned(trace=fitted)))
    assert (row["FCH4_SCF_METHOD"], row["CH4_RESPONSE_SOURCE"]) == ("analytic", "stated")
    assert "spectral" not in row["FALLBACKS"]


def test_multipliers_from_a_table(tmp_path):
    (tmp_path / "li7700.csv").write_text(TABLE)
    row = row_of(
        no_emission(), write_station(tmp_path, LI7700 + 'spectroscopy.table = "li7700.csv"')
    )
    water = 0.012 / 1.012
    t, p = row["TA"], 100 * (1 + 0.455 * water)
    expected = [
        0.9 + t / 1000 + p / 2000,
        1 + (1 - 1.46 * water) * (0.2 + p / 500),
        1 + (1 - water) * (0.3 - t / 1000),
    ]
    assert [row[f"CH4_{each}"] for each in "ABC"] == pytest.approx(expected, abs=1e-4)
    assert "spectroscopy" not in row["FCH4_FLAGS"]


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (None, "has no spectroscopic multipliers"),
        ("", "No such file"),
        (TABLE.rsplit("30,90", 1)[0], "one full row for each pair"),
        (TABLE.replace("kappa", "a"), "no column kappa"),
        (TABLE.replace(",110,", ",1100,").replace(",90,", ",900,"), "It needs °C and kPa"),
    ],
)
def test_without_multipliers_it_warns_and_flags(tmp_path, table, warning):
    if table:
        (tmp_path / "k.csv").write_text(table)
    station = write_station(tmp_path, LI7700 + 'spectroscopy.table = "k.csv"' * (table is not None))
    assert warning in " ".join(measure(period_of(no_emission()), station).notes)
    row = row_of(no_emission(), station)
    assert math.isfinite(row["FCH4"])
    assert "spectroscopy:2" in row["FCH4_FLAGS"]


def test_a_weak_signal_is_screened_out(tmp_path):
    series = no_emission()
    series["methane"]["signal_strength"] = np.where(np.arange(18_000) < 3000, 19.0, 21.0)
    row = row_of(series, write_station(tmp_path, LI7700))
    assert row["CH4_SAMPLES"] == pytest.approx(15_000, abs=2)
