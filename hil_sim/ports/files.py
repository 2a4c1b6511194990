"""Growing files, named as the instrument names them wherever the station's pattern allows."""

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

    def append(self, file: LogFile, data: bytes) -> None:
        current = self._open.get(file.companion)
        if current is None or current[0] != file:
            if current:
                self._finish(*current, self._path(current[0]) != self._path(file))
            current = self._open[file.companion] = file, self._begin(file, bool(current))
        current[1].write(data)

    def close(self) -> None:
        for _, handle in self._open.values():
            handle.close()

    def _finish(self, file: LogFile, handle: BinaryIO, for_good: bool) -> None:
        handle.write(file.trailer * for_good)
        handle.close()

    def _begin(self, file: LogFile, follows_another: bool) -> BinaryIO:
        """Only a file that a simulator began is ever continued."""
        path = self._path(file)
        path.parent.mkdir(parents=True, exist_ok=True)
        handle = path.open("a+b", buffering=0)
        if handle.tell() == 0:
            handle.write(file.header)
        elif not follows_another:
            handle.seek(0)
            if handle.read(len(file.header)) != file.header:
                handle.close()
                raise InputError(f"{path} is not the simulator's file. Choose another port.")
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
