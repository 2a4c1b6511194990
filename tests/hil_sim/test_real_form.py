"""The emulators' bytes have the form of real instruments' output."""

import re

import pytest

from tests.support.simulator import START_S, one, said


@pytest.fixture
def real(shared_data):
    return lambda name: (shared_data / "captures" / name).read_bytes().splitlines(keepends=True)


def form(line):
    """Without the particular digits and signs, but with each field's width and spelling."""
    return re.sub(rb"(?<=e)-|(?<=,)-(?=\d{3}\.)", b"+", re.sub(rb"\d", b"0", line))


def test_li7200_labels_come_in_the_real_order(real):
    ours = said(one("li7200"))[0].data
    theirs = real("gill-licor/li7200_labelled_neon.txt")[0]
    labels, real_labels = (re.findall(rb"\((\w+) ", line) for line in (ours, theirs))
    assert len(both := [label for label in labels if label in real_labels]) == 21
    assert both == [label for label in real_labels if label in labels]
    assert form(ours).startswith(form(theirs)[:95])
    assert ours.endswith(theirs[-13:])


def test_li7200_files_have_real_headings_and_checksums(real):
    row = said(one("li7200", port="irga/*.data"))[0]
    ours, theirs = row.file.header.splitlines(), real("gill-licor/li7200_tab_aiu1359.data")
    assert [line.split(b"\t")[0] for line in ours] == [line.split(b"\t")[0] for line in theirs[:8]]
    assert set(ours[7].split(b"\t")) <= set(theirs[7].strip().split(b"\t"))
    assert row.data.count(b"\t") == ours[7].count(b"\t")
    for line in (row.data, theirs[9]):
        assert line[-4:] == b"%3d\n" % (sum(line[:-4]) % 256)


def test_li7700_status_header(real):
    ours = one("li7700").greeting().splitlines(keepends=True)[1]
    assert ours == real("gill-licor/li7700_datastat_tg1-0452.status")[7]


def test_windmaster_line(real):
    ours = said(one("gill-windmaster"))[0].data
    theirs = real("gill-licor/windmasterpro_ascii_dtu.txt")[0]
    assert form(ours[1:-5]) == form(theirs[:-3])
    for line in (ours, theirs):
        speed, celsius = map(float, line.split(b",")[5:7])
        assert celsius - (speed**2 / 403 - 273.15) == pytest.approx(0.15, abs=0.02)


def test_aerodyne_lines(real):
    theirs = real("aerodyne/serial_lines_quoted_eth.txt")
    short = one("aerodyne", keys='species = ["n2o", "co2"]', sim='format = "a"')
    assert form(said(short)[0].data) == form(theirs[0])
    assert form(said(one("aerodyne"))[0].data) == form(theirs[1])


def test_aerodyne_files(real):
    qcl = one("aerodyne", port="qcl/*.str")
    row, diagnostics = said(qcl)[0], qcl.extras(START_S, START_S + 1)[0]
    theirs = real("aerodyne/co2iso_230319_065227.str")
    header = (
        rb"\d\d-\d\d-\d{4} \d\d:\d\d:\d\d \d+\.\d{3} \d{10}\.\d{3} \d:\d\d:\d\d\0 SPEC:[\w,]+\r\n"
    )
    record = rb"\d{10}\.\d{6} (\d\.(\d*[1-9])?e\d )+\r\n"
    assert all(re.fullmatch(header, line) for line in (row.file.header, theirs[0]))
    assert all(re.fullmatch(record, line) for line in (row.data, theirs[1]))
    names = diagnostics.file.header.splitlines()[1].split(b",")
    assert set(names) <= set(real("aerodyne/nh3_10hz_161210_000000.stc")[1].split(b","))
    assert diagnostics.data.count(b",") == len(names) - 1


@pytest.mark.parametrize(
    ("layout", "capture", "same_spelling"),
    [
        ("gga", "gga_2014fw_dmy_pgp.txt", True),
        ("gga-2013", "gga_2013fw_dmy_midnight_pgp.txt", False),
        ("micro", "micro_ugga_2019fw_dmy_systime_pgp.txt", False),
        ("n2o-2018", "n2o_ch4_2018fw.txt", True),
    ],
)
def test_lgr_files(real, layout, capture, same_spelling):
    row = said(one("lgr", port="lgr/*.txt", sim=f'format = "{layout}"'))[0]
    theirs = real(f"lgr/{capture}")
    assert row.file.header.splitlines()[1].replace(b" ", b"") == theirs[1].strip().replace(
        b" ", b""
    )
    assert row.data.count(b",") == theirs[2].count(b",")
    if same_spelling:
        assert form(row.data)[:300] == form(theirs[2])[:300]


def test_lgr_stream(real):
    ours = said(one("lgr", sim='format = "n2o"'))[0].data
    theirs = real("lgr/serial_lines_quoted_n2o_ch4_eth.txt")[0]
    assert form(ours).replace(b" ", b"") == re.sub(rb" -(?=0\.)| ", b"", form(theirs))


def test_picarro_datalog(real):
    row = said(one("picarro", port="logs/*.dat"))[0]
    theirs = real("picarro/g2301_CFADS2283-20150831-171845Z-DataLog_User.dat")
    assert row.file.header[: 8 * 26] == theirs[0][: 8 * 26]
    assert form(row.data)[: 8 * 26] == form(theirs[1])[: 8 * 26]
    assert len(row.data) == len(row.file.header) == 26 * len(row.data.split()) + 2
    assert re.fullmatch(r"\w+-\d{8}-\d{6}Z-DataLog_User\.dat", row.file.name)


def test_picarro_stream(real):
    names = [
        "CavityPressure",
        "CavityTemp",
        "DasTemp",
        "EtalonTemp",
        "WarmBoxTemp",
        "species",
        "CO2",
        "CH4",
        "H2O",
    ]
    ours = said(one("picarro", keys=f"columns = {names}"))[0].data.split()
    theirs = real("picarro/serial_line_quoted_noaa.txt")[0].split()
    assert [len(field.split(b".")[1]) for field in ours] == [len(f.split(b".")[1]) for f in theirs]
    assert list(map(float, ours[1:3])) == pytest.approx(list(map(float, theirs[1:3])), abs=0.01)


def test_toa5_table(real):
    row = said(one("toa5", port="met.dat"), -1, 59)[0]
    ours, theirs = row.file.header.splitlines(keepends=True), real("toa5/cr1000_30s_crlf.dat")
    assert ours[0].count(b'","') == theirs[0].count(b'","')
    for line, real_line in zip(ours, theirs, strict=False):
        assert (line.split(b",")[0], line[-3:]) == (real_line.split(b",")[0], real_line[-3:])
    assert form(row.data)[:22] == form(theirs[4])[:22]
