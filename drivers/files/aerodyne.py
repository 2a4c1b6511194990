"""Merging the lines of an Aerodyne .str file with those of its .stc, which has the diagnostics."""

import re

from towerd.drivers.files.sources import FileKind

DIAGNOSTICS = FileKind(2, (".stc",))

_TIME = re.compile(rb"\0*(\d{10}\.\d+)[ ,]")


def diagnostics_name(name: str) -> str | None:
    """The .stc name or pattern that goes with a .str one."""
    renamed, count = re.subn(r"(?i)(\.st)(r)(?=(\.zip)?\**$)", _with_c, name)
    return renamed if count else None


def _with_c(found: re.Match[str]) -> str:
    return found[1] + ("c" if found[2] == "r" else "C")


def time_of(line: bytes) -> float:
    """What the two are merged by. Headers go first, and on a tie the diagnostics do."""
    found = _TIME.match(line)
    return float(found[1]) if found else 0.0


def without_species(lines: bytes) -> bytes:
    """A .stc file's name and first line would pass for those of a new .str file."""
    return lines.partition(b"SPEC:")[2].partition(b"\n")[2] if b"SPEC:" in lines else lines
