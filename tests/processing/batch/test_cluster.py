"""A real Dask scheduler and workers, each a process of its own on loopback."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support import free_port, run_towerd, wait_for, write_station
from tests.support import raw_files as raw
from towerd.core.errors import InputError, TowerdError
from towerd.processing.batch import pools, run
from towerd.processing.batch.run import process_files

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# A worker that loads this is killed in the middle of its third period.
DOOMED = """
import itertools, os, signal
from towerd.processing.batch import work

def measure(*arguments, real=work.measure, calls=itertools.count(1), **options):
    if next(calls) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments, **options)

work.measure = measure
"""


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, port = folder, stack, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", str(port))
        wait_for(lambda: self._listens(port), 120)

    def add_worker(self, *options):
        return self._start("worker", self.address, "--no-nanny", "--nthreads", "1", *options)

    def _start(self, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    @staticmethod
    def _listens(port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


@pytest.fixture
def station(tmp_path):
    raw.write_periods(tmp_path / "in", raw.air(6))
    return write_station(tmp_path, raw.INSTRUMENTS + raw.COLUMNS)


def alone(tmp_path, station):
    return process_files([tmp_path / "in"], tmp_path / "alone", station, jobs=1).table.read_bytes()


def test_a_lost_worker_changes_no_byte(tmp_path, cluster, station, monkeypatch):
    expected = alone(tmp_path, station)
    monkeypatch.setattr(run, "_LONGEST_STRETCH", 2)
    monkeypatch.setattr(run, "_SHORTEST_STRETCH", 2)
    (tmp_path / "doomed.py").write_text(DOOMED)
    doomed = cluster.add_worker("--preload", str(tmp_path / "doomed.py"))

    def replace_it_once_it_is_dead(stage, done, total):
        if (stage, done) == ("Computing", 2):
            assert doomed.wait(120) == -9
            cluster.add_worker()

    summary = process_files(
        [tmp_path / "in"],
        tmp_path / "out",
        station,
        scheduler=cluster.address,
        watch=replace_it_once_it_is_dead,
    )
    assert (doomed.returncode, summary.failures) == (-9, [])
    assert summary.table.read_bytes() == expected


@pytest.mark.long
def test_two_sites_share_a_cluster(tmp_path, cluster, station):
    raw.write_periods(tmp_path / "other", raw.air(20, seed=2))
    cluster.add_worker(), cluster.add_worker()

    def process(site, out, *where):
        options = ["--station", station.path, "--out", tmp_path / out, *where]
        assert run_towerd("process", site, *options, cwd=tmp_path).returncode == 0
        return (tmp_path / out / "fluxes.csv").read_bytes()

    with ThreadPoolExecutor() as threads:
        sites = ("in", "other")
        spread = threads.map(
            lambda s: process(s, f"{s}-spread", "--scheduler", cluster.address), sites
        )
        assert list(spread) == [process(site, f"{site}-alone", "--jobs", "1") for site in sites]


@pytest.mark.long
def test_a_lost_scheduler_ends_the_run_and_nothing_is_lost(tmp_path, cluster, station, monkeypatch):
    monkeypatch.setattr(run, "_LONGEST_STRETCH", 1)
    monkeypatch.setattr(run, "_SHORTEST_STRETCH", 1)
    cluster.add_worker()

    def kill(stage, done, total):
        if stage == "Computing" and done:
            cluster.scheduler.kill()

    paths, out = [tmp_path / "in"], tmp_path / "out"
    with pytest.raises(TowerdError, match="The cluster failed"):
        process_files(paths, out, station, scheduler=cluster.address, watch=kill)
    resumed = process_files(paths, out, station, jobs=1)
    assert resumed.reused
    assert resumed.table.read_bytes() == alone(tmp_path, station)


def test_an_address_where_no_scheduler_answers(monkeypatch):
    monkeypatch.setattr(pools, "_CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler"), pools.open_pool(None, address):
            pass
