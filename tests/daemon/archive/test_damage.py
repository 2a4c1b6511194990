"""A card that has gone bad in places must not end the recording of an unattended tower."""

import errno
import io
from pathlib import Path

import pytest

from tests.support import write_station
from tests.support.numbered import NOON, SECOND, VirtualHost, all_stored, analyser, line, stored
from towerd.core.frames import Frame, Kind, Stamp
from towerd.core.periods import DAY_NS
from towerd.core.rawfile import read_raw
from towerd.daemon.archive.archivist import Archivist
from towerd.daemon.archive.copies import Copier
from towerd.daemon.archive.pruning import prune_journals
from towerd.daemon.archive.seals import Seals
from towerd.daemon.keeper import Keeper
from towerd.drivers import journal


@pytest.fixture
def host(tmp_path):
    (tmp_path / "backup").mkdir()
    data = '[data]\ncopy_to = "backup"\nkeep_journal_days = 36500\nlow_disk_gb = 0\n'
    station = write_station(tmp_path, data + analyser())
    host = VirtualHost(station, NOON - 300 * SECOND)
    host.run(400)
    host.stop()
    return host


def go_on(host):
    host.true_ns += 3600 * SECOND
    host.boot()
    host.run(50)
    host.stop()


def copied(host):
    return sorted(path.name for path in host.station.data.copy_to.rglob("*.h5"))


def test_after_a_damaged_last_seal_its_records_are_stored_again_as_a_part(host):
    Copier(host.station).catch_up()
    Seals(host.station.layout).paths()[-1].write_bytes(bytes(500))
    go_on(host)
    keeper = Keeper(host.station)
    keeper.tidy()
    assert "may also be in a further part" in keeper.status().faults["archive"]
    files = host.station.layout.raw_files()
    assert [path.stem[15:] for path in files] == ["1200", "1230", "1230_part2", "1330"]
    assert [stored(path)[0] for path in files[1:]] == [
        *[list(range(300, 400))] * 2,
        list(range(400, 450)),
    ]
    assert copied(host) == [path.name for path in files]


def test_a_damaged_older_seal_holds_up_neither_copying_nor_pruning(host):
    seals, copier = Seals(host.station.layout), Copier(host.station)
    copier.catch_up()
    for _ in range(2):
        go_on(host)
    seals.paths()[2].write_bytes(b"rot")
    copier.catch_up()
    assert copied(host) == [path.name for path in host.station.layout.raw_files()]
    assert prune_journals(host.station, copier, NOON + 30 * DAY_NS, 10) is None
    assert len(seals.paths()) == 1
    assert all_stored(host.station) == list(range(500))


def test_without_its_list_of_copies_the_keeper_copies_all(host):
    (host.station.layout.state / "copies.json").write_bytes(bytes(80))
    Copier(host.station).catch_up()
    assert len(copied(host)) == 2


def test_a_bad_sector_in_a_journal_costs_only_the_frames_in_it(host, monkeypatch):
    folder = host.station.layout.journal("qcl")
    whole, real = list(journal.read_after(folder, -1)), Path.open

    class Worn(io.FileIO):
        def read(self, size=-1):
            at = self.tell()
            if at < 12_288 and (size < 0 or at + size > 8192):
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    def open_worn(path, *more, **options):
        return Worn(path) if path.suffix == ".journal" else real(path, *more, **options)

    monkeypatch.setattr(Path, "open", open_worn)
    found = list(journal.read_after(folder, -1))
    missing = [frame for frame in whole if frame not in found]
    assert 4096 <= sum(len(journal.encode_entry(frame)) for frame in missing) < 4096 + 200
    go_on(host)
    assert all_stored(host.station) == list(range(450))


def test_a_unit_that_hdf5_cannot_hold_does_not_stop_the_sealing(tmp_path):
    station = write_station(tmp_path, '[instruments.met]\ndriver = "toa5"\nport = "/dev/null"')
    archivist = Archivist(station)
    table = (
        b'"TOA5","s","CR1000","1","os","p","1","t"\r\n"TIMESTAMP","RECORD","Rain"\r\n'
        b'"TS","RN","m\x00m\x1b"\r\n"","","Tot"\r\n"2026-05-01 12:01:00",1,0.2\r\n'
    )
    now = Stamp(1, SECOND, NOON + 61 * SECOND)
    archivist.feed("met", Frame(1, Kind.DATA, now, table))
    (path,) = archivist.seal_next(now)
    stream = read_raw(path).instruments["met"]
    assert (stream.columns["Rain"].tolist(), stream.units["Rain"]) == ([0.2], r"m\x00m\x1b")


def test_records_behind_a_boot_with_too_early_a_date_do_not_wait_for_ever(tmp_path):
    """`late` had no record before the boot, and always has new ones that are dated earlier."""
    station = write_station(tmp_path, analyser() + analyser("late", "/dev/zero"))
    archivist = Archivist(station)
    archivist.feed("qcl", Frame(0, Kind.DATA, Stamp(1, 0, NOON), line(0, NOON / SECOND)))
    for serial in range(1, 248):
        now = Stamp(2, 10 * serial * SECOND, NOON - DAY_NS + 10 * serial * SECOND)
        for name in station.instruments:
            archivist.feed(name, Frame(serial, Kind.DATA, now, line(serial, now.wall_ns / SECOND)))
        if archivist.is_due(now):
            archivist.seal_next(now)
    assert set(range(180)) <= set(all_stored(station))
    assert not archivist.is_due(now)
