"""Filter, fill, partition and sum half-hourly fluxes.

TABLE is towerd's fluxes.csv, EddyPro's full or FLUXNET output, a FLUXNET file or a plain table.
Several tables, such as one for each year, make one record.
DIR gets filled.csv, the budgets in daily.csv, monthly.csv and annual.csv, and report.html.
The station file's [post] table holds the settings.
"""

import argparse
import sys
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import load_station
from towerd.core.storage import make_folder
from towerd.processing.inputs.paths import find_files
from towerd.processing.post.chain import post_process
from towerd.processing.post.outputs import FILES, write_outputs
from towerd.processing.post.summary import summary


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tables", type=Path, nargs="+", metavar="TABLE", help="half-hourly fluxes")
    parser.add_argument("--station", type=Path, required=True, help="the station file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_argument(
        "--meteo",
        nargs="+",
        action="extend",
        default=[],
        metavar="PATH",
        help="tables of weather, soil or storage to join by time",
    )
    parser.add_argument("--management", type=Path, metavar="FILE", help="a table of DATE, EVENT")


def run(arguments: argparse.Namespace) -> int:
    station, folder = load_station(arguments.station), arguments.out
    meteo = find_files(arguments.meteo)
    for table in filter(Path.is_dir, arguments.tables):
        raise InputError(f"{table} is a folder. Name the tables in it, such as fluxes.csv.")
    written = {(folder / name).resolve() for name in FILES}
    read = [*arguments.tables, *meteo, *station.post.meteo, station.post.footprint.field]
    for path in filter(None, [*read, arguments.management, station.post.management_file]):
        if path.resolve() in written:
            raise InputError(f"{path} would be overwritten. Choose another folder for --out.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. --out takes a folder.")
    make_folder(folder)
    result = post_process(arguments.tables, station, meteo, arguments.management, _show)
    write_outputs(folder, result)
    for warning in result.remarks.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(*summary(result), f"Wrote {folder / 'report.html'} and the tables beside it.", sep="\n")
    return 0


def _show(step: str) -> None:
    if sys.stderr.isatty():
        print(f"{step} ...", file=sys.stderr)
