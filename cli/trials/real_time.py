"""A trial on real ports, beside a daemon of its own or the user's."""

import contextlib
import signal
import sys

from towerd.daemon.control import NotRunning, ask
from towerd.hil_sim import trial
from towerd.hil_sim.daemon_trial import DaemonTrial
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower


def run_in_real_time(
    tower: Tower, duration_s: float, speed: float = 1.0, *, with_daemon: bool
) -> trial.Outcome:
    def pid_of(role: str) -> int | None:
        with contextlib.suppress(NotRunning):
            status = ask(tower.station.layout, "supervisor", "status", timeout_s=1)
            pid: int | None = status["processes"][role]["pid"]
            return pid
        return None

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    command = [sys.executable, "-m", "towerd.cli", "run", str(tower.station.path)]
    daemon = DaemonTrial(tower, command, pid_of) if with_daemon else None
    with LiveTower(tower, speed) as live, daemon or contextlib.nullcontext():
        for name, channel in live.channels.items():
            print(f"{name}: {channel.place}", flush=True)
        trial.play(live, duration_s, daemon.tick if daemon else None)
        copies = daemon.await_copies() if daemon else None
        end_ns = live.now_ns
        live.pause(timeout_s=30 if daemon else 2)
    if daemon:
        from towerd.processing import nrt  # slow to import

        nrt.update(tower.station, end_ns)  # for what was sealed as the daemon stopped
    return trial.Outcome(live.sent, end_ns, copies)
