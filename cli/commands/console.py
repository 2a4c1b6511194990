"""Open a Python console with `tower`, the running daemon, and numpy as `np`.

It is a process of its own, so nothing typed in it can hold up the recording.
Without a terminal it runs standard input as a script.
"""

import argparse
import inspect
import sys
from pathlib import Path
from typing import Any

import numpy as np
from ptpython.repl import PythonRepl

from towerd.cli.console import Tower
from towerd.core.errors import TowerdError
from towerd.core.text import printable
from towerd.daemon.control import ask
from towerd.daemon.in_force import load_in_force


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, help="the station file")


def run(arguments: argparse.Namespace) -> int:
    station = load_in_force(arguments.station)
    ask(station.layout, "supervisor", "status")
    names: dict[str, Any] = {"__name__": "__main__", "tower": Tower(station), "np": np}
    if not sys.stdin.isatty():
        exec(compile(sys.stdin.read(), "<stdin>", "exec"), names)
        return 0
    examples = inspect.cleandoc(Tower.__doc__ or "").partition("\n\n")[2]
    print(f"The console of {station.site.id}. Ctrl-D leaves it.\n\n{examples}\n")
    repl = _Repl(get_globals=lambda: names, get_locals=lambda: names)
    repl.confirm_exit = False
    repl.complete_while_typing = False  # over a slow link, menus that redraw make typing lag
    repl.run()
    return 0


class _Repl(PythonRepl):
    def _handle_exception(self, e: BaseException) -> None:
        """A refusal says all in its message."""
        if isinstance(e, TowerdError):
            print(*map(printable, str(e).splitlines()), sep="\n")
        else:
            super()._handle_exception(e)
