"""Show whether all is well, and if not why and what to do.

The exit status is 0 if all is well, and 1 if there is a problem or the daemon does not answer.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

from towerd.cli.status_text import status_text
from towerd.core.station import Station
from towerd.daemon.control import NotRunning, ask
from towerd.daemon.in_force import load_in_force

_PATIENCE_S = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, help="the station file")
    parser.add_argument("--json", action="store_true", help="as JSON, for scripts")


def run(arguments: argparse.Namespace) -> int:
    station = load_in_force(arguments.station)
    try:
        status = _settled(station)
    except NotRunning:
        if arguments.json:
            print(json.dumps({"site": station.site.id, "state": "down"}, indent=2))
        else:
            print(f"{station.site.id}: {_why_silent(station)}")
        return 1
    print(json.dumps(status, indent=2) if arguments.json else status_text(status))
    return 0 if status["state"] == "well" else 1


def _settled(station: Station) -> Any:
    """A daemon that has just started knows how it is within seconds."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        status = ask(station.layout, "health", "status", timeout_s=_PATIENCE_S)
        if status["state"] != "starting" or time.monotonic() > deadline:
            return status
        time.sleep(0.2)


def _why_silent(station: Station) -> str:
    try:
        ask(station.layout, "supervisor", "status", timeout_s=1)
    except NotRunning:
        return "towerd is NOT RUNNING. See `systemctl status towerd`, or use `towerd run`."
    return (
        "towerd runs, but its health process does not answer. Recording does not depend on it. "
        "Try again, or see `journalctl -u towerd`."
    )
