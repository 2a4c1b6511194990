"""Numato USB relay boards."""

import contextlib
import re

from towerd.core.frames import Stamp
from towerd.core.station.valves import Valve
from towerd.drivers.relays.board import Board, LinkedBoard

_RELAY_NAMES = b"0123456789ABCDEFGHIJKLMNOPQRSTUV"


class Numato(LinkedBoard):
    def __init__(self, port: str, baud: int) -> None:
        super().__init__(port, baud)
        # Half a command from a process that was killed would spoil the first one here.
        with contextlib.suppress(OSError):  # the next command will report it
            self._send(b"\r")
            self._receive(lambda reply: b">" in reply or None)

    def switch(self, valve: Valve, on: bool) -> Stamp:
        command = _command(b"on" if on else b"off", valve)
        sent = self._send(command + b"\r")
        self._receive(re.compile(command + rb"\s+>").search)
        return sent

    def read(self, valve: Valve) -> bool:
        command = _command(b"read", valve)
        self._send(command + b"\r")
        return self._receive(re.compile(command + rb"\s+(on|off)\s+>").search)[1] == b"on"


def _command(verb: bytes, valve: Valve) -> bytes:
    return b"relay %s %c" % (verb, _RELAY_NAMES[valve.channel - 1])


def connect(port: str, valve: Valve) -> Board:
    return Numato(port, valve.baud)
