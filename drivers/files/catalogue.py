"""The files that match a pattern, known by their first lines.

Names cannot be trusted: finished files are renamed, moved and zipped, and a name is used again.
"""

import glob
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from towerd.drivers.decoding.lines import LONGEST_LINE
from towerd.drivers.files.sources import DAMAGE, FileKind, Source, sources_in

_GZIP = b"\x1f\x8b"


class Entry(NamedTuple):
    key: str  # a digest of the header and the first record
    source: Source
    size: int
    modified_s: float
    head_bytes: int  # what `key` digests
    header_bytes: int


def digest(head: bytes) -> str:
    return hashlib.blake2s(head, digest_size=8).hexdigest()


class Catalogue:
    def __init__(self, pattern: str, kind: FileKind) -> None:
        self.pattern, self._kind = pattern, kind
        self.unreadable = ""  # why a file could not be read in the last scan
        self._cache: dict[tuple[str, int, int], list[Entry]] = {}

    def scan(self) -> dict[str, Entry] | None:
        """The fullest copy of each file that has a record, oldest first; None if none matches."""
        cache, self._cache, self.unreadable = self._cache, {}, ""
        # The added star also finds X.zip and X.backup.
        for name in glob.iglob(f"{self.pattern.rstrip('*')}*", recursive=True):  # noqa: PTH207
            try:
                stat = os.stat(name)  # noqa: PTH116
                state = (name, stat.st_size, stat.st_mtime_ns)
                known = cache.get(state)
                self._cache[state] = self._read(Path(name)) if known is None else known
            except PermissionError as error:
                self.unreadable = f"{name} cannot be read: {error.strerror}."
            except (OSError, *DAMAGE):  # moved meanwhile, or an archive that is still being copied
                continue
        if not self._cache:
            return None
        entries = [entry for entries in self._cache.values() for entry in entries]
        fullest = {e.key: e for e in sorted(entries, key=lambda e: (e.size, not e.source.member))}
        in_order = sorted(fullest.values(), key=lambda entry: (entry.modified_s, entry.source))
        return {entry.key: entry for entry in in_order}

    def _read(self, path: Path) -> list[Entry]:
        entries = []
        for source, size in sources_in(path, self._kind).items() if path.is_file() else ():
            with source.open() as file:
                lines = [file.readline(LONGEST_LINE) for _ in range(self._kind.header_lines + 1)]
            head = b"".join(lines)
            whole = lines[-1].endswith(b"\n") or len(lines[-1]) == LONGEST_LINE
            if whole and not head.startswith(_GZIP):
                sizes = (len(head), len(head) - len(lines[-1]))
                entries.append(Entry(digest(head), source, size, path.stat().st_mtime, *sizes))
        return entries
