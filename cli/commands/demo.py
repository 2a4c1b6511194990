"""Run a simulated tower with five instruments, and the real daemon on it, until Ctrl-C."""

import argparse
from pathlib import Path

from towerd.cli.demo import session


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dir",
        type=Path,
        default=Path("towerd-demo"),
        help="where its station file and data go (default: towerd-demo)",
    )
    parser.add_argument(
        "--listen",
        default="127.0.0.1:9753",
        metavar="HOST:PORT",
        help="where it serves the status page and /metrics (default: 127.0.0.1:9753)",
    )


def run(arguments: argparse.Namespace) -> int:
    session.run(session.demo_station(arguments.dir, arguments.listen))
    return 0
