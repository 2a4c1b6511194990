"""What the flux chain costs from each kind of file, and how that grows with their number.

python -m benchmarks.processing floors [--rounds 7]
python -m benchmarks.processing scale [--files 48]

A floor is the CPU time of ../shared/bench/floor.py. Each input is a run of consecutive half-hours:
DE-HoH's file under successive names, DE-Geb's four archives, and a simulated sonic and LI-7200.
The whole chain is `towerd process` with the default methods, from finding the files to fluxes.csv,
without the start of Python. The floor is taken in the same process, where freed memory is reused
and makes it about a fifth cheaper than on its own; the figures err on the high side by that much.
"""

import argparse
import re
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import h5py
from threadpoolctl import threadpool_limits

from tests.support import PROJECT, SHARED_DATA, timing, write_station
from towerd.core.periods import PERIOD_NS, compact
from towerd.core.station import load_station
from towerd.daemon.virtual import record
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries
from towerd.processing.batch.run import process_files
from towerd.processing.inputs.reader import read_periods
from towerd.processing.measure import margin_s

FLOOR = SHARED_DATA.parent / "bench" / "floor.py"
ARCHIVES = SHARED_DATA / "raw/de-geb_ghg_li7200/raw"
# The process reports its own peak, as the one that its parent is told starts from the parent's.
MEASURED = """
import sys, time
from towerd.cli.main import main
assert main(sys.argv[1:]) == 0
print(open("/proc/self/status").read(), time.process_time())
"""
INLET = "inlet = { tube_length_m = 0.71, tube_diameter_mm = 5.3, flow_lpm = 15 }\n"


def default_methods(name: str, folder: Path) -> Path:
    """A reference station without the [processing] section that imitates EddyPro."""
    path = folder / f"{name}.toml"
    path.write_text((PROJECT / "tests/reference" / path.name).read_text().split("[processing")[0])
    return path


def text_files(folder: Path, count: int) -> Path:
    (real,) = (SHARED_DATA / "raw/de-hoh_icos_li7200/raw").iterdir()
    folder.mkdir()
    for number in range(count):
        end = compact(timing.END_NS + number * PERIOD_NS)
        (folder / f"DE-HoH_EC_{end}_v01.csv").symlink_to(real)
    return folder


def simulated_half_hour(folder: Path, names=("sonic", "irga")) -> Path:
    folder = Path(tempfile.mkdtemp(dir=folder))
    tables = (f"[instruments.{name}]\n{timing.INSTRUMENTS[name]}\n" for name in names)
    station = write_station(
        folder, "".join(text + INLET * ("sonic" not in text) for text in tables)
    )
    tower, span = Tower(station, timing.START_NS), (timing.START_NS, timing.END_NS)
    arrivals = {name: deliveries(tower, name, *span) for name in station.instruments}
    list(record(station, arrivals))
    return station.layout.raw_file(timing.END_NS)


def hdf5_files(folder: Path, count: int, first: Path) -> Path:
    folder.mkdir()
    for number in range(count):
        path = folder / f"XX-Tst_{compact(timing.END_NS + number * PERIOD_NS)}.h5"
        with h5py.File(shutil.copyfile(first, path), "r+") as file:
            for group in (file["aligned"], *file["instruments"].values()):
                group["time"][:] += number * PERIOD_NS
    return folder


def floors(folder: Path, options) -> None:
    """The machine's speed wanders, so each run is set against the floor before and after it."""
    floor_seconds = runpy.run_path(str(FLOOR))["floor_seconds"]
    lasers = simulated_half_hour(folder, timing.INSTRUMENTS)
    inputs = {
        "HDF5": (hdf5_files(folder / "h5", 16, simulated_half_hour(folder)), None, 3),
        "HDF5, with 3 lasers": (hdf5_files(folder / "all", 8, lasers), None, "-"),
        "DE-HoH text": (text_files(folder / "csv", 16), "de-hoh_icos_li7200", 4),
        "DE-Geb .ghg": (ARCHIVES, "de-geb_ghg_li7200", 9),
    }
    print("Floors a half-hour   reading  whole chain (range)  target  ms a half-hour  ms a floor")
    for label, (path, name, target) in inputs.items():
        station = load_station(default_methods(name, folder)) if name else None
        rounds = []
        for _ in range(options.rounds + 1):  # the first one warms up
            with tempfile.TemporaryDirectory(dir=folder) as out, threadpool_limits(1):
                start = time.process_time()
                count = sum(1 for _ in read_periods([path], station, margin=margin_s))
                reading = (time.process_time() - start) / count
                before, start = floor_seconds(9), time.process_time()
                assert process_files([path], Path(out), station, jobs=1).periods == count
                whole = (time.process_time() - start) / count
                floor = (before + floor_seconds(9)) / 2
            rounds.append((reading / floor, whole / floor, whole * 1000, floor * 1000))
        columns = list(zip(*rounds[1:], strict=True))
        reading, whole, whole_ms, floor_ms = map(statistics.median, columns)
        spread = f"({min(columns[1]):.1f}-{max(columns[1]):.1f})"
        print(
            f"{label:20}{reading:8.2f}{whole:11.2f} {spread:10}{target:>7}"
            f"{whole_ms:16.1f}{floor_ms:12.1f}"
        )


def cost_of_command(*arguments) -> tuple[float, float]:
    """CPU seconds, and the peak of resident MiB, of one `towerd process`."""
    command = [sys.executable, "-c", MEASURED, "process", "--jobs", "1", *map(str, arguments)]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return float(said.split()[-1]), int(re.search(r"VmHWM:\s*(\d+)", said)[1]) / 1024


def scale(folder: Path, options) -> None:
    """Start-up, which a run of one file shows, is taken off the time a file."""
    floor_seconds = runpy.run_path(str(FLOOR))["floor_seconds"]
    station = ["--station", default_methods("de-hoh_icos_li7200", folder)]
    kinds = {
        "HDF5": (partial(hdf5_files, first=simulated_half_hour(folder)), []),
        "text": (text_files, station),
    }
    print("          files   CPU s  ms a file  ms a floor  peak MiB  KiB kept a file")
    for kind, (make, arguments) in kinds.items():
        for count in (1, options.files, 10 * options.files):
            files, out = make(folder / f"{kind}{count}", count), folder / f"out-{kind}{count}"
            seconds, peak = cost_of_command(files, "--out", out, *arguments)
            if count == 1:
                start_up = seconds
            each = f"{(seconds - start_up) / (count - 1) * 1000:.1f}" if count > 1 else ""
            kept = sum(path.stat().st_size for path in out.iterdir()) / count / 1024
            print(
                f"{kind:8}{count:7}{seconds:8.1f}{each:>11}{floor_seconds() * 1000:12.1f}"
                f"{peak:10.0f}{kept:17.0f}"
            )
        again, _ = cost_of_command(files, "--out", out, *arguments)
        print(f"{kind}, all resumed: {(again - start_up) / count * 1000:.1f} ms a file")
    station = ["--station", default_methods("de-geb_ghg_li7200", folder)]
    seconds, peak = cost_of_command(ARCHIVES, "--out", folder / "out-ghg", *station)
    print(f"{'.ghg':8}{4:7}{seconds:8.1f}{peak:33.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["floors", "scale"])
    parser.add_argument("--files", type=int, default=48)
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        {"floors": floors, "scale": scale}[options.what](Path(folder), options)
