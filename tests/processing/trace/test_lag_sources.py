import numpy as np
import pytest

from tests.support.chain import START_NS, period_of, row_of, rows_of
from towerd.core import reference
from towerd.core.periods import PERIOD_NS

LARGE = 0.05  # about twenty detection limits
NO_RESPONSE = "response_time_s = 0\n"
NEMITZ = '[processing.trace]\nlag = "nemitz"\n'


def lag_of(row):
    return row["N2O_LAG_SOURCE"], row["N2O_LAG"]


def series_of(airs, every=1):
    return [period_of(x, start_ns=START_NS + n * every * PERIOD_NS) for n, x in enumerate(airs)]


def add_test(station, lag_s, hours_ago=1, **more):
    gases = {"n2o": reference.GasResult(ambient=335, lag_s=lag_s, response_s=0.3)}
    time_ns = START_NS - round(2 * hours_ago * PERIOD_NS)
    named = {"valve": "v", "analyser": "qcl", "kind": "pulse", "leading_gas": "n2o"}
    reference.add(
        station.layout, reference.Result(run=1, time_ns=time_ns, gases=gases, **named | more)
    )


@pytest.mark.parametrize("settings", ["", "[processing.trace]\nbootstrap = true"])
@pytest.mark.parametrize("covariance", [LARGE, -LARGE])
def test_a_clear_flux_shows_its_own_lag(air, station_with, settings, covariance):
    row = row_of(air(covariance), station_with(NO_RESPONSE + settings))
    assert lag_of(row) == ("prewhitening", 2.5)
    assert row["N2O_COV"] == pytest.approx(covariance, rel=0.1)
    assert "trace-lag" not in row["FALLBACKS"]


def test_the_bootstrap_finds_no_lag_in_noise(air, station_with):
    row = row_of(air(0), station_with("[processing.trace]\nbootstrap = true"))
    assert lag_of(row) == ("tube", 2.0)


@pytest.mark.parametrize("settings", ["", NEMITZ])
@pytest.mark.parametrize(
    ("proxy", "lag"),
    [("co2", ("proxy", 2.5)), ("ch4", ("proxy", 2.5)), ("h2o", ("tube", 2)), ("nh3", ("tube", 2))],
)
def test_only_an_inert_gas_is_a_proxy(air, station_with, proxy, lag, settings):
    assert lag_of(row_of(air(0, proxy=proxy), station_with(NO_RESPONSE + settings))) == lag


def test_another_analyser_s_gas_is_no_proxy(air, station_with):
    series = air(0, proxy="co2")
    series["irga"] = {"co2_dry": series["qcl"].pop("co2_dry")}
    row = row_of(series, station_with())
    assert lag_of(row) == ("tube", 2.0)
    assert "trace-lag" in row["FALLBACKS"]


@pytest.mark.parametrize("settings", ["", NEMITZ])
def test_interpolation_within_two_days(air, station_with, settings):
    airs = [air(LARGE, 24), air(0), air(LARGE, 28), air(0), air(0), air(0)]
    rows = rows_of(series_of(airs, every=40), station_with(NO_RESPONSE + settings))
    assert [lag_of(rows[n]) for n in (1, 4, 5)] == [
        ("interpolation", 2.6),
        ("interpolation", 2.8),
        ("tube", 2.0),
    ]
    assert rows[0]["N2O_LAG_SOURCE"] == ("maximisation" if settings else "prewhitening")


def test_a_flow_that_falls_overrules_interpolation(air, station_with):
    airs = [air(LARGE, 25)] * 12 + [air(0)]
    flows = [14.0] * 12 + [10.0]
    airs = [
        each | {"qcl": each["qcl"] | {"flow": np.full(18_000, flow)}}
        for each, flow in zip(airs, flows, strict=True)
    ]
    assert lag_of(rows_of(series_of(airs), station_with(NO_RESPONSE))[-1]) == ("flow", 3.5)


def test_the_tube_s_lag_follows_the_measured_flow(air, station_with):
    series = air(0)
    series["qcl"]["flow"] = np.full(18_000, 10.0)
    assert lag_of(row_of(series, station_with())) == ("tube", 3.0)


def test_the_latest_good_test_adjusted_for_wind(air, station_with):
    station = station_with("separation_north_m = 0.9\n")
    add_test(station, 1.0, hours_ago=9)
    add_test(station, 2.4, hours_ago=6, inlet_correction_s=0.1)
    add_test(station, 3.0, hours_ago=3, problems={"noisy": ""})
    add_test(station, 3.3, hours_ago=2, analyser="other")
    add_test(station, 3.6, hours_ago=-1)
    row = row_of(air(0), station)
    upwind = np.cos(np.radians(row["WD"]))
    assert abs(upwind) > 0.99
    assert lag_of(row) == ("reference-gas", pytest.approx(2.5 - 0.3 * np.sign(upwind)))
    assert (row["N2O_RESPONSE_SOURCE"], row["N2O_RESPONSE"]) == ("reference-gas", 0.3)
    assert abs(row["N2O_LAG_ADVANCE"]) < 0.01


def test_a_test_through_an_earlier_tube_does_not_count(air, station_with):
    change = "[[changes]]\ndate = 2026-06-09T23:00:00\ninstruments.qcl.inlet.tube_length_m = 60\n"
    station = station_with(change)
    add_test(station, 2.0, hours_ago=3)
    assert lag_of(row_of(air(0), station)) == ("tube", 3.0)


def test_weak_periods_are_pooled(air, station_with):
    airs = [air(0.0007, seed=seed) for seed in range(30)]
    rows = rows_of(series_of(airs), station_with(NO_RESPONSE))
    assert sum(row["N2O_LAG_SOURCE"] == "pooled" for row in rows) >= 20
    assert np.median([row["N2O_LAG"] for row in rows]) == pytest.approx(2.5, abs=0.11)


def test_a_stated_lag_comes_before_the_tube_s(air, station_with):
    assert lag_of(row_of(air(0), station_with("gases.n2o.lag_s = 2.7"))) == ("nominal", 2.7)


def test_a_lag_that_nothing_supports_is_flagged(air, station_with):
    series = air(0)
    row = row_of({"sonic": series["sonic"], "unknown": series["qcl"]}, station_with())
    assert row["N2O_LAG_SOURCE"] == "unconfirmed"
    assert "lag:2" in row["FN2O_FLAGS"]


def test_a_lag_beyond_the_window_is_flagged(air, station_with):
    add_test(station := station_with(), 6.0)
    row = row_of(air(0), station)
    assert (row["N2O_LAG_SOURCE"], row["FN2O_QC"]) == ("edge", 2)


def test_the_transfer_function_matches_the_kind_of_lag(air, station_with):
    """At z/U = 1 s the factor is 1.25 at the transport time and 1.17 at the peak."""
    station = station_with("response_time_s = 0.3\n")
    at_transport, at_peak = (row_of(air(each), station) for each in (0, LARGE))
    assert abs(at_transport["N2O_LAG_ADVANCE"]) <= 0.05
    assert at_peak["N2O_LAG_ADVANCE"] == pytest.approx(0.176, abs=0.06)
    assert at_transport["FN2O_SCF"] / at_peak["FN2O_SCF"] == pytest.approx(1.252 / 1.172, abs=0.02)


def test_plain_maximisation_on_request(air, station_with):
    for text in ('[processing]\nlag = "maximisation"', '[processing.trace]\nlag = "maximisation"'):
        row = row_of(air(0, proxy="co2"), station_with(text))
        assert row["N2O_LAG_SOURCE"] == "maximisation"
        assert row["N2O_LAG"] != 2.5
