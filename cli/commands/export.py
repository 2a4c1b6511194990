"""Write fluxes or raw data in a layout that other software reads.

  towerd export eddypro data/fluxes.csv --out full_output.csv
  towerd export icos data/raw --out icos

The ICOS-style CSV follows real ICOS files. It is not checked against the ICOS instruction.
"""

import argparse
import sys
from pathlib import Path

from rich.console import Console
from rich.progress import track

from towerd.core.errors import InputError
from towerd.core.station import load_station
from towerd.processing.exports.eddypro import write_eddypro
from towerd.processing.exports.flux_table import FluxTable
from towerd.processing.exports.fluxnet import write_ameriflux, write_fluxnet
from towerd.processing.exports.icos import write_icos
from towerd.processing.inputs.paths import find_files
from towerd.processing.inputs.reader import read_periods

_FLUX_LAYOUTS = {
    "eddypro": (write_eddypro, "fluxes as EddyPro's full output"),
    "fluxnet": (write_fluxnet, "fluxes as EddyPro's FLUXNET output"),
    "ameriflux": (write_ameriflux, "fluxes for upload to AmeriFlux or the European database"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    layouts = parser.add_subparsers(dest="layout", required=True, metavar="LAYOUT")
    for name, (_, summary) in _FLUX_LAYOUTS.items():
        fluxes = layouts.add_parser(name, help=summary)
        fluxes.add_argument("table", type=Path, metavar="FLUXES", help="a fluxes.csv or its folder")
        fluxes.add_argument("--out", required=True, type=Path, metavar="FILE")
        fluxes.add_argument(
            "--max-qc",
            type=int,
            choices=range(3),
            default=2,
            help="leave out fluxes whose overall flag is higher (default: keep all)",
        )
    raw = layouts.add_parser("icos", help="raw data as ICOS-style CSV")
    raw.add_argument("paths", nargs="+", metavar="PATH", help="a file, a folder or a pattern")
    raw.add_argument("--out", required=True, type=Path, metavar="DIR")
    raw.add_argument("--station", type=Path, help="the station file; it overrides the files' own")
    raw.add_argument(
        "--logger", type=int, choices=range(1, 100), default=1, metavar="N", help="for the names"
    )


def run(arguments: argparse.Namespace) -> int:
    return _export_raw(arguments) if arguments.layout == "icos" else _export_fluxes(arguments)


def _export_fluxes(arguments: argparse.Namespace) -> int:
    source = arguments.table / "fluxes.csv" if arguments.table.is_dir() else arguments.table
    table = FluxTable(source, arguments.max_qc)
    if arguments.out.is_dir() or arguments.out.resolve() == source.resolve():
        raise InputError(f"{arguments.out} is a folder or the table itself. Name a new file.")
    _FLUX_LAYOUTS[arguments.layout][0](table, arguments.out)
    if poor := table.count_poor(["TAU", "H", "LE", "FC", "FCH4", "FN2O"]):
        print(
            f"{poor} of the fluxes have an overall flag of 2, which this layout does not show. "
            "--max-qc 1 leaves them out.",
            file=sys.stderr,
        )
    print(f"{len(table.end)} row{'s' * (len(table.end) != 1)} in {arguments.out}")
    return 0


def _export_raw(arguments: argparse.Namespace) -> int:
    station = load_station(arguments.station) if arguments.station else None
    out, files = arguments.out, find_files(arguments.paths, leave_out=arguments.out)
    if out.is_file() or out.resolve() in {file.resolve().parent for file in files}:
        raise InputError(f"{out} is a file, or holds the inputs. Name another folder.")
    problems: list[str] = []
    periods = read_periods(files, station, for_export=True, report=problems.append)
    console, count = Console(stderr=True), 0
    for period, own in track(
        periods, "Exporting", console=console, transient=True, disable=not console.is_terminal
    ):
        count += len(write_icos(period, own, out, arguments.logger))
    for problem in problems:
        print(problem, file=sys.stderr)
    if not count:
        raise InputError("No period could be read.")
    print(f"{count} file{'s' * (count != 1)} in {out}, not checked against the ICOS instruction")
    return 0
