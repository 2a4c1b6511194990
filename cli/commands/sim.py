"""Emulate the instruments and relays of a station, on the ports that its file names.

A port that does not exist becomes a pseudo-terminal, an existing serial device is used as it is,
"tcp://" is listened on, and a pattern gets growing files. Start `towerd run` beside it.

With a scenario, --daemon or --virtual it ends with a report that compares the daemon's files
with the truth, and the exit status is 1 if records are missing or doubled, or a copy is lacking.
"""

import argparse
import contextlib
import math
import time
from datetime import datetime
from pathlib import Path

from towerd.cli.trials.real_time import run_in_real_time
from towerd.core.errors import InputError
from towerd.core.periods import PERIOD_NS, period_end, to_ns
from towerd.core.station import Station, load_station
from towerd.daemon.roles import roles
from towerd.hil_sim import trial
from towerd.hil_sim.report import compare
from towerd.hil_sim.scenario import check_faults, load_scenario, shipped
from towerd.hil_sim.tower import Tower

_VIRTUAL_S = 3600


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, help="the station file")
    parser.add_argument("--scenario", help=f"a file of faults, or one of: {', '.join(shipped())}")
    parser.add_argument("--seconds", type=_positive, help="stop after this much simulated time")
    way = parser.add_mutually_exclusive_group()
    way.add_argument("--daemon", action="store_true", help="also run the daemon, in a new folder")
    way.add_argument(
        "--virtual",
        action="store_true",
        help="record and process into a new folder as fast as possible, without ports",
    )
    way.add_argument("--speed", type=_positive, default=1.0, help="times as fast as real time")
    parser.add_argument(
        "--start",
        type=datetime.fromisoformat,
        metavar="TIME",
        help="with --virtual: when to begin, such as 2026-06-21T10:00, in the site's time",
    )
    parser.add_argument("--log", type=Path, metavar="CSV", help="list every record that was sent")


def run(arguments: argparse.Namespace) -> int:
    station = load_station(arguments.station)
    scenario = load_scenario(arguments.scenario) if arguments.scenario else None
    usual_s = _VIRTUAL_S if arguments.virtual else math.inf
    duration_s = arguments.seconds or (scenario.duration_s if scenario else usual_s)
    faults = scenario.faults if scenario else ()
    tower = Tower(station, _start_ns(arguments, station, duration_s), faults)
    mode = "virtual" if arguments.virtual else "daemon" if arguments.daemon else "ports"
    check_faults(faults, tower, mode, ["supervisor", "worker", *roles(station)])
    if mode != "ports":
        trial.require_no_data(station.layout)
    if arguments.log:
        trial.write_log(arguments.log, {})  # so that a wrong path is refused now
    if arguments.virtual:
        from towerd.cli.trials.virtual_time import run_in_virtual_time  # slow to import

        outcome = run_in_virtual_time(tower, duration_s)
    else:
        outcome = run_in_real_time(tower, duration_s, arguments.speed, with_daemon=arguments.daemon)
    if arguments.log:
        trial.write_log(arguments.log, outcome.sent)
    if mode == "ports" and (scenario is None or arguments.speed != 1):
        return 0
    report = compare(tower, outcome.sent, outcome.end_ns, mode != "ports", outcome.copies)
    print(report)
    return 0 if report.all_accounted_for and report.all_copied else 1


def _positive(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} is not a number above 0")


def _start_ns(arguments: argparse.Namespace, station: Station, duration_s: float) -> int:
    if arguments.start and not arguments.virtual:
        raise InputError("--start needs --virtual. In real time the tower starts now.")
    if arguments.start:
        return to_ns(arguments.start, station.site.utc_offset_h)
    if arguments.virtual:
        return period_end(time.time_ns() - round(duration_s * 1e9)) - PERIOD_NS
    return time.time_ns()
