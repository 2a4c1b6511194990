"""`real`: the daemon's processes for 65 minutes. `days`: twelve days in virtual time."""

import argparse
import gc
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from string import Template

import msgspec

from benchmarks.soak.faults import draw_faults
from benchmarks.soak.verdict import failures, is_disturbed, write_comparison
from tests.support import free_port
from towerd.cli.trials.real_time import run_in_real_time
from towerd.core.periods import SECOND_NS, iso
from towerd.core.station import Station, load_station
from towerd.hil_sim.report import compare
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.trial import write_log

_HOURS = {"real": 65 / 60, "days": 12 * 24}
_JUNE_NS = 1_780_272_000 * SECOND_NS  # 2026-06-01
_MARGIN_S = 300  # a storage flux needs the profile from before and after its half-hour
_SITE = """
[site]
id = "XX-Sok"
latitude = {latitude}
longitude = {longitude:.2f}
altitude_m = 190
canopy_height_m = 0.3
ecosystem = "grassland"

[sim]
seed = {seed}
"""


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("soak", choices=_HOURS)
    parser.add_argument("--hours", type=float, help="of the tower's time")
    parser.add_argument("--seed", type=int, default=0, help="chooses the weather and the faults")
    parser.add_argument("--dir", type=Path, help="a new folder, in which to keep everything")
    arguments = parser.parse_args()
    duration_s = 3600 * (arguments.hours or _HOURS[arguments.soak])
    if arguments.dir:
        arguments.dir.mkdir(parents=True)
        return soak(arguments.soak, arguments.dir.resolve(), duration_s, arguments.seed)
    with tempfile.TemporaryDirectory() as folder:
        return soak(arguments.soak, Path(folder), duration_s, arguments.seed)


def soak(name: str, folder: Path, duration_s: float, seed: int) -> int:
    station = _write_station(name, folder, seed)
    faults = draw_faults(station, name, duration_s, seed)
    (folder / "faults.json").write_bytes(msgspec.json.encode(faults))
    began_s = time.monotonic()
    if name == "real":
        tower = Tower(station, time.time_ns(), faults)
        outcome = run_in_real_time(tower, duration_s, with_daemon=True)
        write_log(folder / "sent.csv", outcome.sent)
    else:
        from towerd.cli.trials.virtual_time import run_in_virtual_time

        gc.set_threshold(100_000)  # millions of short-lived records, and no cycles among them
        tower = Tower(station, _JUNE_NS - _MARGIN_S * SECOND_NS, faults)
        outcome = run_in_virtual_time(tower, duration_s + 2 * _MARGIN_S)
    minutes, cpu_minutes = (time.monotonic() - began_s) / 60, time.process_time() / 60
    report = compare(tower, outcome.sent, outcome.end_ns, copies=outcome.copies)
    write_comparison(folder / "comparison.csv", tower, report)

    kinds = Counter(fault.kind for fault in faults if fault.at_s)
    ends_ns = {pair.end_ns for pairs in report.pairs.values() for pair in pairs}
    print(f"\nThe tower ran from {iso(tower.start_ns)} to {iso(outcome.end_ns)}.")
    print(f"That took {minutes:.0f} min, and {cpu_minutes:.0f} min of this process's CPU time.")
    print(f"{kinds.total()} faults: {dict(kinds)}")
    print(f"{sum(is_disturbed(tower, end) for end in ends_ns)} half-hours are disturbed.\n{report}")
    failed = list(failures(tower, report, name))
    print(*failed, "FAILED" if failed else "PASSED", sep="\n")
    return bool(failed)


def _write_station(name: str, folder: Path, seed: int) -> Station:
    """In real time the tower stands where it is nearly noon, so that the fluxes are large."""
    noon_degrees = 180 - 360 * ((time.time() + 1800) % 86_400) / 86_400
    latitude, longitude = (10, noon_degrees) if name == "real" else (55.87, -3.21)
    parts = (Path(__file__).with_name(f"{part}.toml").read_text() for part in ("profile", name))
    ports = {f"{part}_port": free_port() for part in ("health", "ntp", "irga")}
    site = _SITE.format(latitude=latitude, longitude=longitude, seed=seed)
    (folder / "station.toml").write_text(site + Template("\n".join(parts)).substitute(ports))
    return load_station(folder / "station.toml")


if __name__ == "__main__":
    sys.exit(main())
