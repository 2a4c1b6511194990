"""Raw text gives the numbers that were written into it, however it was saved."""

import bz2
import gzip
import io
import re
import zipfile

import numpy as np
import pytest

from tests.support import SITE, write_station
from tests.support import raw_files as raw
from tests.support.raw_files import COLUMNS, INSTRUMENTS, ROWS, assert_holds, part, read_all, stamps
from towerd.processing.inputs import text_file

AIR = raw.air(3)
ONE = part(AIR, 0, ROWS)
CLEAN = raw.text(ONE, stamps(ROWS))
HEAD, BODY = CLEAN.split("\n", 1)
NAME = "20210621_1200.csv"


@pytest.fixture
def read(tmp_path):
    def read(content, files="", name=NAME, columns=COLUMNS, site=SITE):
        station = write_station(tmp_path, f"{INSTRUMENTS}[files]\n{files}\n{columns}", site)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_all(tmp_path / name, station)

    return read


def zipped(members):
    image = io.BytesIO()
    with zipfile.ZipFile(image, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return image.getvalue()


def spelled(spelling):
    return raw.text(ONE, stamps(ROWS, spelling=spelling))


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1": ("Höhe 3 m, µmol\n" + CLEAN).encode("latin-1"),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "title rows": "Raw data of the north tower\n\n" + CLEAN,
    "blank rows": CLEAN.replace("5\n", "5\n\n,,,,,,\n", 9),
    "letter case": HEAD.swapcase() + "\n" + BODY,
    "header repeated": CLEAN.replace("\n2021-06-21 12:10:00.0", f"\n{HEAD}\n2021-06-21 12:10:00.0"),
    "newest first": "\n".join([HEAD, *reversed(BODY.splitlines()), ""]),
    "day first": spelled("%d.%m.%Y %H:%M:%S.%f"),
    "American": spelled("%m/%d/%Y %I:%M:%S.%f %p"),
    "compact": spelled("%Y%m%d%H%M%S.%f"),
    "with a zone": spelled("%Y-%m-%dT14:%M:%S.%f+02:00"),
    "date and time apart": spelled("%Y-%m-%d,%H:%M:%S.%f").replace("TIMESTAMP", "Date,Time"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 5),
    "zip": zipped({NAME: CLEAN, "__MACOSX/._a.csv": "\0\1"}),
    "zip of UTF-16": zipped({NAME: CLEAN.encode("utf-16")}),
    "zip in a zip": zipped({"inner.zip": zipped({NAME: CLEAN})}),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same(read, way):
    (period,), said = read(SAVED[way])
    assert_holds(period, ONE)
    assert (period.rate_hz, said) == (2, "")


@pytest.mark.parametrize("word", ["-9999", "NAN", '"NAN"', "", "-9999.0", "#N/A", "77.7"])
def test_missing_values(read, word):
    marked = {**ONE, "co2_dry": np.where(np.arange(ROWS) % 100 == 7, np.nan, ONE["co2_dry"])}
    (period,), said = read(raw.text(marked, stamps(ROWS)).replace("nan", word), "missing = [77.7]")
    assert_holds(period, marked)
    assert not said


def test_absent_rows_leave_a_gap_and_do_not_close_up(read):
    lines = BODY.splitlines(keepends=True)
    (period,), _ = read(HEAD + "\n" + "".join(lines[10:1000] + lines[1100:]))
    absent = np.isin(np.arange(ROWS), [*range(10), *range(1000, 1100)])
    assert_holds(period, {name: np.where(absent, np.nan, x) for name, x in ONE.items()})


def test_a_garbled_row_and_a_cut_end_cost_only_themselves(read):
    lines = BODY.splitlines(keepends=True)
    lines[500] = lines[500][:35] + "\n"
    (period,), said = read(HEAD + "\n" + "".join(lines[:3000]) + lines[3000][:40])
    lost = (np.arange(ROWS) == 500) | (np.arange(ROWS) >= 3000)
    assert_holds(period, {name: np.where(lost, np.nan, x) for name, x in ONE.items()})
    assert "line 502 has" in said


def test_stamps_decide_over_the_name(read):
    (period,), _ = read(CLEAN, name="20190101_0000.csv")
    assert_holds(period, ONE)


@pytest.mark.parametrize(("files", "hours"), [("", 5.5), ("utc_offset_h = -3", -3)])
def test_stamps_without_a_zone_are_on_the_sites_clock(read, files, hours):
    (period,), _ = read(CLEAN, files, site=SITE + "utc_offset_h = 5.5\n")
    assert period.start_ns == raw.START_NS - round(hours * 3600) * 10**9


def test_stamps_that_a_spreadsheet_cut_to_seconds_are_spread(read):
    (period,), said = read(spelled("%Y-%m-%d %H:%M:%S"))
    assert_holds(period, ONE)
    assert "2 rows share each time stamp" in said


@pytest.mark.parametrize("title", ["", "North tower, June\n\n"])
def test_toa5_gives_units_and_ends_its_samples(read, title):
    header = '"TOA5","1","CR3000"\n"TIMESTAMP",{}\n"TS",{}\n"",{}'.format(
        ",".join(ONE), '"m/s","m/s","cm/s","C","umol/mol","mmol/mol"', ",".join(['"Smp"'] * 6)
    )
    logged = {**ONE, "w": ONE["w"] * 100, "t_sonic": ONE["t_sonic"] - 273.15}
    (period,), said = read(raw.text(logged, stamps(ROWS, first=1), title + header))
    assert_holds(period, ONE)
    assert not said


@pytest.mark.parametrize(
    ("name", "files"),
    [
        (NAME, 'name_time = "start"'),
        ("2021-06-21T123000.csv", 'name_time = "end"'),
        ("x21172.1200", 'name_time = "start"\nname_format = "%y%j.%H%M"'),
    ],
)
def test_rows_without_stamps_are_placed_by_the_name(read, name, files):
    (period,), said = read(raw.text(ONE), f"rate_hz = 2\n{files}", name)
    assert_holds(period, ONE)
    assert not said


def test_columns_by_number_need_no_header(read):
    columns = "[files.columns]\nsonic = { u = 2, v = 3, w = 4, t_sonic = 5 }"
    (period,), _ = read(BODY, columns=columns)
    assert_holds(period, part(ONE, names=raw.WIND))


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode(), 1)])
@pytest.mark.parametrize("stamped", [True, False])
def test_a_long_file_is_read_in_pieces(read, monkeypatch, stamped, pack):
    monkeypatch.setattr(text_file, "PIECE_BYTES", 100_000)
    content = raw.text(AIR, stamps(3 * ROWS) if stamped else None)
    periods, _ = read(pack(content), 'rate_hz = 2\nname_time = "end"', "20210621_1330.csv")
    assert len(periods) == 3
    for number, period in enumerate(periods):
        assert_holds(period, AIR, number * ROWS)


def test_a_file_that_jumps_in_time_gives_both_periods(read):
    later = raw.text(part(AIR, 2 * ROWS), stamps(ROWS, 2 * ROWS)).split("\n", 1)[1]
    first, second = read(CLEAN + later)[0]
    assert_holds(first, AIR)
    assert_holds(second, AIR, 2 * ROWS)


ICOS = "U,V,W,T_SONIC,CO2_DRY,H2O_DRY"


def test_icos_files_need_no_description(read):
    times = [time[:17] for time in stamps(ROWS, first=1, spelling="%Y%m%d%H%M%S.%f")]
    content = raw.text(ONE, times, f"TIMESTAMP,{ICOS}")
    (period,), said = read(content, name="XX-Tst_EC_202106211230_L01_F01.csv", columns="")
    assert_holds(period, ONE)
    assert not said


REFUSED = [
    (raw.text(ONE), "rate_hz = 2", NAME, "may give its start or its end"),
    (raw.text(ONE), 'name_time = "start"', NAME, "Set files.rate_hz"),
    (raw.text(ONE), "rate_hz = 2", "a.csv", "no date and time in its name"),
    (CLEAN, "rate_hz = 10", NAME, "show 2 Hz, but files.rate_hz is 10"),
    (spelled("03/04/%Y %H:%M:%S.%f"), "", "a.csv", "whether the day or the month comes first"),
    (CLEAN.replace("t_sonic", "t_soni"), "", NAME, "no column t_sonic. Did you mean t_soni?"),
    (CLEAN.replace(".", ","), "", NAME, "decimal commas"),
    (raw.text({**ONE, "t_sonic": ONE["t_sonic"] - 273}, stamps(ROWS)), "", NAME, 'unit = "degC"'),
    (re.sub("(?m)^2021[^,]*", "", CLEAN), "", NAME, "no run of rows with times"),
    ("", "", NAME, "is empty"),
    (HEAD + "\n", "", NAME, "has no rows of data"),
    (bytes(range(256)) * 40, "", NAME, "is not text"),
    (SAVED["gzip"][:20_000], "", NAME, "cut short"),
    (SAVED["zip"][:20_000], "", NAME, "cut short or corrupt"),
    (SAVED["zip"][:20_000] + b"x" + SAVED["zip"][20_001:], "", NAME, "cut short or corrupt"),
    (SAVED["gzip"], "max_unpacked_mb = 0.1", NAME, "past the limit of 0.1 MB"),
    (SAVED["zip"], "max_unpacked_mb = 0.1", NAME, "past the limit of 0.1 MB"),
    (SAVED["bzip2"], "max_unpacked_mb = 0.2", NAME, "past the limit of 0.2 MB"),
    (zipped({"[Content_Types].xml": ""}), "", "a.xlsx", "Save it as CSV"),
]


@pytest.mark.parametrize(
    ("content", "files", "name", "cause"), REFUSED, ids=[r[3] for r in REFUSED]
)
def test_the_message_names_the_file_and_the_cause(read, content, files, name, cause):
    periods, said = read(content, files, name)
    assert not periods
    assert cause in said
    assert name in said


def test_a_gas_in_the_wrong_unit_is_missing_and_not_a_flux(read):
    (period,), said = read(raw.text({**ONE, "h2o_dry": ONE["h2o_dry"] * 1e3}, stamps(ROWS)))
    assert np.isnan(period.series["irga"]["h2o_dry"]).all()
    assert "cannot be h2o_dry" in said


def test_a_bare_co2_label_is_not_guessed_at(read):
    periods, said = read(CLEAN.replace("co2_dry", "CO2"), columns="")
    assert not periods
    assert "may be a dry or a wet mole fraction" in said


def test_text_needs_a_station_file(tmp_path):
    (tmp_path / NAME).write_text(CLEAN)
    assert "--station" in read_all(tmp_path)[1]
