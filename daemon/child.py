"""One process under the supervisor: started, watched, stopped and started again."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import time

from towerd.core.station import Station
from towerd.core.status import ProcessStatus
from towerd.daemon.part import HEARTBEAT

log = logging.getLogger(__name__)

_START_PATIENCE_S = 120.0
_HEALTHY_AFTER_S = 30.0
_AT_WORK_S = 10.0
_LONGEST_PAUSE_S = 30.0
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}


class Child:
    def __init__(self, role: str, *, resident: bool = True) -> None:
        self.role = role
        self.wanted = resident
        self.heartbeats: int | None = None  # the pipe's descriptor while it runs
        self.has_beaten = False
        self._resident = resident
        self._process: subprocess.Popen[bytes] | None = None
        self._started_at = self._start_at = self._deadline = 0.0
        self._asked_to_stop = False
        self._failures_in_a_row = self._restarts = 0
        self._failure: str | None = None

    @property
    def is_running(self) -> bool:
        return self._process is not None

    @property
    def is_progressing(self) -> bool:
        return self.is_running and self.has_beaten and time.monotonic() < self._deadline

    def tend(self, station: Station) -> None:
        """Take note of heartbeats and of its end, and start it if it is wanted."""
        if self._process is not None:
            self._watch(self._process)
        if self._process is None and self.wanted and time.monotonic() >= self._start_at:
            try:
                self._start(station)
            except OSError as error:  # out of memory or processes
                self._fail(f"could not be started: {error.strerror}", pause=True)

    def start_now(self, station: Station) -> None:
        """Without the pause that follows a failure."""
        self.wanted, self._start_at = True, 0.0
        self.tend(station)

    def stop(self, patience_s: float) -> None:
        """Ask it to end. It starts again if it is still wanted."""
        self._start_at = 0.0
        if self._process is not None and not self._asked_to_stop:
            self._asked_to_stop = True
            self._deadline = min(self._deadline, time.monotonic() + patience_s)
            self._process.terminate()

    def status(self) -> ProcessStatus:
        pid = self._process.pid if self._process else None
        return ProcessStatus(pid=pid, restarts=self._restarts, failure=self._failure)

    def _start(self, station: Station) -> None:
        heartbeats, beating_end = os.pipe()
        try:
            self._process = subprocess.Popen(
                [
                    *(sys.executable, "-P", "-m", "towerd.daemon.part"),
                    *(self.role, str(station.path), str(beating_end)),
                ],
                stdin=subprocess.PIPE,
                pass_fds=[beating_end],
                env=_ONE_THREAD | {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"},
                process_group=0,  # Ctrl-C reaches only the supervisor, which stops all in order
            )
        except OSError:
            os.close(heartbeats)
            raise
        finally:
            os.close(beating_end)
        os.set_blocking(heartbeats, False)
        self.heartbeats, self.has_beaten, self._asked_to_stop = heartbeats, False, False
        self.wanted = self._resident
        self._started_at = time.monotonic()
        self._deadline = self._started_at + _START_PATIENCE_S
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.write(station.text.encode())

    def _watch(self, process: subprocess.Popen[bytes]) -> None:
        assert self.heartbeats is not None
        now = time.monotonic()
        with contextlib.suppress(BlockingIOError):
            if beats := os.read(self.heartbeats, HEARTBEAT.size * 8192):
                self._deadline = now + HEARTBEAT.unpack(beats[-HEARTBEAT.size :])[0]
                self.has_beaten = True
        if process.poll() is not None:
            os.close(self.heartbeats)
            self._process = self.heartbeats = None
            self._ended(process.returncode)
        elif now > self._deadline:
            log.error("%s has hung and is killed", self.role)
            process.kill()
        elif self._resident and self.has_beaten and now - self._started_at > _HEALTHY_AFTER_S:
            self._failure, self._failures_in_a_row = None, 0

    def _ended(self, code: int) -> None:
        if self._asked_to_stop and code in (0, -signal.SIGTERM):
            return
        if code == 0 and not self._resident:
            self._failure, self._failures_in_a_row = None, 0
        elif code < 0:
            # A kill from outside says nothing about the next start, so that one does not wait.
            # A worker killed in mid-work has more likely run out of memory, and would again.
            how = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
            in_mid_work = not self._resident and time.monotonic() - self._started_at > _AT_WORK_S
            self._fail(f"was ended by {how}", pause=how != "SIGKILL" or in_mid_work)
        else:
            self._fail(f"ended with status {code}; the log says why", pause=True)

    def _fail(self, how: str, *, pause: bool) -> None:
        log.error("%s %s", self.role, how)
        self._failure = how
        self._restarts += 1
        self._failures_in_a_row += pause
        longest_s = _LONGEST_PAUSE_S if self._resident else 20 * _LONGEST_PAUSE_S
        pause_s = min(0.25 * (2 ** min(self._failures_in_a_row, 20) - 2), longest_s)
        self._start_at = time.monotonic() + (pause_s if pause else 0)
        self.wanted = self.wanted or not (self._resident or self._asked_to_stop)
