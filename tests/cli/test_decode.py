import codecs
import gzip
import io
import zipfile

import pytest

from tests.support import run_towerd, write_station
from tests.support.decoding import hs_binary, tab_row
from towerd.cli.main import main

TOA5 = (
    '"TOA5","hut"\r\n"TIMESTAMP","RECORD","Box"\r\n"TS","RN","°C"\r\n"","","Avg"\r\n'
    '"2026-05-01 12:00:00",1,21.5\r\n'
)
LGR_ROW = "  %s 11:55:30.411, 2.0e+00, 3\n"
LGR = "VC:904M SN:1\nTime, [CH4]_ppm, Fit_Flag\n" + LGR_ROW % "04/10/2021"


@pytest.fixture
def decode(tmp_path, capsys):
    def run(driver, data, *options, name="capture"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        status = main(["decode", driver, str(tmp_path / name), *map(str, options)])
        return status, *capsys.readouterr()

    return run


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("notes.pdf", "")
        archive.writestr("day/table.dat", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TOA5.encode(),
        TOA5.encode("utf-16"),
        TOA5.encode("cp1252"),
        TOA5.replace("\r\n", "\r"),
        TOA5.replace('"', "") + "\n\n\0\0\0",
        gzip.compress(TOA5.encode(), mtime=0),
        zipped(TOA5),
        TOA5.replace("TIMESTAMP", "Timestamp"),
    ],
    ids=["bom", "utf-16", "cp1252", "cr", "unquoted", "gzip", "zip", "case"],
)
def test_however_a_file_was_saved(decode, data):
    status, out, _ = decode("toa5", data)
    assert (status, out) == (0, "time,RECORD,Box\n2026-05-01T12:00:00.000000,1,21.5\n")


def test_a_heading_in_another_code_page_costs_no_row(decode):
    data = b"DATAH\tCO2 (umol/mol)\tH\xf6he\tCHK\n" + tab_row("DATA", 420, 1)
    assert decode("li7200", data)[1] == "co2,h_he,flags\n420,1,\n"


def test_a_loggers_table_of_gill_frames_that_a_spreadsheet_saved(decode):
    data = "Site\n\nu;v;w;t_sonic;sa_diag_type;sa_diag_val\n0,64;-0,96;0,41;293,7;2;40\n"
    assert decode("gill-hs", data)[1].splitlines()[1] == "0.64,-0.96,0.41,293.7,2,40,"


@pytest.mark.parametrize(
    ("more", "name", "options", "day"),
    [
        (LGR_ROW % "04/13/2021", "capture", [], "2021-04-10"),
        ("", "gga_2021-10-04_f0000.txt", [], "2021-10-04"),
        ("", "capture", ["--date-order=mdy"], "2021-04-10"),
    ],
)
def test_dates_are_settled_by_a_later_row_the_name_or_the_option(decode, more, name, options, day):
    _, out, _ = decode("lgr", LGR + more, *options, name=name)
    assert out.splitlines()[1] == f"{day}T11:55:30.411000,2000,3,"


@pytest.mark.parametrize(
    ("driver", "data", "options", "cause"),
    [
        ("lgr", LGR, [], "--date-order"),
        ("lgr", TOA5, [], "holds no lgr record"),
        ("toa5", TOA5.replace("2026-05-01", "01/05/2026"), [], "A spreadsheet"),
        ("toa5", TOA5.replace(",", ";"), [], "not between commas"),
        ("toa5", TOA5.replace('"hut"', '"hut"\n,,'), [], "header is not as a logger writes it"),
        ("toa5", TOA5.replace('"TIMESTAMP","RECORD"', "RECORD,TIMESTAMP"), [], "header is not"),
        ("picarro", "", [], "is empty"),
        ("toa5", zipped(TOA5)[:-30], [], "damaged or unfinished zip"),
        ("toa5", gzip.compress(TOA5.encode(), mtime=0)[:-12], [], "damaged archive"),
        ("toa5", TOA5, ["--species=n2o"], "--species does not apply"),
        ("aerodyne", "", ["--species=n2o,n2o"], 'lists "n2o" twice'),
        ("modbus", "", [], "Give --station"),
        ("picaro", "", [], "picarro"),
    ],
)
def test_bad_input_gives_its_cause_and_no_table(decode, driver, data, options, cause):
    status, out, err = decode(driver, data, *options)
    assert (status, out) == (2, "")
    assert cause in err


def test_settings_from_a_station_file(decode, tmp_path):
    section = '[instruments.m]\ndriver = "toa5"\nport = "*.dat"\nvariables.t_enclosure = "Box"'
    _, out, _ = decode("toa5", TOA5, "--station", write_station(tmp_path, section).path)
    assert out.splitlines() == ["time,t_enclosure,RECORD", "2026-05-01T12:00:00.000000,294.65,1"]


def test_binary_frames_on_standard_input(tmp_path):
    (tmp_path / "frames").write_bytes(hs_binary(2, 0x28, 123, -45, 10, 29315) * 3)
    with (tmp_path / "frames").open("rb") as frames:
        result = run_towerd("decode", "gill-hs", "-", stdin=frames)
    assert result.stdout.splitlines()[1:] == ["1.23,-0.45,0.1,293.15,2,40,"] * 3


def test_a_loggers_headings_stay_text_in_the_table_and_in_errors(tmp_path):
    path = tmp_path / "met\x1b[2J.dat"
    head = '"TOA5","hut"\n"TIMESTAMP","=1+1","a\x1b[2J"\n"TS","",""\n"","",""\n'
    path.write_text(head + '"2026-05-01 12:01:00",1,2\n')
    assert run_towerd("decode", "toa5", path).stdout.split("\n")[0] == r"time,_=1+1,a\x1b[2J"
    path.write_text(head)
    assert r"met\x1b[2J.dat holds no toa5 record" in run_towerd("decode", "toa5", path).stderr
