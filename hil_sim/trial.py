"""Running a tower for a time, and keeping the log of what it sent."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from towerd.core.errors import InputError
from towerd.core.layout import Layout
from towerd.hil_sim.live import LiveTower

Sent = Mapping[str, Sequence[int]]


class Outcome(NamedTuple):
    sent: Sent
    end_ns: int
    copies: dict[str, bool] | None = None


def require_no_data(layout: Layout) -> None:
    if layout.root.is_dir() and any(layout.root.iterdir()):
        raise InputError(
            f"{layout.root} is not empty, and simulated data must not mix with others. "
            "Set data.dir to a new folder."
        )


def play(live: LiveTower, duration_s: float, tick: Callable[[float], None] | None = None) -> None:
    """Wait until the duration has passed, or Ctrl-C."""
    end_s = live.tower.start_ns / 1e9 + duration_s
    with contextlib.suppress(KeyboardInterrupt):
        while (now_s := live.now_ns / 1e9) < end_s:
            live.check()
            if tick:
                tick(now_s)
            time.sleep(0.1)


def write_log(path: Path, sent: Sent) -> None:
    with path.open("w") as log:
        log.write("instrument,time_ns\n")
        for name, times_ns in sent.items():
            log.writelines(f"{name},{time_ns}\n" for time_ns in times_ns)
