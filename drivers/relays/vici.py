"""A VICI Valco rotary actuator. Each of its positions is a valve, and one is open at a time."""

import re
from typing import cast

from towerd.core.frames import Stamp
from towerd.core.station.valves import Valve, ViciValve
from towerd.drivers.relays.board import Board, LinkedBoard

# "Position is  = 4", "CP04", and on two-position valves 'Position is "A"' or "CPA".
_POSITION = re.compile(rb'(?:Position is[ ="]*|CP)(\d+|[AB])"? *[\r\n]')


class Vici(LinkedBoard):
    settle_s = 5.0

    def __init__(self, port: str, settings: ViciValve) -> None:
        super().__init__(port, settings.baud)
        self._id = settings.actuator_id.encode()
        self._selected: int | None = None
        self._flush = b"\r"  # ends half a command that a killed process may have left

    def switch(self, valve: Valve, on: bool) -> Stamp:
        valve = cast(ViciValve, valve)
        if on:
            self._selected = valve.channel
        elif self._selected == valve.channel:
            self._selected = None
        position = self._selected or valve.closed_position
        name = b"AB"[position - 1 : position] if valve.two_position else b"%d" % position
        flush, self._flush = self._flush, b""
        return self._send(flush + self._id + b"GO" + name + b"\r")

    def read(self, valve: Valve) -> bool:
        self._send(self._id + b"CP\r")
        name = self._receive(_POSITION.search)[1]
        position = int(name) if name.isdigit() else b"AB".index(name) + 1
        if self._selected is None:  # anywhere else, nobody can say what it lets in
            return position != cast(ViciValve, valve).closed_position
        return position == valve.channel


def connect(port: str, valve: ViciValve) -> Board:
    return Vici(port, valve)
