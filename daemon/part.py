"""One supervised process: `python -m towerd.daemon.part ROLE STATION`.

The supervisor hands over the station file's text on standard input, so that a part never sees
a half-edited or invalid file, and listens for heartbeats on a pipe.
"""

import contextlib
import ctypes
import importlib
import logging
import os
import signal
import struct
import sys
import time
from functools import cached_property
from pathlib import Path

from towerd.core.errors import TowerdError
from towerd.core.station import Station, parse_station
from towerd.daemon.board import Poster
from towerd.daemon.logs import start_logging

# Each has `main(part)`, which returns soon after `part.stopping` becomes true.
MODULES = {
    "driver": "towerd.daemon.driver_process",
    "synchronizer": "towerd.daemon.synchronizer",
    "keeper": "towerd.daemon.keeper",
    "valves": "towerd.daemon.valves.process",
    "health": "towerd.daemon.health.process",
    "worker": "towerd.daemon.worker",
}
HEARTBEAT = struct.Struct("d")  # seconds within which the next one is due
_PR_SET_PDEATHSIG = 1


class Part:
    def __init__(self, role: str, station: Station, heartbeat_fd: int | None = None) -> None:
        self.role = role
        self.station = station
        self.stopping = False
        self._heartbeat_fd = heartbeat_fd

    def beat(self, patience_s: float) -> None:
        """Show progress. The supervisor kills and restarts a part silent for `patience_s`."""
        if self._heartbeat_fd is None:
            return
        try:
            os.write(self._heartbeat_fd, HEARTBEAT.pack(patience_s))
        except BlockingIOError:
            pass
        except BrokenPipeError:  # the supervisor is gone
            self.stopping = True

    def post(self, topic: str, content: object) -> None:
        self._poster.post(topic, content)

    def sleep(self, seconds: float) -> None:
        """Wait, but not past a request to stop."""
        until = time.monotonic() + seconds
        while not self.stopping and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, 0.5))

    def stop_on(self, *signals: signal.Signals) -> None:
        for number in signals:
            signal.signal(number, lambda *_: setattr(self, "stopping", True))

    @cached_property
    def _poster(self) -> Poster:
        return Poster(self.station.layout)


def end_with_parent() -> None:
    """Have Linux send SIGTERM when the parent dies, so that no process is left behind."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _main(role: str, station_path: str, heartbeat_fd: str) -> int:
    end_with_parent()
    start_logging(role)
    os.set_blocking(int(heartbeat_fd), False)
    station = parse_station(sys.stdin.buffer.read().decode(), Path(station_path))
    part = Part(role, station, int(heartbeat_fd))
    part.stop_on(signal.SIGTERM)
    try:
        importlib.import_module(MODULES[role.partition(":")[0]]).main(part)
    except TowerdError as error:
        logging.error("%s", error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
