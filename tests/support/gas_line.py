"""A real daemon beside a simulated analyser and relay, in real time."""

import contextlib
import signal
import time

import numpy as np
import psutil

from tests.support import wait_for, write_station
from tests.support.running import Daemon, listen
from tests.support.valves import BY_HAND, QCL
from towerd.core.errors import TowerdError
from towerd.daemon.control import ask
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower


class GasLine:
    def __init__(self, tower, daemon):
        self.tower, self.daemon, self.station = tower, daemon, daemon.station

    def flows(self):
        """By the simulator's pipes."""
        return bool(self.tower.inlets["qcl"].cylinder_open(np.array([time.time()]))[0])

    def open(self):
        """For longer than any test waits. A controller that is restarting is asked again."""

        def attempt():
            with contextlib.suppress(TowerdError):
                layout = self.station.layout
                ask(layout, "valves", "open", name="reference", seconds=1800, timeout_s=3)
            return self.flows()

        wait_for(attempt, 120)

    def seconds_to_close(self, role, how, after_s=0.0):
        """Open the valve, and then signal one of the daemon's processes."""
        self.open()
        pid = self.daemon.process.pid if role == "supervisor" else self.daemon.pid(role)
        time.sleep(after_s)
        self.daemon.children()
        began_s = time.monotonic()
        psutil.Process(pid).send_signal(how)
        wait_for(lambda: not self.flows())
        taken_s = time.monotonic() - began_s
        if role == "supervisor" and how == signal.SIGSTOP:
            self.daemon.process.send_signal(signal.SIGCONT)
        return taken_s

    def kill_everything(self):
        """At one stroke, so that nothing is left to close the valve."""
        processes = [psutil.Process(self.daemon.process.pid), *self.daemon.children()]
        for how in (signal.SIGSTOP, signal.SIGKILL):
            for process in processes:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.send_signal(how)
        self.daemon.process.wait()
        wait_for(lambda: not self.daemon.children())


@contextlib.contextmanager
def gas_line(folder, text=QCL + BY_HAND):
    station = write_station(folder, text + listen())
    tower = Tower(station, time.time_ns())
    with LiveTower(tower), Daemon(station) as daemon:
        yield GasLine(tower, daemon)
