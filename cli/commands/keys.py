"""Make the CURVE keys for the instruments whose drivers run on other hosts.

Keys that exist are kept.
"""

import argparse
from pathlib import Path

from towerd.core.station import load_station
from towerd.daemon.keys import make_keys


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION", help="the station file")


def run(arguments: argparse.Namespace) -> int:
    for name, paths in make_keys(load_station(arguments.station)).items():
        print(f"Copy these into the keys folder of the host that runs {name}:")
        print(*(f"  {path}" for path in paths), sep="\n")
    return 0
