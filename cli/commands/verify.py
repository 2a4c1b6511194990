"""Check every raw file of an archive, or of its second copy, against its checksum."""

import argparse
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import load_station
from towerd.daemon.archive.verify import archived_files, problem_with


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", type=Path, metavar="PATH", help="a station file, a folder or one raw file"
    )


def run(arguments: argparse.Namespace) -> int:
    path: Path = arguments.path
    if path.suffix == ".h5":
        files = [path]
    else:
        folder = path if path.is_dir() else load_station(path).layout.raw
        if not (files := archived_files(folder)):
            raise InputError(f"There are no raw files in {folder}.")
    bad = 0
    for file in files:
        # A running daemon may be replacing the file and its checksum just now.
        if problem := problem_with(file) and problem_with(file):
            print(file, problem)
            bad += 1
    print(f"{len(files) - bad} of {len(files)} files are intact.")
    if bad:
        print("Restore the others from the second copy, or remake them with `towerd rebuild`.")
    return 1 if bad else 0
