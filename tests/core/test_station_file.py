import re
from datetime import UTC, datetime

import pytest

from tests.support import SITE, run_towerd, write_station
from towerd.cli.main import main
from towerd.core.errors import InputError
from towerd.core.periods import to_ns
from towerd.core.station import load_station

SONIC = """
[instruments.sonic]
driver = "gill-hs"
port = "/dev/ttyUSB0"
baud = 57600
rate_hz = 20
height_m = 2.5
"""
MINIMAL = f"""{SITE}
[data]
dir = "data"

[health]
listen = "127.0.0.1:9753"
{SONIC}
[valves.reference]
driver = "lcus"
port = "/dev/ttyUSB1"
channel = 1
"""


def test_relative_paths_start_at_the_files_folder(tmp_path):
    station = write_station(tmp_path, SONIC.replace("/dev/ttyUSB0", "ports/sonic"))
    assert station.layout.root == tmp_path / "data"
    assert station.port_path(station.instruments["sonic"].port) == str(tmp_path / "ports/sonic")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "height_m = 2.5",
            "height = 2.5",
            "sonic.height is not a known key. Did you mean height_m?",
        ),
        ("[health]", "[helth]", "helth is not a known key. Did you mean health?"),
        ("57600", '"57600"', "Leave out the quotes."),
        ("55.87", "155.87", "site.latitude is 155.87, but must be a number from -90 to 90."),
        ("55.87", "nan", "site.latitude is nan, but must be a number"),
        ("55.87", "55,87", "'latitude = 55,87'. Text needs"),
        ("rate_hz = 20", "rate_hz = 0", "sonic.rate_hz is 0, but must be a number above 0"),
        ("rate_hz = 20", "rate_hz = true", "sonic.rate_hz is true, but must be a number"),
        ('"gill-hs"', '"gill_hs"', "not a known driver. Did you mean gill-hs?"),
        ("altitude_m = 190", "", "site.altitude_m is missing. Add it, as a number"),
        ('port = "/dev/ttyUSB0"', "", "instruments.sonic.port is missing"),
        ("/dev/ttyUSB0", "tcp://somewhere", "not a host and a port"),
        ("/dev/ttyUSB0", "/dev/ttyUSB1", "which valves.reference uses too"),
        ("baud = 57600", 'species = ["n2o"]', "instruments.sonic.species is not a known key"),
        ("instruments.sonic", 'instruments."../up"', "must be a name of up to 32 letters"),
        ("XX-Tst", "a/b", 'site.id is "a/b", but must be a code'),
        ('dir = "data"', 'copy_command = ["rsync"]', "does not name the {file} to copy"),
        ("[data]", "[[data]]", "but must be a table"),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(InputError) as error:
        write_station(tmp_path, MINIMAL.replace(old, new), site="")
    assert str(error.value).startswith(f"{tmp_path / 'station.toml'}: ")
    assert message in str(error.value)


def test_all_mistakes_are_listed_at_once(tmp_path):
    text = MINIMAL.replace("latitude", "lattitude").replace("57600", "-1")
    with pytest.raises(InputError) as error:
        write_station(tmp_path, text, site="")
    keys = [line.split()[1] for line in str(error.value).splitlines()]
    assert keys == ["site.lattitude", "site.latitude", "instruments.sonic.baud"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = f"# Höhe in m\n{MINIMAL}"
    (tmp_path / "station.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_station(tmp_path / "station.toml").text == text


def test_lines_pasted_from_a_web_page_read_the_same(tmp_path):
    station = write_station(tmp_path, SONIC.replace(" ", "\N{NO-BREAK SPACE}"))
    assert station.instruments["sonic"].height_m == 2.5


def test_check_says_when_it_had_to_guess_the_encoding(tmp_path, capsys):
    path = tmp_path / "station.toml"
    path.write_bytes("# Höhe\n".encode() + f"# Höhe\n{MINIMAL}".encode("cp1252"))
    assert load_station(path).text.count("Höhe") == 2
    assert main(["check", str(path)]) == 0
    assert "read as Windows-1252" in capsys.readouterr().out


@pytest.mark.parametrize("height", ["height_m = 2.5", ""])
def test_check_warns_of_a_sonic_without_a_height(tmp_path, capsys, height):
    station = write_station(tmp_path, SONIC.replace("height_m = 2.5", height))
    assert main(["check", str(station.path)]) == 0
    assert ("fluxes need the sonic's height_m" in capsys.readouterr().out) == (not height)


def test_dated_changes_add_up_and_are_in_the_sites_standard_time(tmp_path):
    changes = """
[[changes]]
date = 2026-05-01T12:00:00
instruments.sonic.height_m = 3.5
[[changes]]
date = 2026-06-01
site.canopy_height_m = 1.2
"""
    station = write_station(tmp_path, f"utc_offset_h = 1\n{SONIC}{changes}")
    raised = to_ns(datetime(2026, 5, 1, 11, tzinfo=UTC))
    assert station.at(raised - 1).instruments["sonic"].height_m == 2.5
    assert station.at(raised).instruments["sonic"].height_m == 3.5
    assert station.at(raised).site.canopy_height_m == 0.3
    june = station.at(to_ns(datetime(2026, 6, 2, tzinfo=UTC)))
    assert (june.instruments["sonic"].height_m, june.site.canopy_height_m) == (3.5, 1.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "date = 2026-05-01\ninstruments.sonic.hight_m = 3",
            "changes[1].instruments.sonic.hight_m",
        ),
        ("date = 2026-05-01\ninstruments.sonnic.height_m = 3", "Did you mean sonic?"),
        ("date = 2026-05-01\ndata.dir = 'x'", "changes[1].data.dir cannot change by date"),
        ("instruments.sonic.height_m = 3", "changes[1].date is missing"),
        ("date = 2026-05-01\n[[changes]]\ndate = 2026-04-01", "changes[2].date is before"),
    ],
)
def test_a_wrong_change_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        write_station(tmp_path, f"{SONIC}[[changes]]\n{change}")


def test_init_writes_a_file_that_checks_and_never_overwrites(tmp_path):
    assert run_towerd("init", cwd=tmp_path).returncode == 0
    path = tmp_path / "station.toml"
    examples_on = re.sub(r"^# (?=\[|[\w.]+ = )", "", path.read_text(), flags=re.MULTILINE)
    assert len(load_station(path).instruments) == 1
    path.write_text(examples_on)
    checked = run_towerd("check", path)
    assert checked.returncode == 0, checked.stderr
    assert "qcl: aerodyne on /dev/ttyUSB2" in checked.stdout
    assert run_towerd("init", cwd=tmp_path).returncode == 2
    assert path.read_text() == examples_on


def test_check_exits_with_2_and_no_traceback(tmp_path):
    (tmp_path / "station.toml").write_text(MINIMAL.replace("baud", "bauds"))
    result = run_towerd("check", "station.toml", cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr == (
        "station.toml: instruments.sonic.bauds is not a known key. Did you mean baud?\n"
    )
