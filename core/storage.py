"""Writing that survives a power cut, and small versioned state files."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec

from towerd.core.errors import InputError, NewerFormatError, require_format

log = logging.getLogger(__name__)

T = TypeVar("T")

PARTIAL_SUFFIX = ".partial"


def sync(path: Path) -> None:
    """Force a file's content, or a folder's names, onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write; `path` then becomes that file whole, or stays as it was."""
    make_folder(path.parent)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        yield partial
        sync(partial)
        partial.replace(path)
        sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


class _Versioned(msgspec.Struct):
    format_version: int
    content: msgspec.Raw


def _wrap(content: object, version: int) -> bytes:
    return msgspec.json.encode({"format_version": version, "content": content}) + b"\n"


def _unwrap(path: Path, text: bytes, kind: type[T], version: int) -> T:
    stored = msgspec.json.decode(text, type=_Versioned)
    require_format(path, stored.format_version, version)
    return msgspec.json.decode(stored.content, type=kind)


def save_state(path: Path, content: object, version: int = 1) -> None:
    """Store as JSON, which has no NaN: use None for a missing number."""
    write_atomically(path, _wrap(content, version))


def load_state(path: Path, kind: type[T], version: int = 1) -> T | None:
    """What `save_state` stored, or None if it never ran."""
    try:
        return _unwrap(path, path.read_bytes(), kind, version)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it or move it away.") from error


def load_spare_state(path: Path, kind: type[T]) -> T | None:
    """State that can be made again, so that damage to it counts as its loss."""
    try:
        return load_state(path, kind)
    except NewerFormatError:
        raise
    except InputError:
        log.warning("%s is damaged, and is made anew", path)
        return None


def append_entry(path: Path, entry: object, version: int = 1) -> None:
    """Add one JSON line to a log that several processes may write."""
    make_folder(path.parent)
    with path.open("a+b") as file:
        size = file.tell()
        torn = size > 0 and os.pread(file.fileno(), 1, size - 1) != b"\n"
        file.write(b"\n" * torn + _wrap(entry, version))
        file.flush()
        os.fsync(file.fileno())
    if size == 0:
        sync(path.parent)


def append_shared_entry(path: Path, entry: object) -> None:
    """To a log of both the daemon and the technicians, from which neither may lock the other."""
    is_new = not path.exists()
    append_entry(path, entry)
    if is_new:
        path.chmod(0o664)


def read_entries(path: Path, kind: type[T], version: int = 1) -> list[T]:
    """Every whole entry of a log. A line torn by a power cut is passed over."""
    try:
        lines = path.read_bytes().splitlines()
    except FileNotFoundError:
        return []
    entries = []
    for number, line in enumerate(lines, 1):
        try:
            entries.append(_unwrap(path, line, kind, version))
        except msgspec.DecodeError as error:
            is_whole = line.endswith(b"}") and b"\0" not in line and "truncated" not in str(error)
            if is_whole or isinstance(error, msgspec.ValidationError):
                raise InputError(f"{path}, line {number}: {error}. Mend or remove it.") from error
    return entries
