"""Growing files, named as the instrument names them wherever the station's pattern allows."""

import contextlib
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO

from towerd.core.errors import InputError
from towerd.hil_sim.instruments.emulator import LogFile


class GrowingFiles:
    def __init__(self, pattern: Path) -> None:
        self.description = f"{pattern} (growing files)"
        self._pattern = pattern.name
        self._folder = Path(*(_matching(part, "simulated") for part in pattern.parent.parts))
        self._open: dict[bool, tuple[LogFile, BinaryIO]] = {}

    def check(self, file: LogFile) -> None:
        """Only a file that a simulator began is ever continued."""
        with contextlib.suppress(FileNotFoundError), (path := self._path(file)).open("rb") as old:
            if old.read(len(file.header)) not in (b"", file.header):
                raise InputError(f"{path} is not the simulator's file. Choose another port.")

    def append(self, file: LogFile, data: bytes) -> None:
        last, handle = self._open.get(file.companion, (None, None))
        if last is None or handle is None:
            handle = self._begin(file)
        elif last != file and self._path(last) != self._path(file):
            handle.write(last.trailer)
            handle.close()
            handle = self._begin(file)
        self._open[file.companion] = file, handle
        handle.write(data)

    def close(self) -> None:
        for _, handle in self._open.values():
            handle.close()

    def _begin(self, file: LogFile) -> BinaryIO:
        self.check(file)
        self._folder.mkdir(parents=True, exist_ok=True)
        handle = self._path(file).open("ab", buffering=0)
        if handle.tell() == 0:
            handle.write(file.header)
        return handle

    def _path(self, file: LogFile) -> Path:
        own = Path(file.name)
        if fnmatchcase(own.name, self._pattern):
            return self._folder / own
        path = self._folder / _matching(self._pattern, own.stem)
        return path.with_suffix(own.suffix) if file.companion else path


def _matching(pattern: str, stem: str) -> str:
    """A name that fits a pattern."""
    return re.sub(r"\*+", stem, pattern, count=1).replace("*", "").replace("?", "0")
