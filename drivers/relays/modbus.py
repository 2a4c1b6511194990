"""A Modbus coil, over RTU or TCP.

The frames are built here, as libraries refuse the timed pulse and take long to import.
"""

import struct
import time
from typing import cast

from towerd.core.frames import Stamp
from towerd.core.station.valves import ModbusValve, Valve
from towerd.drivers.instruments.modbus import crc16
from towerd.drivers.relays.board import Board, LinkedBoard

_READ_COILS, _WRITE_COIL, _REFUSED = 0x01, 0x05, 0x80
_ON, _OFF = 0xFF00, 0x0000
_TIMED_ON = 0x0200  # added to the coil's address; the value is then in tenths of a second
_DEAD_MAN_TENTHS = 15


class Modbus(LinkedBoard):
    def __init__(self, port: str, settings: ModbusValve) -> None:
        super().__init__(port, settings.baud, settings.parity)
        self._rtu = settings.rtu
        self._silence_s = max(40 / settings.baud, 0.002)  # 3.5 characters end an RTU frame
        self._transaction = 0

    def switch(self, valve: Valve, on: bool) -> Stamp:
        valve = cast(ModbusValve, valve)
        if on and valve.timed_pulse:
            return self._pulse(valve, _DEAD_MAN_TENTHS)
        sent, _ = self._exchange(valve, _WRITE_COIL, valve.channel - 1, _ON if on else _OFF)
        # Some modules ignore "off" during a pulse. A short one ends it, but would open a
        # valve that is closed.
        if valve.timed_pulse and self.read(valve):
            self._pulse(valve, 1)
        return sent

    def read(self, valve: Valve) -> bool:
        _, reply = self._exchange(cast(ModbusValve, valve), _READ_COILS, valve.channel - 1, 1)
        return bool(reply[2] & 1)

    def hold(self, valve: Valve) -> None:
        if cast(ModbusValve, valve).timed_pulse:
            self.switch(valve, True)

    def _pulse(self, valve: ModbusValve, tenths: int) -> Stamp:
        return self._exchange(valve, _WRITE_COIL, _TIMED_ON + valve.channel - 1, tenths)[0]

    def _exchange(
        self, valve: ModbusValve, function: int, address: int, value: int
    ) -> tuple[Stamp, bytes]:
        request = struct.pack(">BBHH", valve.unit_id, function, address, value)
        if self._rtu:
            time.sleep(self._silence_s)
            sent = self._send(request + crc16(request))
            reply = self._receive(lambda data: _rtu_reply(data, valve.unit_id, function))
        else:
            self._transaction = (self._transaction + 1) % 65536
            header = struct.pack(">HH", self._transaction, 0)
            sent = self._send(header + struct.pack(">H", len(request)) + request)
            reply = self._receive(lambda data: _tcp_reply(data, header))
        if reply[0] != function or len(reply) < 3:
            raise OSError(
                f"{self._port} refuses coil address {address} of unit {valve.unit_id} with "
                f"exception {reply[1]}. Check channel, unit_id and timed_pulse."
            )
        return sent, reply


def _rtu_reply(data: bytes, unit_id: int, function: int) -> bytes | None:
    """The function and its data. Noise at the turn of an RS-485 line may come first."""
    lengths = {function: 6 if function == _READ_COILS else 8, function | _REFUSED: 5}
    for start in range(len(data) - 4):
        if data[start] == unit_id and (length := lengths.get(data[start + 1])):
            frame = data[start : start + length]
            if len(frame) == length and crc16(frame[:-2]) == frame[-2:]:
                return frame[1:-2]
    return None


def _tcp_reply(data: bytes, header: bytes) -> bytes | None:
    rest = data.partition(header)[2]
    length = int.from_bytes(rest[:2])
    return rest[3 : 2 + length] if len(rest) - 2 >= length >= 3 else None


def connect(port: str, valve: ModbusValve) -> Board:
    return Modbus(port, valve)
