"""Each row of a series of growing files is read once, whatever is done to the files."""

import os
import time
import types
import zipfile

import pytest

from tests.support import write_station
from tests.support.decoding import Bench
from towerd.drivers.files import follower
from towerd.drivers.transports import open_transport

STR_HEADER = b"03-19-2023 06:52:27 24747.060 %d.170 5:52:27\0 SPEC:N2O\r\n"
EPOCH_S = 3_762_053_000


def rows(start, stop):
    return b"".join(b"%d.100000 3.3e2 \r\n" % (EPOCH_S + second) for second in range(start, stop))


def file(start, stop):
    return STR_HEADER % (EPOCH_S + start) + rows(start, stop)


class Following:
    """The transport and the decoder, with a clock that leaps between looks at the folder."""

    def __init__(self, folder, driver="aerodyne", pattern="*.str"):
        self.folder = folder / "share [1]"
        self.folder.mkdir()
        text = f'[instruments.x]\ndriver = "{driver}"\nport = "logs/**/{pattern}"\nrate_hz = 1'
        self.station = write_station(self.folder, text)
        self.logs = self.folder / "logs"
        self.logs.mkdir()
        self.bench = Bench.of(self.station.instruments["x"])
        self.link, self.position, self.records, self.now_s = None, b"", [], 0.0

    def write(self, name, data, mode="ab"):
        with (self.logs / name).open(mode) as out:
            out.write(data)

    def zip(self, name):
        with zipfile.ZipFile(self.logs / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(self.logs / name, name)

    def read(self, looks=8):
        """The number of each record so far."""
        self.link = self.link or open_transport(self.station, "x", self.position)
        for _ in range(looks):
            self.now_s += 1.1
            while data := self.link.read(0):
                self.records += self.bench.decoder.feed(data)
                self.position = self.link.position()
        return [(record.clock_ns // 10**9 + 2_082_844_800) - EPOCH_S for record in self.records]

    def restart(self):
        self.link.close()
        self.link, self.bench = None, Bench.of(self.bench.settings)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    def make(*arguments):
        following = Following(tmp_path, *arguments)
        clock = types.SimpleNamespace(monotonic=lambda: following.now_s, time=time.time)
        monkeypatch.setattr(follower, "time", clock)
        return following

    return make


@pytest.fixture
def begun(follow):
    following = follow()
    following.write("a.str", file(0, 5))
    assert following.read() == [*range(5)]
    yield following
    following.link.close()


def test_a_row_is_read_only_once_it_is_whole(begun):
    begun.write("a.str", rows(5, 7)[:-6])
    assert begun.read() == [*range(6)]
    begun.write("a.str", rows(5, 7)[-6:])
    assert begun.read() == [*range(7)]
    assert begun.records[-1].values == {"n2o": 330}


def test_at_the_first_start_history_is_left_alone(follow):
    following = follow()
    following.write("old.str", file(0, 50))
    os.utime(following.logs / "old.str", (0, 0))
    following.write("a.str", file(100, 400))
    assert following.read() == [*range(280, 400)]


def test_a_new_file_follows_the_rest_of_the_last_even_if_its_name_sorts_first(begun):
    begun.write("a.str", rows(5, 7) + rows(7, 8)[:-6])
    begun.write("0.str", STR_HEADER % 1)
    assert begun.read() == [*range(7)]
    begun.write("0.str", rows(8, 10))
    assert begun.read() == [*range(7), 8, 9]
    assert begun.bench.decoder.errors == {"unfinished": 1}


def test_files_that_were_written_while_it_was_stopped_are_read_in_order(begun):
    begun.restart()
    begun.write("a.str", rows(5, 7))
    for name, start in (("z.str", 7), ("b.str", 9)):
        begun.write(name, file(start, start + 2))
        os.utime(begun.logs / name, (0, time.time() + start))
    assert begun.read() == [*range(11)]
    begun.restart()
    assert begun.read() == [*range(11)]


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("fate", ["renamed", "moved", "zipped", "zipped beside a stale copy"])
def test_rotation_loses_and_doubles_nothing(begun, fate, stopped):
    if stopped:
        begun.restart()
    begun.write("a.str", rows(5, 8))
    if fate.startswith("zipped"):
        begun.zip("a.str")
        begun.write("a.str", file(0, 3), "wb")
    else:
        (begun.logs / "2023").mkdir()
        (begun.logs / "a.str").rename(begun.logs / ("2023/a.str" if fate == "moved" else "a.str.1"))
    time.sleep(0.02)  # so that the next file is the newer
    begun.write("b.str" if "stale" in fate else "a.str", file(8, 10), "wb")
    assert begun.read() == [*range(10)]


def test_a_file_that_is_truncated_and_goes_on(begun):
    begun.write("a.str", file(0, 2), "wb")
    begun.read(1)
    begun.write("a.str", rows(5, 7))
    assert begun.read() == [*range(7)]


def test_a_file_that_is_truncated_and_outgrows_its_old_size_unseen(begun):
    begun.write("a.str", file(0, 2) + rows(5, 12), "wb")
    assert begun.read() == [*range(12)]


def test_a_file_that_is_copied_over_in_place(begun):
    begun.write("a.str", file(0, 2), "wb")
    begun.read(1)
    begun.write("a.str", rows(2, 8))
    assert begun.read() == [*range(8)]


def test_a_copying_program_that_finishes_a_file_after_it_began_the_next(begun):
    begun.write("b.str", file(8, 10))
    begun.read()
    begun.write("a.str", rows(5, 8))
    assert sorted(begun.read()) == [*range(10)]


def test_nul_blocks_joined_lines_and_an_endless_line(begun):
    damage = b"\0" * 70_000 + rows(5, 6) + rows(6, 7)[:-7] + rows(7, 8) + b"7" * 200_000 + b"\n"
    begun.write("a.str", damage + rows(8, 9))
    assert begun.read() == [*range(6), 7, 8]
    assert begun.bench.decoder.errors == {"joined": 1, "line_too_long": 1}


def test_an_archive_that_is_still_being_copied_is_waited_for(begun):
    begun.write("b.str", file(5, 8))
    begun.zip("b.str")
    (begun.logs / "b.str").unlink()
    whole = (begun.logs / "b.str.zip").read_bytes()
    begun.write("b.str.zip", whole[:60], "wb")
    assert begun.read() == [*range(5)]
    begun.write("b.str.zip", whole[60:])
    assert begun.read() == [*range(8)]


def test_a_share_that_is_unmounted_is_a_fault_and_caught_up_with(begun):
    begun.write("a.str", rows(5, 8))
    begun.logs.rename(begun.folder / "away")
    with pytest.raises(OSError, match=r"No file matches .*\*\.str\. Check that its folder"):
        begun.read()
    begun.restart()
    (begun.folder / "away").rename(begun.logs)
    assert begun.read() == [*range(8)]


@pytest.mark.parametrize(
    ("driver", "names", "count"),
    [
        (
            "aerodyne",
            ["aerodyne/co2iso_230319_065227.str", "aerodyne/co2iso_230319_065227.stc"],
            225,
        ),
        ("aerodyne", ["aerodyne/co2iso_230319_065227.stc"], 225),
        ("lgr", ["lgr/gga_2013fw_dmy_midnight_pgp.txt"], 300),
        ("picarro", ["picarro/g2508_localtime.dat"], 190),
        ("li7200", ["gill-licor/li7200_tab_aiu1359.data"], 600),
        ("toa5", ["toa5/cr1000_30s_crlf.dat"], 300),
    ],
)
def test_real_files_growing_in_pieces_with_restarts(follow, shared_data, driver, names, count):
    paths = [shared_data / "captures" / name for name in names]
    following = follow(driver, f"*{paths[0].suffix}")
    following.write(f"empty{paths[0].suffix}", b"")
    following.read()
    for piece in range(7):
        for path in paths:
            data = path.read_bytes()
            following.write(path.name, data[len(data) * piece // 7 : len(data) * (piece + 1) // 7])
        following.read(2)
        if piece % 2:
            following.restart()
    stamps = [record.clock_ns for record in following.records]
    assert stamps == [record.clock_ns for record in Bench(driver).decode(paths[0].read_bytes())]
    assert len(stamps) == count
    if driver == "aerodyne":
        assert following.records[0].values["t_cell"] == 297.6819
        assert sum("t_cell" in record.values for record in following.records) >= count - 3


def test_a_damaged_list_of_files_does_not_stop_the_following(begun):
    begun.restart()
    (begun.station.layout.state / "followed" / "x" / "data.json").write_bytes(bytes(40))
    begun.write("a.str", rows(5, 7))
    begun.write("b.str", file(7, 9))
    assert begun.read() == [*range(9)]
