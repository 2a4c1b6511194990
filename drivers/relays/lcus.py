"""LCUS relay boards, with a CH340 on board."""

import re
import time

from towerd.core.frames import Stamp
from towerd.core.station.valves import Valve
from towerd.drivers.relays.board import Board, LinkedBoard

_QUERY = b"\xff"
_PAUSE_S = 0.02  # frames have no end mark, so they are kept apart in time


class Lcus(LinkedBoard):
    def __init__(self, port: str, baud: int) -> None:
        super().__init__(port, baud)
        self._answers: bool | None = None  # only some boards do; the first query finds out
        self._free_at = 0.0

    def switch(self, valve: Valve, on: bool) -> Stamp:
        frame = bytes([0xA0, valve.channel, on])
        return self._send(frame + bytes([sum(frame) % 256]))

    def read(self, valve: Valve) -> bool | None:
        if self._answers is False:
            return None
        self._send(_QUERY)
        try:
            state = self._receive(lambda reply: _state(reply, valve.channel))
        except TimeoutError:
            if self._answers:
                raise
            self._answers = False
            return None
        self._answers = True
        return state

    def _send(self, command: bytes) -> Stamp:
        time.sleep(max(self._free_at - time.monotonic(), 0))
        self._free_at = time.monotonic() + _PAUSE_S
        return super()._send(command)


def _state(reply: bytes, channel: int) -> bool | None:
    if line := re.search(rb"CH%d: *(ON|OFF)" % channel, reply):
        return line[1] == b"ON"
    if len(reply) >= channel and set(reply) <= {0, 1}:
        return bool(reply[channel - 1])
    return None


def connect(port: str, valve: Valve) -> Board:
    return Lcus(port, valve.baud)
