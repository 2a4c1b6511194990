import csv
import math

import numpy as np
import pytest
from scipy import signal

from tests.support.chain import START_NS, period_of, row_of, rows_of
from towerd.core import calibration
from towerd.core.errors import InputError
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.rawfile import DataFlag
from towerd.processing.measure import measure
from towerd.processing.period import OwnSamples, Period
from towerd.processing.results import write_fluxes
from towerd.processing.statistics import decode, encode
from towerd.processing.trace.budget import mean_budgets, write_budgets
from towerd.processing.trace.page import write_page


def dry_mol_m3(row):
    return 1000 * row["PA"] / (8.314 * (row["TA"] + 273.15))


def test_without_a_flux_all_three_errors_are_the_noise_s(air, station_with):
    row = row_of(air(0), station_with("response_time_s = 0.3"))
    expected = 0.3 * 0.4 / math.sqrt(18_000) * dry_mol_m3(row) * row["FN2O_SCF"]
    assert row["FN2O_SCF"] > 1.2
    assert row["N2O_NOISE"] == pytest.approx(0.3, rel=0.03)
    assert row["FN2O_RANDUNC_NOISE"] == pytest.approx(expected, rel=0.04)
    assert row["FN2O_RANDUNC"] == pytest.approx(expected, rel=0.1)
    assert row["FN2O_RANDUNC_WIENHOLD"] == pytest.approx(expected, rel=0.15)
    assert row["FN2O_LOD"] == pytest.approx(3 * expected, rel=0.1)


def test_noise_comes_from_the_analyser_s_own_samples(air, station_with):
    """The grid has four times its rate, and under the valve it was far noisier."""
    series, random = air(0), np.random.default_rng(1)
    own = random.normal(0, 0.6, 4500)
    own[1000:1500] *= 5
    series["qcl"]["n2o_dry"] = 335 + signal.resample_poly(own, 4, 1)
    flags = np.zeros(18_000, np.uint8)
    flags[3900:6100] = max(DataFlag)
    samples = OwnSamples(START_NS + np.arange(4500) * 400_000_000, {"n2o": (335 + own) * 0.98})
    row = row_of(series, station_with(), own_samples={"qcl": samples}, data_flags={"qcl": flags})
    assert row["N2O_NOISE"] == pytest.approx(0.6 * 2, rel=0.05)  # as it would be at 10 Hz
    assert row["FN2O_RANDUNC_NOISE"] == pytest.approx(row["FN2O_RANDUNC"], rel=0.12)
    assert "noise:1" in row["FN2O_FLAGS"]


@pytest.mark.parametrize(
    ("covariance", "proxy", "settings", "below", "judge"),
    [
        (0.0, "co2", "", 1, "co2"),
        (0.0, None, "", 1, "heat"),
        (0.005, "co2", "", 0, "co2"),  # above its limit, but under 0.5 nmol/m²/s
        (0.05, "co2", "", 0, "own"),
        (0.05, "co2", '[processing.trace]\nstationarity = "co2"', 0, "co2"),
    ],
)
def test_small_fluxes_stay_and_borrow_their_stationarity(
    air, station_with, covariance, proxy, settings, below, judge
):
    series = air(covariance, proxy=proxy)
    drift = np.linspace(-1, 1, 18_000)
    series["sonic"]["w"] += 0.1 * drift
    series["qcl"]["n2o_dry"] += 20 * covariance * drift
    row = row_of(series, station_with(settings))
    assert math.isfinite(row["FN2O"])
    assert (row["FN2O_BELOW_LOD"], row["FN2O_SSITC_SOURCE"]) == (below, judge)
    assert row["FN2O_STATIONARITY"] > 31 or not covariance
    assert row["FN2O_SSITC_TEST"] == (1 if judge == "own" else row["H_SSITC_TEST"])


def test_bursts_are_kept_unless_despiking_is_asked_for(air, station_with):
    series = air(0)
    series["qcl"]["n2o_dry"][[500, 900, 901]] += 40
    series["qcl"]["n2o_dry"][3000:3400] = 250  # below Nemitz's range
    kept = row_of(series, station_with())
    removed = row_of(series, station_with('gases.n2o.despiking = "median-qn"'))
    assert kept["N2O_SAMPLES"] == pytest.approx(17_600, abs=30)
    assert "limits:1" in kept["FN2O_FLAGS"]
    assert (kept["N2O_SIGMA"], removed["N2O_SIGMA"]) == pytest.approx((0.6, 0.3), abs=0.02)
    assert kept["N2O_NOISE"] == pytest.approx(0.3, rel=0.03)


def test_a_running_mean_takes_out_a_laser_s_drift(air, station_with):
    series = air(0.02)
    clean = row_of(series, station_with())
    wave = np.sin(np.arange(18_000) * 2 * np.pi / 18_000)
    series["qcl"]["n2o_dry"] += 3 * wave
    series["sonic"]["w"] += 0.02 * wave
    drifting = row_of(series, station_with())
    mended = row_of(series, station_with('gases.n2o.detrending = "running-mean"'))
    assert drifting["N2O_COV"] > 2 * clean["N2O_COV"]
    turns = 2 * np.pi * 120 / 1800  # of the wave in a time constant
    passed = (mended["N2O_COV"] - clean["N2O_COV"]) / (drifting["N2O_COV"] - clean["N2O_COV"])
    assert passed == pytest.approx(turns**2 / (1 + turns**2), abs=0.06)
    assert mended["FN2O_SCF"] / clean["FN2O_SCF"] == pytest.approx(1.025 / 1.004, abs=0.008)


def test_its_own_water_dries_a_gas_and_another_s_is_doubted(air, station_with):
    series = air(0.02, proxy="h2o")
    dry = row_of(series, station_with())
    water = series["qcl"]["h2o_dry"]
    wet = series["qcl"]["n2o_dry"] / (1 + water / 1000)
    own = row_of(series | {"qcl": {"n2o": wet, "h2o_dry": water}}, station_with())
    assert (own["FN2O"], own["FN2O_UNC_WEBB"]) == (pytest.approx(dry["FN2O"]), 0)
    lent = row_of(series | {"qcl": {"n2o": wet}, "irga": {"h2o_dry": water}}, station_with())
    term = 0.331 * lent["FH2O"]
    assert lent["FN2O"] == pytest.approx(dry["FN2O"], abs=0.2 * term)
    relative = math.hypot(0.2, lent["LE_RANDUNC"] / lent["LE"])
    assert lent["FN2O_UNC_WEBB"] == pytest.approx(relative * term, rel=0.01)


def test_calibration_scales_the_flux_and_its_errors(air, station_with):
    station = station_with()
    raw = row_of(air(0.05), station)
    for days, span in ((-3, 1.3), (4, 1.5)):
        made = {"time_ns": START_NS + days * DAY_NS, "instrument": "qcl", "gas": "n2o"}
        calibration.add(station.layout, calibration.Calibration(span=span, offset=-100, **made))
    row = row_of(air(0.05), station)
    scaled = [
        "N2O_NOISE",
        *(f"FN2O{end}" for end in ("", "_LOD", "_RANDUNC_NOISE", "_UNC_RESPONSE")),
    ]
    assert [row[name] / raw[name] for name in scaled] == pytest.approx([1.4] * 5)
    assert math.isnan(raw["FN2O_UNC_CALIBRATION"])
    assert row["FN2O_UNC_CALIBRATION"] == pytest.approx(0.1 * raw["FN2O"])
    terms = [row[f"FN2O_UNC_{term}"] for term in ("SAMPLING", "RESPONSE", "WEBB", "CALIBRATION")]
    assert row["FN2O_UNC_TOTAL"] == pytest.approx(math.hypot(*terms))


def test_the_response_term_is_what_a_slower_analyser_would_change(air, station_with):
    only_time = "\n[processing.trace]\nseparation_uncertainty_m = 0"
    row, slower = (
        row_of(air(0), station_with(f"response_time_s = {each}{only_time}")) for each in (0.2, 0.23)
    )
    assert row["FN2O_UNC_RESPONSE"] == pytest.approx(abs(slower["FN2O"] - row["FN2O"]))


def test_means_follow_kroon_s_rules():
    """Random terms fall with the root of the periods, and calibration with that of the sessions."""
    rows = [
        {"TIMESTAMP_START": f"202606{day:02}0000", "N2O_SPAN": str(1 + day // 3), "FN2O_QC": qc}
        | {"FN2O": "2", "FN2O_BELOW_LOD": "1", "FN2O_UNC_SAMPLING": "6", "FN2O_UNC_WEBB": "0"}
        | {"FN2O_UNC_RESPONSE": "3", "FN2O_UNC_CALIBRATION": "0.4", "FN2O_UNC_TOTAL": "7"}
        for day in range(3, 15)
        for qc in "0" * 36 + "2" * 12
    ]
    month, day, *_ = mean_budgets(rows, ["FN2O"])
    assert day[:5] == ["FN2O", "day", "20260603", 36, 36]
    assert list(map(float, day[5:])) == pytest.approx([2, 1, 0.5, 0, 0.4, 1.41**0.5], rel=1e-4)
    assert month[:4] == ["FN2O", "month", "202606", 432]
    assert list(map(float, month[6:10])) == pytest.approx([12**-0.5, 48**-0.5, 0, 0.2], rel=1e-4)


def test_two_analysers_of_one_gas_to_the_table_the_budget_and_the_page(air, station_with, tmp_path):
    station = station_with("[instruments.lgr]\ngases.n2o.lag_s = 4\n")
    stored = []
    for seed in range(3):
        series = air(0.05, 25, seed, proxy="ch4") | {"lgr": air(0.05, 43, seed, 0.6)["qcl"]}
        period = period_of(series, start_ns=START_NS + seed * PERIOD_NS)
        stored.append(encode(measure(period, station)))
    write_fluxes(tmp_path / "fluxes.csv", lambda: map(decode, stored), station)
    with (tmp_path / "fluxes.csv").open() as one, (tmp_path / "uncertainty.csv").open() as other:
        rows, means = list(csv.DictReader(one)), list(csv.DictReader(other))
    for row in rows:
        assert float(row["N2O_lgr_LAG"]) - float(row["N2O_LAG"]) == pytest.approx(1.8, abs=0.11)
        assert float(row["N2O_lgr_NOISE"]) > 1.8 * float(row["N2O_NOISE"])
    assert [each["FLUX"] for each in means[::2]] == ["FCH4", "FN2O", "FN2O_lgr"]
    mean = np.mean([float(row["FN2O_lgr"]) for row in rows])
    assert float(means[-1]["MEAN"]) == pytest.approx(mean, rel=1e-4)

    assert write_page(tmp_path / "page.html", lambda: map(decode, stored[:1]), station)
    page = (tmp_path / "page.html").read_text()
    assert all(title in page for title in ("CH4 of qcl", "N2O of qcl", "N2O of lgr"))
    assert page.count("<img") == 9


def test_an_old_budget_goes_but_a_file_of_the_user_s_stays(tmp_path):
    fluxes, budget = tmp_path / "fluxes.csv", tmp_path / "uncertainty.csv"
    fluxes.write_text("TIMESTAMP_START,FC\n")
    budget.write_text("mine\n")
    write_budgets(fluxes)
    assert budget.read_text() == "mine\n"
    terms = "UNC_SAMPLING,UNC_RESPONSE,UNC_WEBB,UNC_CALIBRATION,UNC_TOTAL"
    budget.write_text(f"FLUX,INTERVAL,TIMESTAMP,PERIODS,BELOW_LOD,MEAN,{terms}\n")
    write_budgets(fluxes)
    assert not budget.exists()


def test_which_gases_are_treated_is_a_setting(air, station_with):
    row = row_of(air(0, proxy="co2"), station_with('[processing.trace]\ngases = ["co2"]'))
    assert (row["CO2_LAG_SOURCE"], row["FC_BELOW_LOD"]) == ("prewhitening", 0)
    assert "FN2O_LOD" not in row


@pytest.mark.parametrize("trouble", ["stuck", "no temperature", "half missing", "short"])
def test_an_ailing_period_still_gives_its_row(air, station_with, trouble):
    series, end_ns = air(0.05), START_NS + PERIOD_NS
    if trouble == "stuck":
        series["qcl"]["n2o_dry"][:] = 335.0
    elif trouble == "no temperature":
        series["sonic"]["t_air"] = series["sonic"].pop("t_sonic")
    elif trouble == "half missing":
        series["qcl"]["n2o_dry"][:9000] = np.nan
    else:
        series = {name: {key: x[:3000] for key, x in own.items()} for name, own in series.items()}
        end_ns = START_NS + PERIOD_NS // 6
    period = Period(start_ns=START_NS, end_ns=end_ns, rate_hz=10, series=series)
    for settings in ("", "[processing.trace]\nbootstrap = true"):
        [row] = rows_of([period], station_with(settings))
        if trouble == "stuck":
            assert (row["FN2O_QC"], row["N2O_LAG_SOURCE"]) == (2, "tube")
        else:
            assert row["N2O_COV"] == pytest.approx(0.05, rel=0.25)


def test_settings_that_contradict_are_refused(station_with):
    with pytest.raises(InputError, match=r"processing\.trace\.bootstrap has no use"):
        station_with('[processing.trace]\nlag = "nemitz"\nbootstrap = true')
    with pytest.raises(InputError, match=r"spectroscopy\.c is missing"):
        station_with("spectroscopy = { a = 1, b = 1.4 }")
