"""The real valve controller and analysis on a simulated tower, in virtual time."""

import numpy as np

from tests.support import write_station
from tests.support.simulator import START_NS
from towerd.core import valve_log
from towerd.core.frames import Stamp
from towerd.core.rawfile import Aligned, RawPeriod, Stream
from towerd.daemon.valves.bank import Bank
from towerd.daemon.valves.controller import Controller
from towerd.daemon.valves.marks import mark_period
from towerd.drivers.relays.board import Board
from towerd.hil_sim.faults import Fault
from towerd.hil_sim.relays import Plumbing
from towerd.hil_sim.tower import Tower
from towerd.processing.reference import history

S = 10**9
HOUR, DAY = 3600, 86_400
QCL = """
[instruments.qcl]
driver = "aerodyne"
port = "ports/qcl"
rate_hz = 10
species = ["ch4_dry", "n2o_dry", "h2o"]
"""
VALVE = """
[valves.reference]
driver = "lcus"
port = "ports/relay"
"""
BY_HAND = VALVE + "schedule.enabled = false\n"
FAULT_VERDICTS = {
    "empty_cylinder": "no_step",
    "stuck_closed": "no_step",
    "stuck_open": "no_return",
    "incomplete_overflow": "incomplete_overflow",
    "pressure_disturbance": "pressure_disturbance",
    "noise": "noisy",
    "lag_drift": "lag_drift",
    "response_drift": "response_drift",
}


def inlet(lag_s=2.0, response_s=0.3, seed=0, more=""):
    """The truth of the analyser `qcl`, which the daemon is not told."""
    return (
        f"\n[sim]\nseed = {seed}\n"
        f"[sim.instruments.qcl]\nlag_s = {lag_s}\nresponse_time_s = {response_s}\n{more}\n"
    )


class Relay(Board):
    """Switches the simulator's pipes at once, and keeps its state when the controller dies."""

    def __init__(self, rig):
        self.rig, self.on, self.history = rig, set(), []
        self.unplugged = self.welded = False
        self.dead = set()  # channels that never close their contact

    def switch(self, valve, on):
        self._require_cable()
        name = self._name(valve)
        if on != (name in self.on) and not self.welded and valve.channel not in self.dead:
            self.on ^= {name}
            self.history.append((self.rig.true_ns, name, on))
            self.rig.plumbing.switch(name, on, self.rig.true_ns)
        return self.rig.clock()

    def read(self, valve):
        self._require_cable()
        return self._name(valve) in self.on

    def close(self):
        pass

    def _name(self, valve):
        return next(name for name, each in self.rig.station.valves.items() if each == valve)

    def _require_cable(self):
        if self.unplugged:
            raise OSError("The relay is unplugged.")


class Rig:
    def __init__(self, folder, text=None, start_ns=START_NS):
        self.station = write_station(folder, text or QCL + BY_HAND + inlet())
        self.tower = Tower(self.station, start_ns)
        self.plumbing, self.relay = Plumbing(self.tower), Relay(self)
        self.true_ns, self.clock_error_ns = start_ns, 0
        self.analyser_is_up = True
        self._boot, self._booted_ns = 1, start_ns - 100 * S
        self.start()

    def clock(self):
        return Stamp(self._boot, self.true_ns - self._booted_ns, self.true_ns + self.clock_error_ns)

    def start(self, after_s=0, reboot=False):
        """A new controller. The one before is dropped without a word, as by `kill -9`."""
        self.true_ns += round(after_s * S)
        if reboot:
            self._boot, self._booted_ns = self._boot + 1, self.true_ns - 30 * S
        self.bank = Bank(self.station, self._beat, self.clock, lambda *_: self.relay)
        self.bank.settle()
        self.controller = Controller(
            self.station, self.bank, lambda _: self.analyser_is_up, self.clock
        )

    def _beat(self, patience_s):
        self.patience_s = patience_s

    def run(self, seconds, stride_s=0.0):
        """Let time pass. With a stride, the controller is woken no more often during a run, and
        between runs only every hour and when it plans a test."""
        end_ns = self.true_ns + round(seconds * S)
        while self.true_ns < end_ns:
            wait_ns = round(self.controller.step() * S) + 1000
            self.controller.flush_log()
            if stride_s and wait_ns > S // 100:
                wait_ns = max(wait_ns, self._idle_ns(round(stride_s * S)))
            self.true_ns = min(self.true_ns + wait_ns, end_ns)
        self.controller.step()
        self.controller.flush_log()

    def _idle_ns(self, stride_ns):
        status = self.controller.status()
        if status.running:
            return stride_ns
        planned = [valve.next_test.start_ns for valve in status.valves.values() if valve.next_test]
        return min([HOUR * S, *(start_ns - self.clock().wall_ns for start_ns in planned)])

    def inject(self, kind, **keys):
        self.tower.faults.add(Fault(kind=kind, **keys), self.true_ns / 1e9)

    def test(self, kind="pulse", valve="reference"):
        """Run a test on demand, after a minute of ambient air, and return its results."""
        self.run(60)
        self.controller.test(valve, kind)
        while self.controller.status().running:
            self.run(10)
        return self.analyse()

    pulse = test

    def analyse(self):
        return history.analyse_new(self.station, self.clock().wall_ns, self.read_span).results

    def runs(self):
        return list(valve_log.runs(self.station.layout))

    def read_span(self, start_ns, end_ns):
        """As perfect links would record it, on a grid that is not in step with the valve."""
        streams, offset_ns = {}, self.clock_error_ns
        aligned = Aligned(np.arange(start_ns, end_ns, S // 10), 10.0)
        for name, model in self.tower.models.items():
            step_ns = round(S / model.rate_hz)
            time_ns = np.arange(start_ns // step_ns * step_ns, end_ns, step_ns)
            values = self.tower.sample(name, time_ns - offset_ns)
            info = {"driver": self.station.instruments[name].driver}
            streams[name] = Stream({"time": time_ns, **values}, info=info)
            aligned.data_flags[name] = np.zeros(len(aligned.time), np.uint8)
        period = RawPeriod("XX-Tst", start_ns, end_ns, self.station.text, streams, aligned)
        offsets_ns = {self._boot: self.clock().offset_ns}
        mark_period(period, self.station, lambda stamp: stamp.utc_ns(offsets_ns))
        return period
