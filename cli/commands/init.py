"""Write a commented station file to start from."""

import argparse
from importlib.resources import files
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.storage import write_atomically


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path",
        nargs="?",
        type=Path,
        default=Path("station.toml"),
        metavar="STATION",
        help="the file or folder to write to (default: station.toml)",
    )


def run(arguments: argparse.Namespace) -> int:
    path: Path = arguments.path
    if path.is_dir():
        path /= "station.toml"
    if path.exists():
        raise InputError(f"{path} exists and is left as it is. Name another file.")
    write_atomically(path, files("towerd.cli").joinpath("station.toml").read_bytes())
    print(f"Wrote {path}. Fill in your site and instruments, then run `towerd check {path}`.")
    return 0
