"""The second copy, pruning and the disk alarm."""

import os
import shutil
import time

import pytest

from tests.support import require_tool, write_station
from tests.support.numbered import NOON, SECOND, VirtualHost, all_stored, analyser
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.daemon.archive.copies import Copier
from towerd.daemon.archive.pruning import prune_journals, prune_raw_files
from towerd.daemon.keeper import Keeper
from towerd.drivers import journal

LATER = NOON + 30 * DAY_NS


def record(folder, data="", seconds=2300):
    host = VirtualHost(write_station(folder, f"[data]\n{data}\n{analyser()}"), NOON - 300 * SECOND)
    host.run(seconds)
    host.stop()
    return host


def content(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.h5*")}


def fill_with_days(station, days, until_ns):
    """Empty files under the names of raw files."""
    for end_ns in range(until_ns - days * DAY_NS, until_ns, PERIOD_NS):
        station.layout.raw_file(end_ns).parent.mkdir(parents=True, exist_ok=True)
        station.layout.raw_file(end_ns).touch()
    return 48 * days


def segments(station):
    return len(journal.segments(station.layout.journal("qcl")))


def test_the_copy_catches_up_after_an_outage_and_follows_a_file_that_grows(tmp_path):
    host = record(tmp_path, 'copy_to = "backup"', 400)
    copier = Copier(host.station)
    copier.catch_up()
    assert copier.backlog == 2
    assert "is not there" in copier.fault
    (tmp_path / "backup").mkdir()
    copier.catch_up()
    assert (copier.backlog, copier.fault) == (0, None)
    host.boot()
    host.run(50)
    host.stop()
    Copier(host.station).catch_up()
    assert content(tmp_path / "backup") == content(host.station.layout.raw)
    assert len(content(tmp_path / "backup")) == 4


def test_copying_goes_on_after_someone_deletes_the_journals(tmp_path):
    host = record(tmp_path, 'copy_to = "backup"')
    (tmp_path / "backup").mkdir()
    Copier(host.station).catch_up()
    shutil.rmtree(host.station.layout.journals)
    host.true_ns += DAY_NS
    host.boot()
    host.run(50)
    host.stop()
    Copier(host.station).catch_up()
    assert content(tmp_path / "backup") == content(host.station.layout.raw)


def test_a_clock_that_jumps_ahead_does_not_empty_the_archive(tmp_path):
    station = write_station(tmp_path, "[data]\nkeep_raw_days = 11")
    fill_with_days(station, 12, NOON)
    prune_raw_files(station, Copier(station), NOON + 10_000 * DAY_NS)
    assert len(station.layout.raw_files()) == 11 * 48


def test_a_copy_that_reads_back_wrong_is_not_counted(tmp_path, monkeypatch):
    station = record(tmp_path, 'copy_to = "backup"', 100).station
    (tmp_path / "backup").mkdir()
    monkeypatch.setattr(shutil, "copyfile", lambda _, target: target.write_bytes(b"bad card"))
    copier = Copier(station)
    copier.catch_up()
    assert "differs" in copier.fault
    assert (copier.backlog, content(tmp_path / "backup")) == (1, {})


def test_a_damaged_file_is_not_copied_but_the_others_are(tmp_path):
    station = record(tmp_path, 'copy_to = "backup"', 400).station
    (tmp_path / "backup").mkdir()
    station.layout.raw_files()[0].write_bytes(b"rot")
    copier = Copier(station)
    copier.catch_up()
    assert "differs from its checksum" in copier.fault
    assert [path.name for path in (tmp_path / "backup").rglob("*.h5")] == ["XX-Tst_202605011230.h5"]


def test_rsync_with_a_check_command(tmp_path):
    rsync, backup = require_tool("rsync"), tmp_path / "far away"
    commands = f"""
copy_command = ["{rsync}", "-R", "{{file}}", "{backup}"]
copy_check_command = ["sha256sum", "{backup}/{{file}}"]
"""
    station = record(tmp_path, commands, 400).station
    copier = Copier(station)
    copier.catch_up()
    assert (copier.backlog, copier.fault) == (0, None)
    assert content(backup) == content(station.layout.raw)


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ('copy_command = ["false", "{file}"]', "false ended with status 1"),
        ('copy_command = ["no-such-program", "{file}"]', "no-such-program"),
        ('copy_command = ["true", "{file}"]\ncopy_check_command = ["echo", "{file}"]', "SHA-256"),
    ],
)
def test_a_command_that_fails_leaves_the_file_pending(tmp_path, commands, message):
    copier = Copier(record(tmp_path, commands, 100).station)
    copier.catch_up()
    assert copier.backlog == 1
    assert message in copier.fault


def test_only_old_journals_are_pruned_and_recording_goes_on(tmp_path):
    host = record(tmp_path)
    station = host.station
    prune_journals(station, Copier(station), NOON + 9 * DAY_NS, 10)
    assert segments(station) == 4
    assert prune_journals(station, Copier(station), LATER, 10) is None
    assert segments(station) == 1
    prune_raw_files(station, Copier(station), LATER + 10_000 * DAY_NS)
    host.boot()
    host.run(50)
    host.stop()
    assert all_stored(station) == list(range(2350))


def test_journals_of_a_damaged_file_are_kept(tmp_path):
    station = record(tmp_path).station
    station.layout.raw_files()[1].write_bytes(b"rot")
    assert "differs from its checksum" in prune_journals(station, Copier(station), LATER, 10)
    assert segments(station) == 4


def test_the_owners_rule_waits_for_the_second_copy(tmp_path):
    station = record(tmp_path, 'copy_to = "backup"\nkeep_raw_days = 20').station
    for path in station.layout.raw_files():
        os.utime(path, ns=(NOON, NOON))
    newer = fill_with_days(station, 20, LATER)

    def tidy():
        copier = Copier(station)
        copier.catch_up()
        prune_journals(station, copier, LATER, 10)
        prune_raw_files(station, copier, LATER)
        return len(station.layout.raw_files()) - newer, segments(station)

    assert tidy() == (3, 4)
    (tmp_path / "backup").mkdir()
    assert tidy() == (1, 1)
    assert len(content(tmp_path / "backup")) == 6


@pytest.mark.parametrize(
    ("limits", "alarm"),
    [
        ("low_disk_gb = 0\nlow_disk_days = 0", False),
        ("low_disk_gb = 1e9\nlow_disk_days = 0", True),
        ("low_disk_gb = 0\nlow_disk_days = 1e12", True),
    ],
)
def test_low_disk_space_raises_an_alarm(tmp_path, limits, alarm):
    keeper = Keeper(record(tmp_path, limits, 100).station)
    keeper.tidy()
    assert ("disk_low" in keeper.status().faults) == alarm


def test_a_boot_with_too_early_a_date_prunes_no_journal(tmp_path):
    station = record(tmp_path).station
    prune_journals(station, Copier(station), NOON - 400 * DAY_NS, 10)
    assert segments(station) == 4


def test_on_a_nearly_full_disk_journals_do_not_wait_for_a_copy_that_fails(tmp_path, monkeypatch):
    station = record(tmp_path, 'copy_to = "backup"\nlow_disk_gb = 1e9').station
    monkeypatch.setattr(time, "time_ns", lambda: LATER)
    Keeper(station).tidy()
    assert segments(station) == 1
    (tmp_path / "backup").mkdir()
    Keeper(station).tidy()
    assert content(tmp_path / "backup") == content(station.layout.raw)


def test_a_copy_that_hangs_is_a_fault(tmp_path, monkeypatch):
    keeper = Keeper(record(tmp_path, 'copy_to = "backup"', 100).station)
    (tmp_path / "backup").mkdir()
    copy, start_s, seen = shutil.copyfile, time.monotonic(), []

    def on_a_dead_mount(source, target):
        for waited_s in (60, 3600):
            monkeypatch.setattr(time, "monotonic", lambda waited_s=waited_s: start_s + waited_s)
            seen.append("copy" in keeper.status().faults)
        copy(source, target)

    monkeypatch.setattr(shutil, "copyfile", on_a_dead_mount)
    keeper.tidy()
    assert [*seen, "copy" in keeper.status().faults] == [False, True, False]
