"""Remake raw files from the journals, with today's decoders and station file.

A file is not replaced by one with fewer records unless you say --force. The daemon may be running.
"""

import argparse
import contextlib
from datetime import datetime
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.periods import PERIOD_NS, from_compact, to_ns
from towerd.core.station import load_station
from towerd.daemon.archive.rebuild import Rebuilder, journalled_ends
from towerd.daemon.locks import InUse
from towerd.daemon.synchronizer import seal_journals


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION", help="the station file")
    parser.add_argument(
        "ends",
        nargs="*",
        type=_utc_time,
        metavar="END",
        help="a period's end in UTC, as in its file's name: 202605011230 (default: all)",
    )
    parser.add_argument("--from", dest="start", type=_utc_time, metavar="TIME", help="in UTC")
    parser.add_argument("--to", dest="stop", type=_utc_time, metavar="TIME", help="in UTC")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write here and not in the archive")
    parser.add_argument("--force", action="store_true", help="replace a file that has more records")


def run(arguments: argparse.Namespace) -> int:
    station = load_station(arguments.station)
    if any(end_ns % PERIOD_NS for end_ns in arguments.ends):
        raise InputError("A period ends on the hour or the half-hour. Use --from and --to.")
    if arguments.out is None:
        with contextlib.suppress(InUse):  # then the running daemon sees to the open period
            seal_journals(station)
    rebuilder = Rebuilder(station, arguments.out, arguments.force)
    outcomes = []
    for end_ns in arguments.ends or journalled_ends(station):
        after_start = arguments.start is None or end_ns > arguments.start
        if after_start and (arguments.stop is None or end_ns - PERIOD_NS < arguments.stop):
            for outcome in rebuilder.rebuild(end_ns):
                outcomes.append(outcome)
                if outcome.refusal:
                    print(f"{outcome.path}: left as it is, because {outcome.refusal}")
                else:
                    print(f"{outcome.path}: rebuilt with {outcome.records} records")
    if not outcomes:
        raise InputError(f"The journals in {station.layout.journals} hold nothing of that time.")
    return 1 if any(outcome.refusal for outcome in outcomes) else 0


def _utc_time(text: str) -> int:
    try:
        compact = len(text) == 12 and text.isdecimal()
        return from_compact(text) if compact else to_ns(datetime.fromisoformat(text))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time; write 2026-05-01T12:30 or 202605011230"
        ) from None
