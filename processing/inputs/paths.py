"""From the files, folders and patterns that a user types to a list of files."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from towerd.core.errors import InputError

SUFFIXES = frozenset(
    {".h5", ".ghg", ".csv", ".dat", ".data", ".txt", ".tsv", ".asc", ".gz", ".zip", ".bz2", ".xz"}
)
_OWN_RESULTS = re.compile(r"(fluxes|uncertainty)(-\d{4})?\.csv|problems\.txt")


def find_files(paths: Iterable[Path | str], leave_out: Path | None = None) -> list[Path]:
    """Each file once, sorted. Folders are searched to any depth, except `leave_out`."""
    found: dict[Path, Path] = {}
    real = cache(Path.resolve)  # of folders only: a link's own name may give its time
    skipped = leave_out.resolve() if leave_out else None
    for typed in paths:
        path = Path(typed).expanduser()
        if path.exists():
            matches = [path]
        else:
            matches = [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        if not matches:
            is_pattern = glob.has_magic(str(typed))
            raise InputError(f"{typed} {'matches no file' if is_pattern else 'does not exist'}.")
        files = [file for match in sorted(matches) for file in _within(match, skipped)]
        if not files:
            raise InputError(f"{typed} holds no file ending in {', '.join(sorted(SUFFIXES))}.")
        for file in files:
            found.setdefault(real(file.parent) / file.name, file.absolute())
    return sorted(found.values())


def _within(path: Path, skipped: Path | None) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    if next(path.glob("raw/*/*/*/*.h5"), None):  # a tower's data folder
        path = path / "raw"
    for folder, folders, names in os.walk(path, onerror=_refuse):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and Path(folder, name).resolve() != skipped
        ]
        for name in names:
            wanted = Path(name).suffix.lower() in SUFFIXES and not _OWN_RESULTS.fullmatch(name)
            if wanted and not name.startswith("."):
                yield Path(folder, name)


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.filename} cannot be read: {error.strerror}.")
