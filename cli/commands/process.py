"""Compute fluxes from raw files and write them to DIR/fluxes.csv.

It reads towerd's HDF5, LI-COR .ghg, ICOS CSV, TOA5 and other delimited text, plain, gzipped or
zipped. HDF5 and .ghg files describe their own station; the others need --station.
After an interruption, run the same command again: it goes on where it stopped.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from towerd.core.errors import InputError
from towerd.core.station import load_station
from towerd.core.storage import write_atomically
from towerd.processing.batch.run import Summary, Watcher, process_files

_MOST_LINES = 30


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="a file, a folder or a pattern")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="for the results")
    parser.add_argument(
        "--station", type=Path, help="the station file; it overrides the files' own"
    )
    parser.add_argument("--yearly", action="store_true", help="add the steps of ICOS's yearly run")
    parser.add_argument("--plots", action="store_true", help="also draw DIR/trace-gases.html")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_count, metavar="N", help="processes (default: every core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("must be a whole number from 1")
    return int(text)


def run(arguments: argparse.Namespace) -> int:
    station = load_station(arguments.station) if arguments.station else None
    try:
        with _progress_bar() as watch:
            summary = process_files(
                arguments.paths,
                arguments.out,
                station,
                jobs=arguments.jobs,
                scheduler=arguments.scheduler,
                yearly=arguments.yearly,
                plots=arguments.plots,
                watch=watch,
            )
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        raise
    _list_problems(summary, arguments.out / "problems.txt")
    if arguments.scheduler and any("does not exist" in line for line in summary.failures):
        print("Every worker must see the files under the same paths.", file=sys.stderr)
    if not summary.periods:
        raise InputError(f"No period gave a result, so {summary.table} was not written.")
    reused = f" ({summary.reused} from the run before)" if summary.reused else ""
    print(f"{summary.periods} period{'s' * (summary.periods != 1)}{reused} in {summary.table}")
    return 0


@contextmanager
def _progress_bar() -> Iterator[Watcher]:
    """A bar on a terminal. A log gets no bar."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Listing files", total=None)

        def watch(stage: str, done: int, total: int) -> None:
            if stage != bar.tasks[0].description or done < bar.tasks[0].completed:
                bar.reset(task, description=stage, total=total)
            bar.update(task, completed=done)

        yield watch


def _list_problems(summary: Summary, path: Path) -> None:
    everything = []
    for title, messages in (("Warnings", summary.notes), ("Left out", summary.failures)):
        if messages:
            lines = [f"{title} ({len(messages)}):", *(f"  {message}" for message in messages)]
            more = [f"  ... all are in {path}"] if len(messages) > _MOST_LINES else []
            print(*lines[: _MOST_LINES + 1], *more, sep="\n", file=sys.stderr)
            everything += lines
    if everything:
        write_atomically(path, "\n".join([*everything, ""]).encode(errors="backslashreplace"))
    else:
        path.unlink(missing_ok=True)
