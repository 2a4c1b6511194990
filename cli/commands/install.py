"""Install a station as a systemd service, with its user and udev rules, and start it.

Run it as root, and again after an upgrade or a change of data.dir, data.copy_to or USB adapter.
"""

import argparse
import os
import shlex
import sys
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import load_station
from towerd.daemon.preflight import check_instruments
from towerd.systemd.installation import Installation


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, help="the station file, which stays where it is")
    parser.add_argument(
        "--root",
        type=Path,
        metavar="DIR",
        help="only write the files, under DIR in place of /, and print the commands to run",
    )


def run(arguments: argparse.Namespace) -> int:
    station = load_station(arguments.station)
    check_instruments(station)
    installation = Installation(station, arguments.root or Path("/"))
    obstacles = installation.obstacles()
    if arguments.root:
        for obstacle in obstacles:
            print("warning:", obstacle, file=sys.stderr)
    elif obstacles:
        raise InputError("\n".join(obstacles))
    elif not Path("/run/systemd/system").is_dir():
        raise InputError("systemd does not run on this PC. `towerd run` works without it.")
    elif os.geteuid() != 0:
        raise InputError("Installing needs root. Use sudo, or see the files first with --root DIR.")

    written, ports = installation.write()
    print(*(f"Wrote {path}" for path in written), sep="\n")
    if arguments.root:
        print("\nNothing was started. Without --root these commands would follow:")
        print(*(f"  {shlex.join(step)}" for step in installation.steps()), sep="\n")
    else:
        installation.activate()
        print(f"\ntowerd is running. See `towerd status {station.path}` or {station.health.url}")
    for port in ports:
        if port.written and port.written.startswith("/dev/tty"):
            print(f'{port.written} may be another device after a boot: write port = "{port.path}".')
    return 0
