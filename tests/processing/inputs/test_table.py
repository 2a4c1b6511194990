import bz2
import gzip
import lzma
import re
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from towerd.core.errors import InputError
from towerd.core.rawfile import NO_TIME
from towerd.processing.inputs.table import read_table

CLEAN = """\
time,FC,T °C
2021-03-25 23:00,-1.25,1234.5
2021-03-25 23:30,,0.125
2021-03-26 00:00,7,-3
"""
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def ns(*fields):
    return round(datetime(*fields, tzinfo=UTC).timestamp() * 1e6) * 1000


@pytest.fixture
def table_of(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaces": 'time  FC  "T °C"\n'
    + BODY.replace(" ", "T").replace(",,", ",NA,").replace(",", "  "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "titles": "Fluxes of the north tower\nExported,2021-04-01\n\n" + CLEAN,
    "titles padded by a spreadsheet": "North tower,,\nExported,2021-04-01,\n,,\n" + CLEAN,
    "title as wide as the table": "North tower, south boom, spring run\n" + CLEAN,
    "comments": "# Site: XX-Tst, 3 m, 20 Hz\n"
    + HEAD
    + ROWS[0]
    + "# pump off,,\n"
    + ROWS[1]
    + ROWS[2],
    "unit row": HEAD + "-,umol m-2 s-1,degC\n" + BODY,
    "blank rows": HEAD + "\n" + ROWS[0] + ",,\n  \n" + ROWS[1] + ROWS[2] + "\n,,\n",
    "repeated header": HEAD + ROWS[0] + HEAD + ROWS[1] + ROWS[2],
    "total row": CLEAN + "Total,5.75,1231.6\n",
    "letter case": HEAD.swapcase() + BODY,
    "units in names": "time,FC [umol/m2/s],T °C\n" + BODY,
    "trailing separators": HEAD + BODY.replace("\n", ",\n"),
    "row names of R": HEAD + "".join(f"{n},{row}" for n, row in enumerate(ROWS, 1)),
    "-9999": CLEAN.replace(",,", ",-9999.0,"),
    "NAN": CLEAN.replace(",,", ',"NAN",'),
    "#N/A": CLEAN.replace(",,", ",#n/a,"),
    "minus sign": CLEAN.replace(",-", ",−"),
    "padding after a power cut": CLEAN + "\0" * 500,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAME)
def test_text_as_people_save_it_reads_like_a_clean_file(table_of, name):
    table = table_of(SAME[name])
    assert len(table) == 3
    np.testing.assert_array_equal(table.numbers("FC"), [-1.25, np.nan, 7])
    np.testing.assert_array_equal(table.numbers("T °C"), [1234.5, 0.125, -3])
    expected = [ns(2021, 3, 25, 23), ns(2021, 3, 25, 23, 30), ns(2021, 3, 26)]
    assert table.times("time").tolist() == expected


@pytest.mark.parametrize(
    "stamp",
    [
        "2021-03-25T13:30:00",
        "2021/3/25 13:30",
        "25.03.2021 13:30:00,000",
        "25.3.21 13.30",
        "25/03/2021 13:30",
        "3/25/2021 1:30 PM",
        "25-Mar-2021 13:30",
        "March 25, 2021 13:30",
        "202103251330",
        "202103251330.0",
        "2.021032513300000000e+11",
        "2.0210325133E+11",
        "1.616675400000000000e+09",
        "20210325133000.00",
        "20210325T133000",
        "202,103,251,330",
        "44280.5625",
        "2021-03-25T12:30:00Z",
        "2021-03-25 07:30:00 -05:00",
        "1616675400",
        "1616675400000",
    ],
)
def test_date_spellings_give_one_time(table_of, stamp):
    table = table_of(f"time;x\n{stamp};1\n;2\n")
    assert table.times("time", utc_offset_h=1).tolist() == [ns(2021, 3, 25, 12, 30), NO_TIME]


def test_stamps_keep_every_digit_and_midnight_may_be_24(table_of):
    table = table_of("a,date,clock\n20211231235959.95,2021-12-31,24:00\n")
    assert table.times("a")[0] == ns(2021, 12, 31, 23, 59, 59, 950_000)
    assert table.times("date", "clock")[0] == ns(2022, 1, 1)


def test_day_and_month_are_never_guessed(table_of):
    table = table_of("time,x\n01/02/2024 10:00,1\n01/02/2024 10:30,2\n")
    with pytest.raises(InputError, match=r"line 2, time: '01/02/2024 10:00'.*date_order"):
        table.times("time")
    assert table.times("time", date_order="mdy")[0] == ns(2024, 1, 2, 10)
    assert table.times("time", near_ns=ns(2024, 2, 1))[0] == ns(2024, 2, 1, 10)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,x\n", "no rows of data"),
        ("time,y\n2021-01-01,1\n", "no column x"),
        ("time,x,X\n2021-01-01,1,2\n".replace(",x,", ",X,"), "columns 2 and 3 are each named x"),
        ("time,x\n2021-01-01,1\n2021-01-02,about 2\n", "line 3, x: 'about 2' is not a number"),
        ("time\tx\n2021-01-01\t1,234\n", "decimal comma or a thousands separator"),
        ("time,x\n2021-01-01,1,5\n2021-01-02,2,5\n", "2 column names, but 3 cells"),
        ("time,x\n2021-01-01,1\n2021-01-02,2,5\n2021-01-03,1\n", "line 3 has 3 cells"),
        ("time,x\n2021-02-28,1\n2021-02-30,1\n", "line 3, time: '2021-02-30' is not a date"),
        ("time,x\n2.02101E+11,1\n", "lost digits in a spreadsheet"),
        ("time,x\n1.61668E+09,1\n", "lost digits in a spreadsheet"),
        ("time,x,y\n2021-01-01,1,2\ntime,y,x\n2021-01-02,2,1\n", "line 3: other column names"),
        (bytes(range(256)) * 4, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short or corrupt"),
    ],
)
def test_a_refusal_names_its_cause(table_of, content, cause):
    def read_all():
        table = table_of(content)
        return table.numbers("x"), table.times("time")

    with pytest.raises(InputError, match=cause):
        read_all()


def test_units_texts_and_own_missing_values(table_of):
    table = table_of(
        'date,event,N [kg/ha]\n2021-05-01,"cut, then slurry",-1\n2021-06-01,x,gap\n',
        missing=(-1, "Gap"),
    )
    assert table.units == ["", "", "kg/ha"]
    assert table.texts("event") == ["cut, then slurry", "x"]
    assert np.isnan(table.numbers("n")).all()


def test_an_archive_past_the_limit_is_refused_without_unpacking(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", HEAD + BODY * 30_000)
    assert len(read_table(tmp_path / "big.zip")) == 90_000
    with pytest.raises(InputError, match=r"unpacks to 2 MB.*limit of 1 MB"):
        read_table(tmp_path / "big.zip", limit_mb=1)


def test_a_gzip_file_that_understates_its_size_meets_the_limit_too(table_of):
    content = gzip.compress((HEAD + BODY * 30_000).encode()) + gzip.compress(BODY.encode())
    with pytest.raises(InputError, match="limit of 1 MB"):
        table_of(content, limit_mb=1)


@given(
    st.lists(st.tuples(*[st.floats(-900, 1e6)] * 3), min_size=1, max_size=30),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ".")]),
    st.booleans(),
)
def test_numbers_come_back_exactly_by_the_quick_and_the_slow_way(
    tmp_path_factory, rows, marks, untidy
):
    separator, decimal = marks
    lines = [separator.join(repr(value).replace(".", decimal) for value in row) for row in rows]
    path = tmp_path_factory.getbasetemp() / "numbers.txt"
    path.write_text("\n".join([separator.join("abc"), lines[0], "# x" * untidy, *lines[1:]]))
    table = read_table(path)
    assert list(zip(*map(table.numbers, "abc"), strict=True)) == rows


@given(st.lists(st.sampled_from([*',;\t "\n\r#-.:/e', "1", "23", "2021", "x", "NA"]), max_size=60))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, parts):
    path = tmp_path_factory.getbasetemp() / "noise.txt"
    path.write_text("".join(parts))
    try:
        table = read_table(path)
        lengths = {len(table), len(table.numbers(0)), len(table.times(0))}
    except InputError as error:
        lengths = {str(path) in str(error)}
        assert lengths == {True}
    assert len(lengths) == 1


def test_a_unit_in_full_width_brackets(table_of):
    table = table_of("time,PA\uff08hPa\uff09\n2021-01-01,1001\n")
    assert table.units[table.position("PA")] == "hPa"
