"""The second copy of each raw file: in another folder, or wherever a command takes it."""

import contextlib
import logging
import os
import shutil
import subprocess
import time
from pathlib import Path

import msgspec

from towerd.core.errors import TowerdError
from towerd.core.station import Station
from towerd.core.storage import load_spare_state, replacing, save_state, sync
from towerd.daemon.archive.seals import Seals, checksum_file, sha256_of, write_checksum
from towerd.daemon.archive.verify import problem_with, recorded_sha256

log = logging.getLogger(__name__)

_COMMAND_TIMEOUT_S = 1500
_HUNG_S = 1800.0


class _Progress(msgspec.Struct):
    target: list[str]
    sequence: int  # every seal up to this one is copied or pending
    pending: list[str]


class Copier:
    def __init__(self, station: Station) -> None:
        self._data, self._layout = station.data, station.layout
        self._seals = Seals(self._layout)
        self._path = self._layout.state / "copies.json"
        self._target = (
            [str(self._data.copy_to)] if self._data.copy_to else [*self._data.copy_command]
        )
        self._progress: _Progress | None = None
        self._noted = 0  # the stored progress knows of the seals up to this one
        self._failure: str | None = None
        self._under_way: tuple[str, float] | None = None

    @property
    def fault(self) -> str | None:
        """A dead network mount gives no error: it just never answers."""
        under_way = self._under_way
        if under_way and time.monotonic() - under_way[1] > _HUNG_S:
            return f"The second copy of {under_way[0]} hangs. Check the mount or the link."
        return self._failure

    @property
    def backlog(self) -> int | None:
        return len(self._progress.pending) if self._progress else None

    def has_copied(self, file: str, sequence: int = 0) -> bool:
        """Also true if no second copy is asked for."""
        progress = self._progress
        if progress is None:
            return not self._target
        return sequence <= progress.sequence and file not in progress.pending

    def has_noted(self, sequence: int) -> bool:
        """Whether a file will be copied even if its seal is pruned."""
        return sequence <= self._noted

    def catch_up(self) -> None:
        """Copy what is pending, oldest first. What fails stays pending."""
        if not self._target:
            return
        progress = self._look_for_new()
        fault = None
        for file in list(progress.pending):
            path = self._layout.raw / file
            if not path.exists() and not checksum_file(path).exists():
                log.warning("%s was removed before it was copied", path)
            elif problem := problem_with(path):
                fault = f"{path} {problem}, so it is not copied. `towerd rebuild` can remake it."
                continue
            elif failure := self._try_copy(file):
                fault = f"The second copy of {file} failed: {failure}. It is tried again."
                break
            progress.pending.remove(file)
            save_state(self._path, progress)
        if fault and fault != self._failure:
            log.error("%s", fault)
        self._failure = fault

    def _look_for_new(self) -> _Progress:
        progress = self._progress or load_spare_state(self._path, _Progress)
        with self._seals.writing():
            seals = self._seals.names()
            # Seals count from 1 again if someone deletes the journals.
            counted = seals[-1].sequence if seals else 0
            if progress is None or progress.target != self._target or progress.sequence > counted:
                files = [
                    str(path.relative_to(self._layout.raw)) for path in self._layout.raw_files()
                ]
                progress = _Progress(self._target, 0, files)
            for seal in [seal for seal in seals if seal.sequence > progress.sequence]:
                progress.sequence = seal.sequence
                if seal.file not in progress.pending:
                    progress.pending.append(seal.file)
        self._progress = progress
        if progress.sequence != self._noted:
            with contextlib.suppress(OSError):  # a full disk
                save_state(self._path, progress)
                self._noted = progress.sequence
        return progress

    def _try_copy(self, file: str) -> str | None:
        self._under_way = (file, time.monotonic())
        try:
            if self._data.copy_to:
                _copy_to_folder(self._layout.raw, file, self._data.copy_to)
            else:
                self._copy_by_command(file)
        except (OSError, TowerdError, subprocess.TimeoutExpired) as error:
            return str(error)
        finally:
            self._under_way = None
        return None

    def _copy_by_command(self, file: str) -> None:
        sha256 = recorded_sha256(self._layout.raw / file)
        self._run(self._data.copy_command, file)
        check = self._data.copy_check_command
        if check and sha256 not in self._run(check, file).lower():
            raise TowerdError("copy_check_command did not print the file's SHA-256")
        self._run(self._data.copy_command, f"{file}.sha256")

    def _run(self, command: tuple[str, ...], file: str) -> str:
        done = subprocess.run(
            [word.replace("{file}", file) for word in command],
            cwd=self._layout.raw,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_TIMEOUT_S,
            check=False,
        )
        if done.returncode:
            said = done.stderr.strip()[-300:]
            raise TowerdError(f"{command[0]} ended with status {done.returncode} ({said})")
        return done.stdout


def _copy_to_folder(raw: Path, file: str, folder: Path) -> None:
    if not folder.is_dir():  # making it could fill the disk beneath an absent mount
        raise TowerdError(f"the folder {folder} is not there; mount or make it")
    sha256 = recorded_sha256(raw / file)
    with replacing(folder / file) as partial:
        shutil.copyfile(raw / file, partial)
        sync(partial)
        if hasattr(os, "posix_fadvise"):  # so that the check reads the disk and not the cache
            with partial.open("rb") as written:
                os.posix_fadvise(written.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        if sha256_of(partial) != sha256:
            raise TowerdError("what was read back differs from the original")
    write_checksum(folder / file, sha256)
