"""A daemon of the simulator's own, and the faults that strike it.

Only processes that descend from the one started here are touched, and only folders that held
nothing before.
"""

import contextlib
import os
import resource
import signal
import subprocess
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from towerd.core.errors import TowerdError
from towerd.hil_sim.faults import Span
from towerd.hil_sim.second_disk import SecondDisk
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.trial import require_no_data

_UNSYNCED_S = 1.0  # of journal that a power cut tears off
_STOP_PATIENCE_S = 120
_COPY_PATIENCE_S = 150  # a copy that failed is tried again each minute


class DaemonTrial:
    def __init__(
        self, tower: Tower, command: Sequence[str], pid_of: Callable[[str], int | None]
    ) -> None:
        """`pid_of` tells the process of a role, such as "synchronizer", while it has one."""
        self._layout, self._faults = tower.station.layout, tower.faults
        copy_to = tower.station.data.copy_to
        self._second_disk = SecondDisk(self._layout, copy_to) if copy_to else None
        self._command, self._pid_of = command, pid_of
        self._process: subprocess.Popen[bytes] | None = None
        self._restart_s = 0.0
        self._done: list[Span] = []
        self._disk_full = False
        self._sizes: deque[tuple[float, dict[Path, int]]] = deque()

    def __enter__(self) -> Self:
        require_no_data(self._layout)
        self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._process is None:
            self._start()  # so that what is in the journals is sealed
        assert self._process
        self._limit_files(False)
        if self._second_disk:
            self._second_disk.mount(True)
        deadline = time.monotonic() + _STOP_PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline:
            if self._pid_of("synchronizer"):
                self._process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(deadline - time.monotonic())
            time.sleep(0.1)
        self._kill(self._family())

    def tick(self, now_s: float) -> None:
        """Carry out what is due. Call it about ten times a second."""
        if self._second_disk:
            self._second_disk.mount(not self._faults.current("copy_outage", None, now_s))
        if self._process is None:
            if now_s >= self._restart_s:
                self._start()
            return
        if (status := self._process.poll()) is not None:
            raise TowerdError(f"The daemon ended by itself, with status {status}.")
        full = self._faults.current("full_disk", None, now_s) is not None
        if full != self._disk_full:
            self._limit_files(full)
        if self._faults.spans("power_cut"):
            self._note_sizes(now_s)
        for kind, strike in (("kill", self._kill_role), ("power_cut", self._cut_power)):
            for span in self._faults.spans(kind):
                if span.start_s <= now_s and span not in self._done and self._process:
                    self._done += [span] * strike(span)

    def await_copies(self) -> dict[str, bool] | None:
        """End an outage and let the daemon catch up. By raw file, whether it has its copy."""
        if self._second_disk is None:
            return None
        self._second_disk.mount(True)
        self._limit_files(False)
        deadline = time.monotonic() + _COPY_PATIENCE_S
        while not all((copies := self._second_disk.copies()).values()):
            if self._process is None or time.monotonic() > deadline:
                break
            time.sleep(1)
        return copies

    def _start(self) -> None:
        # A session of its own, so that Ctrl-C reaches the simulator alone, which then stops it.
        self._process = subprocess.Popen(self._command, start_new_session=True)
        self._disk_full = False

    def _kill_role(self, span: Span) -> bool:
        """False if the role has no process yet, as the worker mostly has not."""
        assert self._process
        role = span.target or "synchronizer"
        pid = self._process.pid if role == "supervisor" else self._pid_of(role)
        if pid is None or pid not in self._family():
            return False
        self._kill([pid])
        self._restart_s = span.end_s
        return True

    def _cut_power(self, span: Span) -> bool:
        self._kill(self._family())
        self._restart_s = span.end_s
        sizes = self._sizes[0][1]
        for path in self._journal_files():
            os.truncate(path, sizes.get(path, 0))
        return True

    def _note_sizes(self, now_s: float) -> None:
        self._sizes.append((now_s, {path: path.stat().st_size for path in self._journal_files()}))
        while self._sizes[0][0] < now_s - _UNSYNCED_S:
            self._sizes.popleft()

    def _journal_files(self) -> list[Path]:
        return list(self._layout.journals.glob("*/*.journal"))

    def _limit_files(self, full: bool) -> None:
        """A size limit of nothing fails every write, as a full disk does, and fills no disk."""
        usual, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        for pid in self._family():
            with contextlib.suppress(ProcessLookupError):
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (0 if full else usual, hard))
        self._disk_full = full

    def _kill(self, pids: list[int]) -> None:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        if self._process and self._process.pid in pids:
            self._process.wait()
            self._process = None

    def _family(self) -> list[int]:
        """The supervisor, then its descendants."""
        if self._process is None or self._process.poll() is not None:
            return []
        parents = {}
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                parents[int(stat.parent.name)] = int(
                    stat.read_bytes().rpartition(b")")[2].split()[1]
                )
        family = [self._process.pid]
        for member in family:
            family += [pid for pid, parent in parents.items() if parent == member]
        return family
