"""Checking raw files against the checksums beside them."""

from pathlib import Path

from towerd.daemon.archive.seals import checksum_file, sha256_of


def recorded_sha256(path: Path) -> str:
    """What the file's checksum should be, or "" if that is not recorded."""
    try:
        return checksum_file(path).read_text(errors="replace").partition(" ")[0]
    except FileNotFoundError:
        return ""


def problem_with(path: Path) -> str | None:
    """What is wrong with a raw file, if anything."""
    try:
        found, recorded = sha256_of(path), recorded_sha256(path)
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    if not recorded:
        return "has no checksum"
    return None if found == recorded else "differs from its checksum"


def archived_files(folder: Path) -> list[Path]:
    """The raw files below a folder, with those of which only the checksum is left."""
    present = folder.rglob("*.h5")
    promised = (path.with_suffix("") for path in folder.rglob("*.h5.sha256"))
    return sorted({*present, *promised})
