"""The daemon's valve controller on a virtual clock, wired straight to the simulated inlets."""

import math

from towerd.core.frames import Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.station.valves import Valve
from towerd.daemon.valves.bank import Bank
from towerd.daemon.valves.controller import Controller
from towerd.drivers.relays.board import Board
from towerd.hil_sim.host import Host
from towerd.hil_sim.relays import Plumbing
from towerd.hil_sim.tower import Tower

_STEP_S = 0.001  # what a turn of the controller takes


class VirtualValves(Board):
    """It stands in for every relay board of the station."""

    def __init__(self, tower: Tower, end_ns: int) -> None:
        self._tower, self._end_ns = tower, end_ns
        self._host, self._plumbing = Host(tower.faults), Plumbing(tower)
        self._names = {id(valve): name for name, valve in tower.station.valves.items()}
        self._now_ns = tower.start_ns
        self._controller: Controller | None = None
        self.last_test_ended_ns = 0  # by the host's clock

    def run_until(self, time_s: float) -> None:
        until_ns = min(round(time_s * SECOND_NS), self._end_ns)
        while self._names and self._now_ns < until_ns:
            now_s = self._now_ns / SECOND_NS
            if cut := self._tower.faults.current("power_cut", None, now_s):
                for name in self._plumbing.open_valves:
                    self._plumbing.switch(name, False, self._now_ns)
                self._controller, wait_s = None, cut.end_s - now_s
            else:
                cuts_s = (span.start_s - now_s for span in self._tower.faults.spans("power_cut"))
                wait_s = min(self._step(), next((s for s in cuts_s if s > 0), math.inf))
            self._now_ns += round((wait_s + _STEP_S) * SECOND_NS)

    def switch(self, valve: Valve, on: bool) -> Stamp:
        if on != self.read(valve):
            self._plumbing.switch(self._names[id(valve)], on, self._now_ns)
        return self._clock()

    def read(self, valve: Valve) -> bool:
        name = self._names[id(valve)]
        if self._tower.faults.current("unplug", name, self._now_ns / SECOND_NS):
            raise OSError(f"{valve.port} is unplugged.")
        return name in self._plumbing.open_valves

    def close(self) -> None:
        """A relay keeps its state when the host lets go."""

    def _step(self) -> float:
        if self._controller is None:
            station = self._tower.station
            bank = Bank(station, clock=self._clock, connect=lambda station, valve: self)
            bank.settle()
            self._controller = Controller(station, bank, self._is_up, self._clock)
        done_before = self._controller.tests_done
        wait_s = self._controller.step()
        if self._controller.tests_done > done_before:
            self.last_test_ended_ns = self._clock().wall_ns
        return wait_s

    def _clock(self) -> Stamp:
        return self._host.stamp(self._now_ns)

    def _is_up(self, analyser: str) -> bool:
        faults, now_s = self._tower.faults, self._now_ns / SECOND_NS
        return not any(faults.current(kind, analyser, now_s) for kind in ("unplug", "restart"))
