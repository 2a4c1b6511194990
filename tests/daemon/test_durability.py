"""Kills, power cuts and a full disk."""

import contextlib
import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from tests.support import require_tool, skip_or_fail, wait_for, write_station
from tests.support.numbered import (
    SECOND,
    NumberedPort,
    VirtualHost,
    all_stored,
    analyser,
    journalled,
    line,
)
from tests.support.running import Daemon, listen
from towerd.core.frames import Kind, stamp_now
from towerd.core.rawfile import read_raw
from towerd.daemon.archive.verify import archived_files, problem_with
from towerd.daemon.synchronizer import seal_journals
from towerd.drivers.recorder import Recorder


def unsealed_backlog(station, seconds, ending_s_ago=1900):
    """Journals that keep the synchronizer and the worker busy when the daemon starts."""
    host = VirtualHost(station, time.time_ns() - (seconds + ending_s_ago) * SECOND)
    host.sealing = False
    host.run(seconds)
    host.power_off()
    return host.sent["qcl"]


def assert_archive_is_whole(station):
    files = archived_files(station.layout.raw)
    assert not any(map(problem_with, files))
    assert all(read_raw(path).site == "XX-Tst" for path in files)
    assert not [path for path in files if "part" in path.name]
    assert all_stored(station) == journalled(station.layout.journal("qcl"))


@pytest.mark.parametrize("kills", [9, pytest.param(100, marks=pytest.mark.long)])
def test_random_kills_lose_and_double_nothing(tmp_path, kills):
    station = write_station(tmp_path, listen() + analyser(port="port", rate_hz=20))
    first = unsealed_backlog(station, 4000 if kills < 100 else 40_000)
    chance = random.Random(kills)
    with NumberedPort(tmp_path / "port", first=first) as port, Daemon(station) as daemon:
        port.start()
        for victim in (["synchronizer", "worker", "supervisor"] * kills)[:kills]:
            if victim == "worker":
                daemon.ask("supervisor", "wake_worker")
            elif victim == "synchronizer" and chance.random() < 0.6:
                daemon.ask("synchronizer")
                daemon.ask("supervisor", "restart", name=victim)  # which has it write a file
            role = "synchronizer" if victim == "supervisor" else victim
            pid = wait_for(lambda role=role: daemon.pid(role))
            time.sleep(chance.choice([0.05, 0.3, 1.5]) * chance.random())
            daemon.children()
            if victim == "supervisor":
                daemon.process.kill()
                daemon.process.wait()
                daemon.start()
            else:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        daemon.wait_for_records("qcl", 5)
        port.pause()
        assert daemon.stop() == 0
        wait_for(lambda: not daemon.children())
    assert all_stored(station)[-1] == port.next - 1
    assert_archive_is_whole(station)


def test_a_killed_driver_comes_back_into_the_same_file(tmp_path):
    station = write_station(tmp_path, listen() + analyser(port="port", rate_hz=20))
    with NumberedPort(tmp_path / "port") as port, Daemon(station) as daemon:
        port.start()
        daemon.wait_for_records("qcl", 5)
        killed_at, pid = port.next, daemon.pid("driver:qcl")
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda: journalled(station.layout.journal("qcl"))[-1] > killed_at + 20)
        assert daemon.stop() == 0
    assert_archive_is_whole(station)


def test_a_power_cut_costs_at_most_two_seconds(tmp_path, monkeypatch):
    station = write_station(tmp_path, analyser(rate_hz=20))
    on_disk = {}  # by path: a file's length or a folder's names, as last synced

    def fsync(file):
        path = Path(f"/proc/self/fd/{file if isinstance(file, int) else file.fileno()}").readlink()
        on_disk[path] = list(path.iterdir()) if path.is_dir() else path.stat().st_size

    monkeypatch.setattr(os, "fsync", fsync)
    recorder, sent_at, cuts = Recorder(station, "qcl"), [], []
    for serial in range(70):
        recorder.append(Kind.DATA, stamp_now(), line(serial, time.time()))
        sent_at.append(time.monotonic())
        cuts.append(dict(on_disk))
        time.sleep(0.05)
    recorder.journal.close()
    monkeypatch.undo()

    (segment,) = station.layout.journal("qcl").iterdir()
    content = segment.read_bytes()
    for serial, synced in enumerate(cuts):
        length = synced.get(segment, 0) * (segment in synced.get(segment.parent, []))
        segment.write_bytes(content[:length] + bytes(100))  # as ext4 can leave it
        kept = journalled(segment.parent)
        assert kept == list(range(len(kept)))
        assert sent_at[serial] - sent_at[min(len(kept), serial)] <= 2
    seal_journals(station)
    assert all_stored(station) == kept


def limit_files(pid, size):
    """To the process this is a full disk, without filling one."""
    psutil.Process(pid).rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_full_disk_is_ridden_out_and_its_losses_are_counted(tmp_path):
    text = listen() + "[data]\nbuffer_mb = 0.05\n" + analyser(port="port", rate_hz=50)
    station = write_station(tmp_path, text)
    with NumberedPort(tmp_path / "port", 50) as port, Daemon(station) as daemon:
        wait_for(lambda: (daemon.instrument("qcl")["link"] or {}).get("connected"))
        driver = daemon.pid("driver:qcl")

        def link():
            return daemon.instrument("qcl")["link"]

        limit_files(driver, 0)
        port.start()
        wait_for(lambda: port.next >= 20)
        port.pause()
        assert "cannot be written" in wait_for(lambda: link()["faults"].get("journal"))
        limit_files(driver, resource.RLIM_INFINITY)
        wait_for(lambda: not link()["faults"] and not link()["unwritten_bytes"])
        assert journalled(station.layout.journal("qcl")) == list(range(port.next))

        limit_files(driver, 0)
        port.start()
        wait_for(lambda: link()["lost_bytes"])
        port.pause()
        assert link()["unwritten_bytes"] <= 0.05 * 2**20
        limit_files(driver, resource.RLIM_INFINITY)
        wait_for(lambda: not link()["faults"] and not link()["unwritten_bytes"])
        missing = port.next - len(journalled(station.layout.journal("qcl")))
        assert link()["lost_bytes"] == missing * len(line(0, time.time()))
        assert daemon.pid("driver:qcl") == driver
        assert daemon.stop() == 0


@pytest.mark.long
def test_files_that_a_full_disk_held_up_follow_by_themselves(tmp_path):
    station = write_station(tmp_path, listen() + analyser(port="port"))
    count = unsealed_backlog(station, 4000)
    small = (20_000, resource.RLIM_INFINITY)
    with Daemon(
        station, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, small)
    ) as daemon:
        assert "cannot be written" in wait_for(
            lambda: daemon.ask("synchronizer")["faults"].get("seal")
        )
        assert not [path for path in station.layout.raw.rglob("*") if path.is_file()]
        limit_files(daemon.pid("synchronizer"), resource.RLIM_INFINITY)
        wait_for(lambda: all_stored(station) == list(range(count)))
        assert daemon.ask("synchronizer")["faults"] == {}


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 8 MB, which exists only in a process's own namespace."""
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=8m none "$0" && echo mounted && cat'
    command = [require_tool("unshare"), "-rm", "sh", "-c", script, tmp_path / "disk"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            skip_or_fail("user namespaces are not allowed here")
        yield Path(f"/proc/{holder.pid}/root{tmp_path}/disk")


@pytest.mark.long
def test_the_daemon_starts_on_a_disk_that_is_really_full_and_recovers(tmp_path, small_disk):
    text = f'[data]\ndir = "{small_disk}"\n' + listen() + analyser(port="port", rate_hz=20)
    station = write_station(tmp_path, text)
    first = unsealed_backlog(station, 4000)
    segments = set(station.layout.journal("qcl").iterdir())
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(8 << 20))
    with NumberedPort(tmp_path / "port", first=first) as port, Daemon(station) as daemon:
        wait_for(lambda: (daemon.instrument("qcl")["link"] or {}).get("connected"))
        port.start()
        assert "No space" in wait_for(lambda: daemon.ask("synchronizer")["faults"].get("seal"))
        daemon.wait_for_records("qcl", 200)
        assert "No space" in daemon.instrument("qcl")["link"]["faults"]["journal"]
        assert len(set(station.layout.journal("qcl").iterdir()) - segments) <= 1
        (small_disk / "filler").unlink()
        wait_for(lambda: not daemon.ask("synchronizer")["faults"])
        port.pause()
        processes = daemon.ask("supervisor")["processes"]
        assert {role for role, each in processes.items() if each["restarts"]} <= {"worker"}
        assert daemon.stop() == 0
    assert all_stored(station) == list(range(port.next))
    assert_archive_is_whole(station)
