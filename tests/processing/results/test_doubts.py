"""A flux that leans on bad data must say so."""

import math

import numpy as np
import pytest

from tests.support import write_station
from tests.support.chain import START_NS, TOWER, period_of, row_of, rows_of, wavy_air
from towerd.core.periods import PERIOD_NS
from towerd.daemon.virtual import record
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries
from towerd.processing import api, fluxes
from towerd.processing.measure import measure

SONIC = '[instruments.sonic]\ndriver = "gill-hs"\nport = "sonic"\nrate_hz = 10\nheight_m = 2.5\n'
LASER = "[instruments.laser]\n"


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, TOWER + LASER)


def in_turn(*series):
    return [period_of(each, start_ns=START_NS + n * PERIOD_NS) for n, each in enumerate(series)]


def frozen(values):
    return np.full(len(values), values.mean())


@pytest.mark.parametrize(
    ("instrument", "variable"), [("sonic", "t_sonic"), ("irga", "h2o_density")]
)
def test_webb_terms_from_a_frozen_series(instrument, variable, tmp_path):
    station, air = write_station(tmp_path, TOWER.replace("li7200", "li7500")), wavy_air()
    air["irga"] = {
        "co2_density": air["irga"]["co2_dry"] / 25,
        "h2o_density": air["irga"]["h2o_dry"] * 40,
    }
    assert row_of(air, station)["FC_FLAGS"] == ""
    air[instrument][variable] = frozen(air[instrument][variable])
    assert "density:2" in row_of(air, station)["FC_FLAGS"]


def test_a_gas_dried_with_frozen_or_scarce_water(station):
    air = wavy_air()
    air["irga"] = {"co2": air["irga"]["co2_dry"], "h2o": frozen(air["irga"]["h2o_dry"])}
    assert row_of(air, station)["FC_FLAGS"] == "density:2"
    air["irga"]["h2o"][4000:] = np.nan
    row = row_of(air, station)
    assert (row["CO2_FORM"], row["FC_FLAGS"]) == ("wet", "density:2")
    assert "irga gives no flux of h2o" in measure(period_of(air), station).notes[0]


def test_heat_corrected_with_wild_water(tmp_path):
    station = write_station(tmp_path, TOWER + '[processing]\nscreening = "flag"')
    air = wavy_air()
    air["irga"]["h2o_dry"] += np.where(air["sonic"]["w"] > 0.6, 30, 0)
    assert row_of(air, station)["H_FLAGS"] == "humidity:2"


@pytest.mark.parametrize(("rate_hz", "is_slow"), [(2, True), (5, False)])
def test_a_slow_analyser_on_the_tower(tmp_path, recwarn, rate_hz, is_slow):
    """The station file does not give the rate, and the aligned series no longer shows it."""
    irga = '[instruments.irga]\ndriver = "li7200"\nport = "irga"\n'
    text = f"{SONIC}{irga}[sim.instruments.irga]\nrate_hz = {rate_hz}\n"
    tower = Tower(write_station(tmp_path, text), START_NS)
    sent = {
        name: deliveries(tower, name, START_NS, START_NS + PERIOD_NS // 2)
        for name in ("sonic", "irga")
    }
    row = api.fluxes(sorted(set(record(tower.station, sent)))).iloc[0]
    assert ["rate:1" in str(row[f"{flux}_FLAGS"]) for flux in ("FC", "H")] == [is_slow, False]
    assert any("new values at only about 2 Hz" in str(w.message) for w in recwarn) == is_slow


def test_a_slow_analyser_in_another_loggers_file(station):
    statistics = measure(period_of(wavy_air(), gas_rates_hz={"irga": 1.0}), station)
    assert [gas.quality.flags for gas in statistics.gases] == [{"rate": 1}] * 2
    assert ["irga gives new values at only about 1 Hz" in note for note in statistics.notes] == [
        True
    ]


def test_a_thermometer_far_from_the_sonic_is_not_believed(station):
    air = wavy_air() | {"laser": {"t_air": np.full(18_000, 233.15)}}
    assert row_of(air, station)["H"] == row_of(wavy_air(), station)["H"]
    assert "air temperature of laser" in measure(period_of(air), station).notes[0]


@pytest.mark.parametrize(("rh", "disagrees"), [(35, True), (45, False), (60, False), (70, True)])
def test_water_vapour_is_checked_against_a_hygrometer(station, rh, disagrees):
    """12 mmol/mol at 20 °C and 99 kPa is 50 % of saturation, which is 2.34 kPa."""
    weather = {"t_air": np.full(18_000, 293.15), "rh": np.full(18_000, float(rh))}
    notes = measure(period_of(wavy_air() | {"laser": weather}), station).notes
    assert any("water vapour of irga is over 20% from" in note for note in notes) == disagrees


def test_a_lag_that_has_left_its_learned_window_is_followed(tmp_path):
    station = write_station(tmp_path, TOWER + "[processing]\nlearning_days = 0.25")
    *usual, clogged = rows_of(in_turn(*[wavy_air()] * 12, wavy_air(lag=6)), station)
    assert (usual[0]["CO2_LAG"], usual[0]["CO2_LAG_SOURCE"]) == (0.3, "optimisation")
    assert (clogged["CO2_LAG"], clogged["CO2_LAG_SOURCE"]) == (0.6, "maximisation")
    assert "lag" in clogged["FALLBACKS"]


def test_a_long_tube_without_a_flow_gets_the_wide_window(tmp_path):
    station = write_station(tmp_path, TOWER + "inlet.tube_length_m = 30")
    assert row_of(wavy_air(lag=40), station)["CO2_LAG"] == 4


def test_an_analyser_is_the_main_one_from_its_first_period_and_keeps_its_own_storage(station):
    air = wavy_air()
    laser = {"sonic": air["sonic"], "laser": {"co2_dry": air["irga"]["co2_dry"] + 15}}
    found = rows_of(in_turn(laser, air | laser, laser, air | laser), station)
    assert [row.get("FC_INSTRUMENT") for row in found] == ["laser", "irga", None, "irga"]
    assert math.isnan(found[2]["FC"])
    assert [row["SC"] for row in found] == pytest.approx([0] * 4, abs=0.02)


def test_a_fault_in_one_period_costs_only_its_row(station, monkeypatch, caplog):
    compute = fluxes.compute

    def failing(statistics, *more):
        if statistics.start_ns == START_NS:
            raise ZeroDivisionError
        return compute(statistics, *more)

    monkeypatch.setattr(fluxes, "compute", failing)
    (row,) = rows_of(in_turn(wavy_air(), wavy_air()), station)
    assert row["TIMESTAMP_END"] == "202606100100"
    assert "failed on the period to 2026-06-10T00:30:00Z" in caplog.text
