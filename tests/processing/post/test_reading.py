"""Tables as other programs and people write them."""

import numpy as np
import pandas as pd
import pytest

from tests.support import write_station
from tests.support.half_hours import QUICK, made_up, run_post
from towerd.cli.main import main
from towerd.core.errors import InputError
from towerd.core.periods import compact
from towerd.processing.post.reading.inputs import read_inputs
from towerd.processing.post.record import Remarks


def read(folder, *texts, joined=(), settings=""):
    paths = [folder / f"{number}.csv" for number in range(len(texts) + len(joined))]
    for path, text in zip(paths, [*texts, *joined], strict=True):
        path.write_text(text)
    remarks, station = Remarks(), write_station(folder, settings)
    return read_inputs(paths[: len(texts)], paths[len(texts) :], station, remarks), remarks


def rows(header, *lines, clock=("202506010030", "202506010100", "202506010130")):
    lines = lines * len(clock) if len(lines) == 1 else lines
    return "\n".join([header, *(f"{t},{line}" for t, line in zip(clock, lines, strict=True)), ""])


def firsts(inputs):
    return {name: values[0] for name, values in inputs.values.items()}


def under(header, cells):
    """Rows for the names in a header's line, with -9999 where `cells` has nothing."""
    names = header.split(",")
    return "".join(",".join(str(row.get(name, -9999)) for name in names) + "\n" for row in cells)


@pytest.mark.parametrize("version", ["6.2.2", "7.0.9"])
def test_eddypros_full_output(shared_data, tmp_path, version):
    head = (shared_data / f"formats/full_output_header_v{version}.csv").read_text().splitlines()
    values = {"co2_flux": -5, "qc_co2_flux": 1, "co2_strg": 0.5, "ch4_flux": 0.02, "u*": 0.3}
    values |= {"air_temperature": 293.15, "VPD": 800, "air_pressure": 99000, "L": -40, "H": 90}
    cells = [{"filename": "a.ghg", "date": "2025-06-01", "time": t} for t in ("00:30", "01:00")]
    inputs, remarks = read(
        tmp_path, "\n".join(head) + "\n" + under(head[1], [row | values for row in cells])
    )
    assert compact(inputs.grid.first_end_ns) == "202506010030"
    assert firsts(inputs) == pytest.approx(
        {"FC": -5, "FC_QC": 1, "SC": 0.5, "FCH4": 20, "USTAR": 0.3, "H": 90}
        | {"TA": 20, "VPD": 8, "PA": 99, "MO_LENGTH": -40}
    )
    assert not remarks.warnings


def test_eddypros_fluxnet_output(shared_data, tmp_path):
    head = (shared_data / "formats/fluxnet_header_v7.0.9.csv").read_text().strip()
    values = {"FC": -5, "FC_SSITC_TEST": 2, "SC_SINGLE": 1, "FCH4": 20, "TA_EP": 9, "VPD_EP": 3}
    cells = [{"TIMESTAMP_END": end, "FC_RANDUNC_HF": 4} for end in (202506010030, 202506010100)]
    inputs, _ = read(tmp_path, head + "\n" + under(head, [row | values for row in cells]))
    expected = {"FC": -5, "FC_QC": 2, "FC_RANDUNC": 4, "SC": 1, "FCH4": 20, "TA": 9, "VPD": 3}
    assert firsts(inputs) == expected


def test_towerds_own_fluxes(shared_data, tmp_path):
    archives = sorted((shared_data / "raw/de-geb_ghg_li7200/raw").glob("*.ghg"))[:2]
    assert main(["process", *map(str, archives), "--out", str(tmp_path), "--jobs", "1"]) == 0
    inputs, remarks = read(tmp_path, (tmp_path / "fluxes.csv").read_text())
    wanted = "NEE NEE_QC FC FC_QC FC_RANDUNC SC H LE TA VPD PA USTAR WS WD MO_LENGTH V_SIGMA"
    assert set(wanted.split()) <= set(inputs.values)
    assert not remarks.warnings


def test_fluxnets_filled_values_are_not_taken_for_measurements(tmp_path):
    text = rows("TIMESTAMP_START,NEE_VUT_REF,NEE_VUT_REF_QC,TA_F", "1,0,9", "2,1,9", "3,0,9")
    inputs, _ = read(tmp_path, text)
    np.testing.assert_array_equal(inputs.values["NEE"], [1, np.nan, 3])
    assert compact(inputs.grid.first_end_ns) == "202506010100"


def test_ameriflux_positions_and_depths(tmp_path):
    header = "# Site: XX-Tst\nTIMESTAMP_END,FC_1_1_1,FCH4_PI_F,TA_PI_F,TS_1_1_1,TS_1_2_1"
    inputs, _ = read(tmp_path, rows(header, "1,2,3,4,5"))
    assert firsts(inputs) == {"FC": 1, "TA": 3, "TS": 4, "TS_1_2_1": 5}


def test_reddyprocs_input(tmp_path):
    lines = ["Year DoY Hour NEE Rg Tair Ustar", "- - - umolm-2s-1 Wm-2 degC ms-1"]
    lines += ["1998 32 0.5 -1.2 0 7.4 0.7", "1998 32 1 -9999 0 7.5 0.5"]
    inputs, _ = read(tmp_path, "\n".join(lines).replace(" ", "\t"))
    assert compact(inputs.grid.first_end_ns) == "199802010030"
    assert firsts(inputs) == {"NEE": -1.2, "SW_IN": 0, "TA": 7.4, "USTAR": 0.7}


@pytest.mark.parametrize(
    ("column", "cell", "name", "value"),
    [
        ("FN2O [µmol m⁻² s⁻¹]", 0.002, "FN2O", 2),
        ("FN2O (ng N m-2 s-1)", 28.013, "FN2O", 1),
        ("Fc [mg/(m^2 s)]", 0.44009, "FC", 10),
        ("ch4_flux", 0.03, "FCH4", 30),
        ("VPD [kPa]", 1.2, "VPD", 12),
        ("Tair (°F)", 68, "TA", 20),
        ("TA", 283.15, "TA", 10),
        ("SWC", 0.31, "SWC", 31),
    ],
)
def test_units(tmp_path, column, cell, name, value):
    inputs, _ = read(tmp_path, rows(f"TIMESTAMP_END,{column}", cell))
    assert firsts(inputs) == {name: pytest.approx(value)}


def test_columns_can_be_named_and_ignored(tmp_path):
    settings = '[post.columns]\nFN2O = { column = "lachgas", unit = "umol/m2/s" }\nP = ""'
    inputs, _ = read(tmp_path, rows("TIMESTAMP_END,lachgas,P", "0.001,north"), settings=settings)
    assert firsts(inputs) == {"FN2O": 1}


def test_rows_may_be_unsorted_skipped_or_repeated(tmp_path):
    clock = ("202506010200", "202506010030", "202506010100", "202506010100")
    inputs, remarks = read(tmp_path, rows("TIMESTAMP_END,NEE", 4, 1, 2, 2, clock=clock))
    np.testing.assert_array_equal(inputs.values["NEE"], [1, 2, np.nan, 4])
    assert "1 repeated rows" in remarks.warnings[0]


def test_several_tables_make_one_record(tmp_path):
    later = rows("TIMESTAMP_END,NEE", 7, clock=("202506010130", "202506010200"))
    inputs, remarks = read(tmp_path, rows("TIMESTAMP_END,NEE", 1), later)
    assert inputs.values["NEE"].tolist() == [1, 1, 1, 7]
    assert "1 periods are left out" in remarks.warnings[0]


def test_joined_weather_is_averaged_summed_or_repeated_and_is_preferred(tmp_path):
    tens = [f"2025-06-01 00:{minute}0" for minute in range(1, 6)] + ["2025-06-01 01:00"]
    fine = rows("TIMESTAMP,TA,P", *(f"{n},0.1" for n in range(6)), clock=tens)
    hourly = rows("TIMESTAMP_END,SWC", 20, 30, clock=("202506010100", "202506010200"))
    inputs, _ = read(tmp_path, rows("TIMESTAMP_END,NEE,TA", "1,25"), joined=[fine, hourly])
    assert inputs.values["TA"].tolist() == [1, 4, 25]
    np.testing.assert_allclose(inputs.values["P"], [0.3, 0.3, np.nan])
    assert inputs.values["SWC"].tolist() == [20, 20, 30]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("202506010130,9", "different rows that end at 202506010130"),
        ("202506010210,9", "202506010210 is not in step"),
        ("205206010200,9", "mistyped date"),
        ("202506010200,high", r"line 5, NEE: 'high'"),
    ],
)
def test_a_bad_row_is_named(tmp_path, last, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows("TIMESTAMP_END,NEE", 1) + last + "\n")


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("FCH4 [kg/ha/d]", "", 'FCH4 is in "kg/ha/d"'),
        ("flux", '[post.columns]\nNEE = "flx"', "no column flx"),
        ("flux", '[post.columns]\nCO2 = "flux"', "post.columns.CO2 is neither"),
    ],
)
def test_a_bad_column_is_named(tmp_path, header, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows(f"TIMESTAMP_END,{header}", 1), settings=settings)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda t: t.assign(SW_IN=np.roll(t.SW_IN, 4)), "SW_IN comes 2.0 h later than the sun"),
        (lambda t: t.assign(VPD=t.VPD / 10), "VPD is very low for hPa"),
        (lambda t: t.assign(NEE=t.NEE / 1000), "NEE is very small"),
        (lambda t: t.drop(columns="SW_IN"), "There is no SW_IN"),
        (lambda t: t.assign(N2O_flux_final=1), "N2O_flux_final is not read"),
        (lambda t: t.assign(P=980), "P is not used"),
    ],
)
def test_what_looks_wrong_gets_a_warning(tmp_path, change, warning):
    (only,) = run_post(tmp_path, change(made_up(6)[0])).remarks.warnings
    assert warning in only


def test_radiation_and_deficit_are_derived_where_they_are_missing(tmp_path):
    table = made_up(2)[0].drop(columns=["SW_IN", "VPD"]).assign(TA=20, RH=50, PPFD_IN=1055)
    weather = run_post(tmp_path, table).weather.measured
    assert (weather["SW_IN"][0], weather["VPD"][0]) == pytest.approx((500, 23.39 / 2), rel=1e-3)


def test_hourly_fluxes_sum_over_their_whole_hours(tmp_path):
    table = made_up(4)[0].assign(NEE=1.0)[1::2]
    sums = run_post(tmp_path, table, QUICK).daily.SUM
    pd.testing.assert_series_equal(sums, pd.Series([86400 * 12.011e-6] * 4, name="SUM"))
