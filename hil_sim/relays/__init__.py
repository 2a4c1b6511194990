"""Emulated relays. An inlet gets a cylinder's gas only when its relay has taken the command."""

import functools

from towerd.core.station.valves import (
    ModbusValve,
    SerialLineValve,
    Valve,
    ViciValve,
    analysers,
    profile_valves,
)
from towerd.hil_sim.device import Device
from towerd.hil_sim.inlet import Supply
from towerd.hil_sim.relays.boards import Coils, Lcus, Numato, PortServer, Relays, Vici
from towerd.hil_sim.tower import Tower

# Nemitz et al. (2018) suggest these for CH4 and N2O.
USUAL_CYLINDER = {"co2": 600.0, "ch4": 2500.0, "n2o": 500.0, "co": 300.0, "nh3": 50.0}


class Plumbing:
    """The pipes from valves to inlets. A cylinder overflows whatever level is open."""

    def __init__(self, tower: Tower) -> None:
        self._tower = tower
        self.open_valves: list[str] = []

    def switch(self, name: str, on: bool, now_ns: int) -> None:
        inlets = [
            each for each in analysers(self._tower.station, name) if each in self._tower.inlets
        ]
        before = [self._supply(analyser) for analyser in inlets]
        self.open_valves = [other for other in self.open_valves if other != name] + [name] * on
        for analyser, earlier in zip(inlets, before, strict=True):
            if (supply := self._supply(analyser)) != earlier:
                self._tower.inlets[analyser].admit(now_ns, supply)

    def _supply(self, analyser: str) -> Supply | None:
        station = self._tower.station
        feeding = [name for name in self.open_valves if analyser in analysers(station, name)]
        levels = profile_valves(station)
        if cylinders := [name for name in feeding if name not in levels]:
            return Supply(station.valves[cylinders[-1]].cylinder.gases or USUAL_CYLINDER)
        if station.profile and feeding:
            return Supply(height_m=station.profile.heights_m[levels.index(feeding[-1])])
        return None


def devices(tower: Tower) -> dict[str, Device]:
    """By port. GPIO and the lines of a local serial port cannot be had without a kernel driver."""
    plumbing = Plumbing(tower)
    boards: dict[str, Relays] = {}
    for name, valve in tower.station.valves.items():
        if board := boards.get(valve.port) or _board(valve):
            boards[valve.port] = board
            board.wire(_output(valve), functools.partial(plumbing.switch, name))
    return dict(boards)


def _board(valve: Valve) -> Relays | None:
    match valve:
        case ModbusValve():
            return Coils(rtu=valve.rtu, has_timer=valve.timed_pulse)
        case ViciValve():
            return Vici(valve.closed_position, valve.actuator_id, lettered=valve.two_position)
        case SerialLineValve() if valve.port.startswith("tcp://"):
            return PortServer()
        case Valve(driver="lcus"):
            return Lcus()
        case Valve(driver="numato"):
            return Numato()
    return None


def _output(valve: Valve) -> object:
    """What the board itself calls the output."""
    match valve:
        case ModbusValve():
            return valve.unit_id, valve.channel - 1
        case SerialLineValve():
            return valve.line
        case Valve(driver="numato"):
            return valve.channel - 1
    return valve.channel
