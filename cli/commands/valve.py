"""Open a valve, run reference-gas tests and list them.

`open` and `test` need the running daemon, as it guards an open valve. `close` and `list` do not.
"""

import argparse
from typing import get_args

from towerd.cli import valves
from towerd.cli.actions import station_actions
from towerd.core.station.valves import TestKind
from towerd.daemon.in_force import load_in_force


def configure(parser: argparse.ArgumentParser) -> None:
    action = station_actions(parser)
    opening = action("open", "open a valve for a time; the data behind it are flagged")
    opening.add_argument("name", metavar="NAME", help="the valve")
    opening.add_argument(
        "--seconds", type=float, required=True, metavar="N", help="up to its max_open_s"
    )
    closing = action("close", "close a valve, and end the test that it is in")
    closing.add_argument("name", nargs="?", metavar="NAME", help="by default all")
    test = action("test", "run a test now and show its result; exit status 1 if it fails")
    test.add_argument("name", nargs="?", metavar="NAME", help="needed if several valves could")
    test.add_argument(
        "--kind", choices=get_args(TestKind), help="by default a pulse, or a standard's calibration"
    )
    test.add_argument("--no-wait", action="store_true", help="return once it has begun")
    listing = action("list", "list past tests with their results, and coming ones")
    listing.add_argument(
        "--days", type=float, default=3, metavar="N", help="how far back and ahead (3)"
    )
    listing.add_argument("--csv", action="store_true", help="past results as CSV, a row per gas")


def run(arguments: argparse.Namespace) -> int:
    station = load_in_force(arguments.station)
    match arguments.action:
        case "open":
            print(valves.open_valve(station, arguments.name, arguments.seconds))
        case "close":
            print(valves.close_valves(station, arguments.name))
        case "test":
            return valves.run_test(station, arguments.name, arguments.kind, not arguments.no_wait)
        case _:
            from towerd.cli import valve_list  # `close` must start fast

            show = valve_list.as_csv if arguments.csv else valve_list.as_tables
            print(show(station, arguments.days))
    return 0
