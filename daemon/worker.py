"""The flux worker: a short-lived process of low priority that brings all results up to date."""

import contextlib
import functools
import os
import signal
import time
from pathlib import Path

from towerd.daemon.locks import exclusive
from towerd.daemon.part import Part
from towerd.daemon.recent import read_recent
from towerd.processing import nrt, reference

_PATIENCE_S = 6 * 3600.0  # a small PC catching up on weeks


def main(part: Part) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # its results are written whole or not at all
    os.nice(19)
    with contextlib.suppress(OSError):  # when memory runs out, Linux is to end this and no driver
        Path("/proc/self/oom_score_adj").write_text("1000")
    part.beat(_PATIENCE_S)
    station = part.station
    with exclusive(station.layout, "worker", wait_s=10):
        try:
            reference.update(station, time.time_ns(), functools.partial(read_recent, station))
        finally:  # fluxes do not wait for a test that cannot be analysed
            nrt.update(station, time.time_ns())
