"""`towerd post`, from a table to its files."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support import write_station
from tests.support.half_hours import QUICK, made_up, with_gaps
from towerd.cli.main import main

SETTINGS = """
[post.ustar]
bootstrap_samples = 20
[post.fluxes.FN2O]
candidates = ["running-mean", "linear"]
[post.footprint]
height_m = 3
field = "field.geojson"
min_field_share = 0.5
[[post.management]]
date = 2025-09-10
event = "<b>slurry</b>"
"""
WEST = [[-3.22, 55.86], [-3.21, 55.86], [-3.21, 55.88], [-3.22, 55.88], [-3.22, 55.86]]


def post(folder, table="table.csv", out="out"):
    paths = [folder / table, "--station", folder / "station.toml", "--out", folder / out]
    return main(["post", *map(str, paths)])


def read(path):
    return pd.read_csv(path, na_values=-9999)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("post")
    table = made_up(45, "2025-09-01")[0].assign(MO_LENGTH=-50, V_SIGMA=0.6, NOTE="a, b")
    table["WS"], table["WD"] = 9 * table.USTAR, np.where(table.index % 200 < 20, 90, 250)
    table["NEE"] = with_gaps(table.NEE + 0.123456789)
    table["FN2O"] = with_gaps(2 + np.sin(table.index / 40), seed=1)
    table.drop(index=[30, 31]).to_csv(folder / "table.csv", index=False, float_format="%.12g")
    (folder / "field.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [WEST]}))
    write_station(folder, SETTINGS)
    assert post(folder) == 0
    return folder


def test_the_inputs_rows_are_kept_and_no_measured_value_is_altered(folder):
    given, filled = read(folder / "table.csv"), read(folder / "out/filled.csv")
    kept = filled.drop(index=[30, 31]).reset_index()[given.columns]
    pd.testing.assert_frame_equal(kept, given, check_dtype=False, check_exact=True)
    for name in ("NEE", "FN2O"):
        measured = filled[f"{name}_F_QC"] == 0
        assert measured.equals(filled[name].notna() & filled[f"{name}_REJECTED"].isna())
        assert filled[f"{name}_F"][measured].equals(filled[name][measured])
        assert filled[f"{name}_F"].notna().all()


def test_wind_from_beyond_the_field_is_set_aside(folder):
    filled = read(folder / "out/filled.csv").dropna(subset="FN2O")
    assert (filled.FN2O_REJECTED == "footprint").equals(filled.WD == 90)


def test_days_months_and_the_year_are_the_sums_of_the_filled_series(folder):
    total = read(folder / "out/filled.csv").NEE_F.sum() * 1800 * 12.011e-6
    for name in ("daily", "monthly", "annual"):
        sums = read(folder / f"out/{name}.csv").query("VARIABLE == 'NEE'")
        assert sums.SUM.sum() == pytest.approx(total, rel=1e-4)
    assert (sums[["UNC_RANDOM", "UNC_USTAR", "UNC_GAP_FILLING"]] > 0).all(axis=None)


def test_the_report_stands_alone_and_says_what_was_chosen_and_why(folder):
    page = (folder / "out/report.html").read_text()
    assert page.count('src="') == page.count('src="data:image/png') == 6
    assert "filled by linear: its RMSE on artificial gaps is the lowest" in page
    assert "against the ICOS threshold of 0.5" in page
    assert "&lt;b&gt;slurry" in page
    assert read(folder / "out/scores.csv").query("CHOSEN == 1").METHOD.tolist() == ["mds", "linear"]


def test_the_climatology_lies_upwind(folder):
    features = json.loads((folder / "out/footprint.geojson").read_text())["features"]
    longitude, latitude = np.mean(features[0]["geometry"]["coordinates"][0][0], axis=0)
    assert longitude < -3.21
    assert latitude < 55.87
    assert (folder / "out/footprint.png").read_bytes().startswith(b"\x89PNG")


def test_its_own_output_can_be_read_again_but_is_never_overwritten(tmp_path, capsys):
    made_up(3)[0].assign(NEE_F=7).to_csv(tmp_path / "filled.csv", index=False)
    write_station(tmp_path, QUICK)
    assert post(tmp_path, "filled.csv", ".") == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert post(tmp_path, "filled.csv") == 0
    assert set(read(tmp_path / "out/filled.csv").NEE_F_INPUT) == {7}
    assert "2025 NEE: " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="NEE"), "no values of NEE"),
        (lambda table: table[:20], "NEE has 20 usable values"),
        (lambda table: table.assign(NEE=1000 * table.NEE), "too large for µmol"),
    ],
)
def test_a_table_that_gives_no_budget_is_refused(tmp_path, capsys, change, message):
    change(made_up(2)[0]).to_csv(tmp_path / "table.csv", index=False)
    write_station(tmp_path, QUICK)
    assert post(tmp_path) == 2
    assert message in capsys.readouterr().err
