"""The `towerd` command. Only the chosen command's module is imported, so that it starts fast."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.text import printable

COMMANDS = {
    "Get started": {
        "demo": "run a simulated tower and the real daemon",
        "init": "write a commented station file",
        "probe": "find out what is connected to a port",
        "check": "validate a station file and size its inlets",
        "install": "install the systemd service and udev rules",
    },
    "Run a tower": {
        "run": "run the daemon",
        "status": "show whether all is well",
        "console": "open a Python console on the running daemon",
        "valve": "open a valve, run reference-gas tests and list them",
        "calibration": "record or list an analyser's span and offset",
        "log": "keep the logbook: maintenance, notes and tasks",
        "report": "write the last ten days as one HTML file",
        "driver": "run one driver for a daemon on another host",
        "keys": "make the keys for drivers on other hosts",
    },
    "Work with data": {
        "process": "compute fluxes from raw files",
        "storage": "compute storage fluxes from a profile",
        "post": "filter, fill, partition and sum half-hourly fluxes",
        "export": "write fluxes or raw data in another layout",
        "decode": "print a capture or a vendor's file as CSV",
        "rebuild": "remake raw files from the journals",
        "verify": "check an archive against its checksums",
    },
    "Simulate": {
        "sim": "emulate the instruments of a station",
    },
}
_SUMMARIES = {name: text for group in COMMANDS.values() for name, text in group.items()}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 failed, 2 bad usage or input."""
    name, *rest = (sys.argv[1:] if argv is None else argv) or [""]
    if name in ("-h", "--help", ""):
        print(_overview(), file=sys.stdout if name else sys.stderr)
        return 0 if name else 2
    if isinstance(sys.stdout, io.TextIOWrapper):  # units such as µmol, on a terminal without them
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(name, rest)
    except TowerdError as error:
        print(*map(printable, str(error).split("\n")), sep="\n", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # as in `towerd decode ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"{error.filename or 'towerd'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _run(name: str, arguments: list[str]) -> int:
    if name == "--version":
        from importlib.metadata import version

        print("towerd", version("towerd"))
        return 0
    if name not in _SUMMARIES:
        raise InputError(f"towerd has no command {name!r}. {suggestion(name, _SUMMARIES)}")
    parsed = parser_for(name).parse_args(arguments)
    return int(_module(name).run(parsed))


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"towerd.cli.commands.{name}")


def parser_for(name: str) -> argparse.ArgumentParser:
    command = _module(name)
    parser = argparse.ArgumentParser(
        prog=f"towerd {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.configure(parser)
    return parser


def _overview() -> str:
    lines = ["usage: towerd COMMAND ...", "", "The daemon of an eddy-covariance tower."]
    for title, group in COMMANDS.items():
        lines += ["", f"{title}:", *(f"  {name:<12} {text}" for name, text in group.items())]
    return "\n".join([*lines, "", "`towerd COMMAND --help` tells more; `--version` the version."])
