"""Run one instrument's driver on this host, for a daemon on another.

Use a copy of the daemon's station file in which the instrument has `remote = "host:port"`.
The driver keeps its own journal, so an outage of the network loses nothing.
"""

import argparse
import signal
from pathlib import Path

from towerd.core.errors import InputError, suggestion
from towerd.core.station import load_station
from towerd.core.station.section import Mistake
from towerd.daemon import driver_process
from towerd.daemon.logs import start_logging
from towerd.daemon.part import Part


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION", help="the station file")
    parser.add_argument("name", metavar="NAME", help="the instrument")
    parser.add_argument("--listen", metavar="HOST:PORT", help="default: the instrument's `remote`")


def run(arguments: argparse.Namespace) -> int:
    station, name = load_station(arguments.station), arguments.name
    if name not in station.instruments:
        fix = suggestion(name, station.instruments)
        raise InputError(f"{station.path} has no instrument {name!r}. {fix}")
    if not station.instruments[name].remote:
        raise InputError(
            f"{station.path}: instruments.{name}.remote is missing, so `towerd run` starts this "
            'driver itself. Add remote = "host:port" to run it here.'
        )
    start_logging(f"driver:{name}")
    part = Part(f"driver:{name}", station)
    part.stop_on(signal.SIGTERM, signal.SIGINT)
    try:
        driver_process.main(part, arguments.listen)
    except Mistake as mistake:
        raise InputError(f"--listen {mistake.problem}. {mistake.fix}") from None
    return 0
