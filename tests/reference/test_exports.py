"""Exports against EddyPro's real headers and its results for the same raw files."""

import csv

import pytest

from tests.support import PROJECT
from towerd.cli.main import main

NAME = "mackenzie_ghg_li7700"  # it has every kind of gas: dry, and a density in other units
STATION = f"--station={PROJECT}/tests/reference/{NAME}.toml"
OTHER_METHODS = ("rand_err_", "x_", "(z-d)/L")


def rows_of(path):
    return list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))


def exported(folder, layout):
    assert main(["export", layout, str(folder), f"--out={folder}/{layout}.csv"]) == 0
    return rows_of(folder / f"{layout}.csv")


@pytest.fixture(scope="module")
def results(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    assert main(["process", f"{shared_data}/raw/{NAME}/raw", STATION, f"--out={folder}"]) == 0
    return folder


def test_the_full_output_has_eddypros_header(shared_data, results):
    real = rows_of(shared_data / "formats/full_output_header_v7.0.9.csv")[:3]
    fixed = real[0].index("custom_variables")
    assert exported(results, "eddypro")[:3] == [row[:fixed] for row in real]


def test_the_fluxnet_columns_are_eddypros_in_its_order(shared_data, results):
    real = rows_of(shared_data / "formats/fluxnet_header_v7.0.9.csv")[0]
    names = exported(results, "fluxnet")[0]
    assert names == [name for name in real if name in names]


@pytest.mark.parametrize("name", ["de-hoh_icos_li7200", NAME])
def test_the_full_output_is_in_eddypros_units(shared_data, tmp_path, name):
    """Wide bounds: this is about names, units and signs. The fluxes have closer tests."""
    folder = shared_data / "raw" / name
    main(["process", f"{folder}/raw", STATION.replace(NAME, name), f"--out={tmp_path}"])
    _, columns, _, values = exported(tmp_path, "eddypro")
    header, *variants = rows_of(folder / "expected.csv")
    theirs = dict(zip(header, next(row for row in variants if row[0] == "B"), strict=True))
    pairs = {
        column: (float(value), float(theirs[column]))
        for column, value in zip(columns[1:], values[1:], strict=True)
        if column in theirs and "-9999" not in (value, theirs[column])
    }
    assert len(pairs) >= 60
    for column, (ours, expected) in pairs.items():
        if column.startswith(OTHER_METHODS) or column == "L":
            assert 0.1 < ours / expected < 10, column
        elif not column.endswith("_spikes"):
            unsigned = abs(ours) if column.endswith("Tau") else ours  # as before version 7
            assert unsigned == pytest.approx(expected, rel=0.1), column


def test_icos_files_give_the_fluxes_of_their_source(shared_data, results, tmp_path):
    main(["export", "icos", f"{shared_data}/raw/{NAME}/raw", STATION, f"--out={tmp_path}/icos"])
    assert main(["process", f"{tmp_path}/icos", STATION, f"--out={tmp_path}"]) == 0
    before, after = (
        dict(zip(*rows_of(f / "fluxes.csv"), strict=True)) for f in (results, tmp_path)
    )
    for name in ("TIMESTAMP_END", "H", "LE", "FC", "FCH4", "USTAR"):
        assert float(after[name]) == pytest.approx(float(before[name]), rel=1e-3 * (name[0] != "T"))
