"""The DTR or RTS line of a serial port: local, or on a device server that speaks RFC 2217."""

import re
import termios
from typing import cast

import serial

from towerd.core.frames import Stamp, stamp_now
from towerd.core.station.valves import SerialLineValve, Valve
from towerd.drivers.relays.board import Board, LinkedBoard

_WILL_CONTROL_THE_PORT = b"\xff\xfb\x2c"
_SET_CONTROL, _CONTROL_IS, _END = b"\xff\xfa\x2c\x05", b"\xff\xfa\x2c\x69", b"\xff\xf0"
_ASK, _ON, _OFF = 0, 1, 2  # added to the line's own code
_CODES = {"dtr": 7, "rts": 10}


class LocalLines(Board):
    def __init__(self, path: str) -> None:
        self._port = serial.Serial(exclusive=True)
        self._port.port = path
        self._port.dtr = self._port.rts = False  # Linux still raises both for an instant
        try:
            self._port.open()
            settings = termios.tcgetattr(self._port)
            settings[2] |= termios.HUPCL  # the lines then drop however this process ends
            termios.tcsetattr(self._port, termios.TCSANOW, settings)
        except (OSError, termios.error) as error:
            self._port.close()
            raise OSError(f"{path} cannot be opened: {error}.") from error

    def switch(self, valve: Valve, on: bool) -> Stamp:
        line, sent = cast(SerialLineValve, valve).line, stamp_now()
        try:
            setattr(self._port, line, on)
        except OSError as error:
            raise OSError(f"{self._port.port} is unplugged or has no {line.upper()}.") from error
        return sent

    def close(self) -> None:
        self._port.close()


class RemoteLines(LinkedBoard):
    def __init__(self, port: str, baud: int) -> None:
        super().__init__(port, baud)
        self._greeting = _WILL_CONTROL_THE_PORT

    def switch(self, valve: Valve, on: bool) -> Stamp:
        return self._control(valve, _ON if on else _OFF)[0]

    def read(self, valve: Valve) -> bool:
        return self._control(valve, _ASK)[1]

    def _control(self, valve: Valve, action: int) -> tuple[Stamp, bool]:
        code = _CODES[cast(SerialLineValve, valve).line]
        sent = self._send(self._greeting + _SET_CONTROL + bytes([code + action]) + _END)
        self._greeting = b""
        states = re.escape(bytes([code + _ON, code + _OFF]))
        reply = self._receive(re.compile(_CONTROL_IS + b"([%s])" % states).search)
        return sent, reply[1][0] == code + _ON


def connect(port: str, valve: Valve) -> Board:
    return RemoteLines(port, valve.baud) if port.startswith("tcp://") else LocalLines(port)
