"""Keep the logbook: notes, maintenance whose data are flagged, and the protocol's tasks.

A time is on the site's clock unless it names a zone: "2026-05-01 14:30", "14:30" for today,
or "2026-05-01T12:30Z". The logbook works whether or not the daemon runs.
"""

import argparse

from towerd.cli.actions import station_actions
from towerd.cli.logbook import Logbook
from towerd.core.tasks import RELEARN, TASKS
from towerd.daemon.in_force import load_in_force


def configure(parser: argparse.ArgumentParser) -> None:
    action = station_actions(parser)
    note = action("note", "add a note")
    note.add_argument("text", nargs="+")
    start = action("start", "start maintenance: data are flagged until `towerd log end`")
    end = action("end", "end maintenance")
    mark = action("mark", "flag a span of maintenance afterwards")
    mark.add_argument("--from", dest="start", required=True, metavar="TIME")
    mark.add_argument("--to", dest="end", required=True, metavar="TIME")
    done = action("done", "record that a task was done")
    done.add_argument("task", metavar="TASK", help=", ".join([*TASKS, RELEARN]))
    for each in (start, end, done):
        each.add_argument("--at", metavar="TIME", help="when, if not now")
    for each in (start, end, mark, done):
        each.add_argument(
            "--instrument",
            action="append",
            default=[],
            metavar="NAME",
            help="only this one, not the whole tower; may be repeated",
        )
        each.add_argument("--note", default="", metavar="TEXT", help="what was done")
    action("due", "list the tasks and when each is due")
    action("show", "list the entries").add_argument("--csv", action="store_true", help="as CSV")
    withdraw = action("withdraw", "take back an entry that was a mistake")
    withdraw.add_argument("number", type=int, help="as `towerd log show` lists it")


def run(arguments: argparse.Namespace) -> int:
    book = Logbook(load_in_force(arguments.station))
    match arguments.action:
        case "note":
            said = book.note(" ".join(arguments.text))
        case "start":
            said = book.start(arguments.instrument, arguments.note, arguments.at)
        case "end":
            said = book.end(arguments.instrument, arguments.note, arguments.at)
        case "mark":
            said = book.mark(arguments.instrument, arguments.note, arguments.start, arguments.end)
        case "done":
            said = book.done(arguments.task, arguments.instrument, arguments.note, arguments.at)
        case "withdraw":
            said = book.withdraw(arguments.number)
        case "due":
            said = book.due()
        case _:
            said = book.as_csv() if arguments.csv else book.as_table()
    print(said)
    return 0
