"""Write the last ten days as one HTML file: fluxes, spectra, wind rose, tests and logbook.

It reads the data folder, and works whether or not the daemon runs.
"""

import argparse
import time
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.periods import compact
from towerd.daemon.in_force import load_in_force
from towerd.processing.report.recent import write_report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, help="the station file")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="where to write it (default: SITE_YYYYMMDD.html)"
    )


def run(arguments: argparse.Namespace) -> int:
    station, now_ns = load_in_force(arguments.station), time.time_ns()
    name = f"{station.site.id}_{compact(now_ns, station.site.utc_offset_h)[:8]}.html"
    path = arguments.out or Path()
    if path.is_dir():
        path /= name
    elif path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out is {path}. Give a name that ends in .html, or a folder.")
    write_report(path, station, now_ns)
    print(f"Wrote {path}")
    return 0
