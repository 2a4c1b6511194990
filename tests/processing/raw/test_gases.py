"""One air, as each kind of analyser would report it, must give one flux."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support import write_station
from tests.support.chain import TOWER, period_of, row_of, rows_of, wavy_air

PLAIN = '[processing]\nlow_pass = "none"\nhigh_pass = false\n'
GAS_CONSTANT = 8.314462
POLYNOMIAL = (136.0, 9_600.0, 2.6e7, -6.0e9, 9.0e11)  # of the size of a CO2 calibration sheet's


@pytest.fixture
def air():
    return wavy_air(lag=0)


def moist_share(air):
    return 1 / (1 + air["irga"]["h2o_dry"] / 1000)


def fluxes(row):
    return {name: row[name] for name in ("FC", "LE", "H", "CO2_MIXING_RATIO")}


def test_wet_mole_fractions_and_cell_densities_are_made_dry(air, tmp_path):
    station = write_station(tmp_path, TOWER + PLAIN)
    expected = fluxes(row_of(air, station))
    wet = {gas: air["irga"][f"{gas}_dry"] * moist_share(air) for gas in ("co2", "h2o")}
    cell = {"t_cell": 298 + 0.1 * air["sonic"]["w"], "p_cell": 96 - 0.02 * air["sonic"]["w"]}
    mol_m3 = 1000 * cell["p_cell"] / GAS_CONSTANT / cell["t_cell"]
    dense = {"co2_density": wet["co2"] * mol_m3 / 1000, "h2o_density": wet["h2o"] * mol_m3}
    for reported in (wet, dense | cell):
        row = row_of(air | {"irga": reported}, station)
        assert fluxes(row) == pytest.approx(expected, rel=1e-4)
        assert row["CO2_FORM"] == "dry"


def test_an_open_path_gets_the_webb_terms(air, tmp_path):
    dry = row_of(air, write_station(tmp_path, TOWER + PLAIN))
    t_air = air["sonic"]["t_sonic"] / (1 + 0.32 * (1 - moist_share(air)))
    dry_mol_m3 = 1000 * dry["PA"] / GAS_CONSTANT / t_air * moist_share(air)
    densities = {
        "co2_density": air["irga"]["co2_dry"] * dry_mol_m3 / 1000,
        "h2o_density": air["irga"]["h2o_dry"] * dry_mol_m3,
    }
    station = write_station(tmp_path, TOWER.replace("li7200", "li7500") + PLAIN)
    row = row_of(air | {"irga": densities}, station)
    assert abs(row["FC_UNCORR"] / dry["FC"]) > 1.5
    assert fluxes(row) == pytest.approx(fluxes(dry), rel=0.003)
    assert row["H"] / row["AIR_DENSITY"] / row["AIR_CP"] == pytest.approx(
        np.cov(air["sonic"]["w"], t_air)[0, 1], rel=0.005
    )


def test_a_wet_gas_without_its_own_water_borrows_anothers_and_is_flagged(air, tmp_path):
    station = write_station(tmp_path, TOWER + "[instruments.laser]\n" + PLAIN)
    laser = {"laser": {"co2": air["irga"]["co2_dry"] * moist_share(air)}}
    row = row_of(air | laser, station)
    assert row["FC_laser"] == pytest.approx(row["FC"], rel=0.002)
    assert (row["FC_laser_FLAGS"], row["FC_FLAGS"]) == ("density:1", "")
    assert row_of({"sonic": air["sonic"]} | laser, station)["FC_FLAGS"] == "density:2"


def test_slow_meteorology_comes_before_the_sonic_and_the_altitude(air, tmp_path):
    station = write_station(tmp_path, TOWER + "[instruments.met]\n")
    assert row_of(air, station)["AIR_SOURCES"] == "sonic altitude irga"
    met = {"t_air": 293.15, "p_air": 101.325, "rh": 50.0}
    row = row_of(air | {"met": {name: np.full(18_000, x) for name, x in met.items()}}, station)
    assert row["AIR_SOURCES"] == "met met met"
    assert (row["TA"], row["PA"], row["RH"]) == pytest.approx((20, 101.325, 50))
    assert row["AIR_DENSITY"] == pytest.approx(1.1988, abs=5e-4)  # tables of moist air
    assert row["VPD"] == pytest.approx(23.39 / 2, rel=0.003)


def test_the_yearly_run_takes_out_the_drift_of_a_dirty_cell(air, tmp_path):
    cell = {"t_cell": np.full(18_000, 298.0), "p_cell": np.full(18_000, 96.0)}
    to_density = 96 / GAS_CONSTANT / 298
    scaled = np.linspace(0, 0.002, 20_001)
    curve = np.polyval([*POLYNOMIAL[::-1], 0], scaled)

    def read_through_dirt(fraction, dirt):
        absorbed = 96 * np.interp(fraction * to_density / 96, curve, scaled)
        absorbed = 1 - (1 - absorbed) * (1 - dirt)
        return 96 * np.interp(absorbed / 96, scaled, curve) / to_density

    dirt = brentq(lambda dirt: read_through_dirt(0.0, dirt) - 30, 0, 0.1)
    wet = read_through_dirt(air["irga"]["co2_dry"] * moist_share(air), dirt / 2)
    drifted = air | {"irga": air["irga"] | cell | {"co2_dry": wet / moist_share(air)}}
    station = write_station(
        tmp_path,
        f"""{TOWER}
        drift.co2.polynomial = {list(POLYNOMIAL)}
        drift.co2.checks = [
            {{ date = 2026-05-11T00:15:00, reading = 0 }},
            {{ date = 2026-07-10T00:15:00, reading = 30 }},
        ]
        """,
    )
    true, untreated = row_of(air, station), row_of(drifted, station)
    (yearly,) = rows_of([period_of(drifted)], station, yearly=True)
    assert untreated["CO2_MIXING_RATIO"] > true["CO2_MIXING_RATIO"] + 20
    assert untreated["FC"] != pytest.approx(true["FC"], rel=0.01)
    assert fluxes(yearly) == pytest.approx(fluxes(true), rel=2e-4)
