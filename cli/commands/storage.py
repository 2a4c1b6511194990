"""Compute storage fluxes from another logger's profile files, and write DIR/storage.csv.

Give the files of the gases and those of air temperature and pressure together. The station
file's [profile] table describes the levels. `towerd post --meteo DIR/storage.csv` adds the
result to the turbulent fluxes.
"""

import argparse
import sys
from pathlib import Path

from towerd.core.station import load_station
from towerd.processing.inputs.paths import find_files
from towerd.processing.storage.files import storage_from_files, write_storage


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="files, folders or patterns")
    parser.add_argument("--station", type=Path, required=True, help="the station file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")


def run(arguments: argparse.Namespace) -> int:
    station, target = load_station(arguments.station), arguments.out / "storage.csv"
    paths = [path for path in find_files(arguments.paths) if path.resolve() != target.resolve()]
    rows, notes = storage_from_files(paths, station)
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    write_storage(target, rows)
    print(f"{target}: {len(rows)} half-hours")
    return 0
