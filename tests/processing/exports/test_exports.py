import csv

import numpy as np
import pytest

from tests.support import raw_files as raw
from tests.support import write_station
from tests.support.raw_files import ROWS, assert_holds, read_all
from towerd.cli.main import main

TABLE = """\
TIMESTAMP_START,TIMESTAMP_END,FC,FC_QC,FC_SSITC_TEST,CO2_MIXING_RATIO,H2O_MIXING_RATIO,FN2O,\
N2O_MIXING_RATIO,TOWERD_VERSION
202112312300,202112312330,-1.5,0,0,404,10,2.5,335,1
202201010000,202201010030,3,2,1,-9999,10,-9999,335,1
"""


@pytest.fixture
def export(tmp_path):
    def export(layout, *options, table=TABLE):
        (tmp_path / "fluxes.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        if status := main(["export", layout, str(tmp_path), f"--out={tmp_path}/x.csv", *options]):
            return status
        lines = (tmp_path / "x.csv").read_text(encoding="utf-8").splitlines()
        names, *rows = csv.reader([lines[1], *lines[3:]] if layout == "eddypro" else lines)
        return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))

    return export


@pytest.mark.parametrize("layout", ["ameriflux", "fluxnet"])
def test_absent_periods_get_a_row(export, layout):
    found = export(layout)
    assert list(found)[:2] == ["TIMESTAMP_START", "TIMESTAMP_END"]
    assert found["TIMESTAMP_END"] == ["202112312330", "202201010000", "202201010030"]
    assert (found["FC"], found["FN2O"][0]) == (["-1.5", "-9999", "3"], "2.5")
    assert found["CO2"] == ["400", "-9999", "-9999"]  # 404 in dry air with 1 % of water added


def test_eddypro_has_the_periods_end_and_n2o_as_its_fourth_gas(export):
    found = export("eddypro")
    assert (found["date"][1], found["time"][1], found["DOY"][1]) == ("2022-01-01", "00:00", "1")
    assert (found["n2o_flux"][0], found["n2o_mixing_ratio"][0]) == ("0.0025", "0.335")


def test_fluxes_whose_flag_would_be_hidden_are_pointed_out_or_left_out(export, capsys):
    export("ameriflux")
    assert "1 of the fluxes have an overall flag of 2" in capsys.readouterr().err
    assert export("ameriflux", "--max-qc=1")["FC"] == ["-1.5", "-9999", "-9999"]
    assert not capsys.readouterr().err


def test_a_table_that_a_spreadsheet_saved_again(export):
    saved = TABLE.replace(",", ";").replace(".", ",").encode("utf-16")
    assert export("fluxnet", table=saved) == export("fluxnet")


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TABLE.replace("TOWERD_", ""), "is not a fluxes.csv of towerd"),
        (TABLE + TABLE.splitlines()[1], "a period more than once"),
        (TABLE.replace("0030,", "0100,"), "periods of different lengths"),
    ],
)
def test_wrong_tables_are_refused(export, capsys, table, cause):
    assert export("eddypro", table=table) == 2
    assert cause in capsys.readouterr().err


def test_inputs_are_not_overwritten(export, tmp_path):
    assert export("eddypro", f"--out={tmp_path}/fluxes.csv") == 2
    assert (tmp_path / "fluxes.csv").read_text() == TABLE
    (path,) = raw.write_periods(tmp_path / "in", raw.air())
    assert main(["export", "icos", str(path), f"--out={path.parent}"]) == 2


def test_raw_data_come_back_from_icos_files_without_the_reference_gas(tmp_path, capsys):
    series, in_test = raw.air(2), np.arange(ROWS) < 100
    site = raw.SITE + "utc_offset_h = 1\n"
    for number, flags in enumerate([np.zeros(ROWS), 2 * in_test]):
        flagged = {"irga": flags.astype(np.uint8)}
        raw.write_hdf5(tmp_path, series, number, station=site + raw.INSTRUMENTS, flags=flagged)
    assert main(["export", "icos", f"{tmp_path}/raw", f"--out={tmp_path}/icos", "--logger=5"]) == 0
    assert "not checked against the ICOS instruction" in capsys.readouterr().out
    lines = (tmp_path / "icos/XX-Tst_EC_202106211330_L05_F01.csv").read_text().splitlines()
    assert lines[0] == "TIMESTAMP,U,V,W,T_SONIC,CO2_DRY,H2O_DRY"
    assert (lines[1][:18], lines[-1][:18]) == ("20210621130000.50,", "20210621133000.00,")
    (first, second), said = read_all(
        tmp_path / "icos", write_station(tmp_path, raw.INSTRUMENTS, site)
    )
    for gas in raw.GASES:
        series[gas][ROWS : ROWS + 100] = np.nan
    assert_holds(first, series)
    assert_holds(second, series, ROWS)
    assert not said
