"""Commands of the form `towerd COMMAND ACTION STATION`."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path


def station_actions(parser: ArgumentParser) -> Callable[[str, str], ArgumentParser]:
    """A function that adds an action, given its name and summary."""
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, summary: str) -> ArgumentParser:
        added = actions.add_parser(name, help=summary, description=summary)
        added.add_argument("station", type=Path, metavar="STATION", help="the station file")
        return added

    return action
