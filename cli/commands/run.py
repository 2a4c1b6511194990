"""Run the daemon until SIGTERM or Ctrl-C, which close the valves and write the open period.

SIGHUP reads the station file again and restarts only what changed.
"""

import argparse
from pathlib import Path

from towerd.daemon import supervisor
from towerd.daemon.logs import start_logging


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION", help="the station file")


def run(arguments: argparse.Namespace) -> int:
    start_logging("towerd")
    return 0 if supervisor.run(arguments.station) else 1
