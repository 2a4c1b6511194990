"""What recording the demo's five instruments costs, and how much it can take.

python -m benchmarks.acquisition cost [--minutes 61]
python -m benchmarks.acquisition overload [--speed 20] [--minutes 1.5]
python -m benchmarks.acquisition restart
python -m benchmarks.acquisition week [--rate-share 0.1]
python -m benchmarks.acquisition start
"""

import argparse
import collections
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support import TOWERD, free_port, wait_for
from tests.support.demo import Demo
from tests.support.running import Daemon
from towerd.cli.demo.session import demo_station
from towerd.core.periods import DAY_NS, PERIOD_NS, period_end
from towerd.core.rawfile import encode_raw, read_raw
from towerd.core.station import parse_station
from towerd.daemon import virtual
from towerd.drivers import journal
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries

MIB = 2**20


@contextlib.contextmanager
def recording(station, speed=1):
    with LiveTower(Tower(station, time.time_ns()), speed) as live, Daemon(station) as daemon:
        for name in station.instruments:
            daemon.wait_for_records(name)
        yield live, daemon


def cost(station, options):
    """61 minutes take in the sealing of a whole half-hour, which is when memory peaks."""
    with recording(station) as (_, daemon):
        roles = daemon.ask("supervisor")["processes"]
        processes = {r: psutil.Process(s["pid"]) for r, s in roles.items() if r != "worker"}
        processes["supervisor"] = psutil.Process(daemon.process.pid)
        before = {role: sum(each.cpu_times()[:2]) for role, each in processes.items()}
        time.sleep(elapsed_s := 60 * options.minutes)
        rows = {
            role: (
                (sum(each.cpu_times()[:2]) - before[role]) / elapsed_s,
                each.memory_full_info().pss,
                each.memory_full_info().pss + fall_since_peak(each),
            )
            for role, each in processes.items()
        }
        share, last, peak = rows["in all"] = tuple(map(sum, zip(*rows.values(), strict=True)))
        alone = memory_if_alone(processes.values())
        rows["alone on a PC"] = (share, alone, alone + peak - last)
    print(f"{'':16} {'of a core':>10} {'PSS at end':>12} {'at the peak':>12}")
    for role, (share, last, peak) in rows.items():
        print(f"{role:16} {share:10.2%} {last / MIB:8.0f} MiB {peak / MIB:8.0f} MiB")


def fall_since_peak(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    peak, now = (int(re.search(rf"{key}:\s*(\d+)", status)[1]) for key in ("VmHWM", "VmRSS"))
    return (peak - now) * 1024


def memory_if_alone(processes):
    """PSS divides a library among all that use it, such as the simulator here."""
    private, by_file = 0, collections.Counter()
    for process in processes:
        for region in process.memory_maps():
            private += region.anonymous
            by_file[region.path] = max(by_file[region.path], region.rss - region.anonymous)
    return private + by_file.total()


def overload(station, options):
    """At many times the instruments' rates, while `towerd process` keeps every core busy."""
    folder, tower = station.path.parent / "busy", Tower(station, 0)
    folder.mkdir()
    for index in range(8):
        end_ns = period_end(time.time_ns()) + index * PERIOD_NS
        (folder / station.layout.raw_file(end_ns).name).write_bytes(
            encode_raw(tower.period(end_ns))
        )
    command = [*TOWERD, "process", folder, "--out", folder / "out"]
    with recording(station, options.speed) as (live, daemon):
        start = time.monotonic()
        while time.monotonic() - start < 60 * options.minutes:
            shutil.rmtree(folder / "out", ignore_errors=True)
            subprocess.run(command, capture_output=True, check=True)
        live.pause()
        elapsed_s = time.monotonic() - start
        daemon.stop()
    periods = [read_raw(path, ["time"]) for path in station.layout.raw_files()]
    for name, sent in live.sent.items():
        stored = sum(len(period.instruments[name].columns["time"]) for period in periods)
        print(f"{name:8} sent {len(sent)} ({len(sent) / elapsed_s:.0f}/s), stored {stored}")


def restart(station, _):
    """From kill -9 of the sonic's driver to its first new frame in the journal."""
    folder, outages_s = station.layout.journal("sonic"), []
    with recording(station) as (_, daemon):
        for _ in range(20):
            count, pid = len(journal.segments(folder)), daemon.pid("driver:sonic")
            start = time.monotonic()
            os.kill(pid, signal.SIGKILL)
            wait_for(lambda count=count: len(journal.segments(folder)) > count)
            outages_s.append(time.monotonic() - start)
            daemon.wait_for_records("sonic")
    print(f"median {sorted(outages_s)[10]:.2f} s, longest {max(outages_s):.2f} s")


def week(station, options):
    """Seven days through journals, decoders and sealing in virtual time, in this process."""
    text = re.sub(
        r"rate_hz = (\d+)", lambda m: f"rate_hz = {int(m[1]) * options.rate_share}", station.text
    )
    station, start_ns = parse_station(text, station.path), period_end(time.time_ns())
    tower = Tower(station, start_ns)
    sources = {
        n: deliveries(tower, n, start_ns, start_ns + 7 * DAY_NS) for n in station.instruments
    }
    sizes = []
    for count, _ in enumerate(virtual.record(station, sources), 1):
        sizes.append(psutil.Process().memory_info().rss)
        for name in station.instruments:  # as the keeper would, in time
            journal.prune(station.layout.journal(name), sys.maxsize)
        if count % 48 == 0:
            print(f"day {count // 48}: at most {max(sizes[-48:]) / MIB:.1f} MiB", flush=True)


def start(station, _):
    """How soon `towerd --help` answers, and the demo shows its rates, fluxes and test."""
    waits_s = []
    for _ in range(11):
        began = time.monotonic()
        subprocess.run([*TOWERD, "--help"], capture_output=True, check=True)
        waits_s.append(time.monotonic() - began)
    print(f"towerd --help: median {sorted(waits_s)[5]:.3f} s")
    began = time.monotonic()
    with Demo(station.path.parent) as demo:
        for what, pattern in {"rates": " Hz", "fluxes": "^ +true ", "test": "test of"}.items():
            demo.wait_to_show(pattern)
            print(f"demo: {what} after {time.monotonic() - began:.1f} s")
        demo.press_ctrl_c()


if __name__ == "__main__":
    measurements = {each.__name__: each for each in (cost, overload, restart, week, start)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("measurement", choices=measurements)
    parser.add_argument("--minutes", type=float)
    parser.add_argument("--speed", type=float, default=20)
    parser.add_argument("--rate-share", type=float, default=0.1)
    chosen = parser.parse_args()
    chosen.minutes = chosen.minutes or (61 if chosen.measurement == "cost" else 1.5)
    with tempfile.TemporaryDirectory() as scratch:
        demo = demo_station(Path(scratch), f"127.0.0.1:{free_port()}")
        measurements[chosen.measurement](demo, chosen)
