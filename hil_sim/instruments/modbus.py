"""A Modbus transmitter that holds the station's registers, over RTU or TCP framing."""

import struct

import numpy as np

from towerd.core.station.drivers import Register
from towerd.hil_sim.instruments.emulator import Emulator, Message
from towerd.hil_sim.instruments.slow import read_slow

_TABLES = {3: "holding", 4: "input"}
_TYPES = {"int16": ">i2", "uint16": ">u2", "int32": ">i4", "uint32": ">u4", "float32": ">f4"}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _DEVICE_FAILURE = 1, 2, 4
_READ = struct.Struct(">BBHH")  # unit, function, first address, count
_MOST_WORDS = 125
_TURNAROUND_S = 0.005
_SILENCE_S = 0.05  # ends a request that was cut short


def crc(frame: bytes) -> bytes:
    remainder = 0xFFFF
    for byte in frame:
        remainder ^= byte
        for _ in range(8):
            remainder = remainder >> 1 ^ (0xA001 if remainder & 1 else 0)
    return remainder.to_bytes(2, "little")


class Modbus(Emulator):
    def set_up(self) -> None:
        self.poll_s = 1 / self.rate_hz
        self._registers: dict[str, Register] = self.declared.registers
        self._pending, self._pending_s = b"", 0.0

    def request(self, now_s: float) -> bytes:
        functions = {table: function for function, table in _TABLES.items()}
        reads = (
            _READ.pack(self._unit(each), functions[each.table], each.address, each.words)
            for each in self._registers.values()
        )
        return b"".join(self._framed(read, bytes(2)) for read in reads)

    def hear(self, data: bytes, now_s: float) -> list[Message]:
        pending = self._pending * (now_s - self._pending_s < _SILENCE_S) + data
        answers = []
        length = _READ.size + (2 if self.declared.rtu else 6)
        while len(pending) >= length:
            frame, pending = pending[:length], pending[length:]
            body = frame[:-2] if self.declared.rtu else frame[6:]
            if self._framed(body, frame[:2]) == frame and self.is_up(now_s):
                answers += self._answer(body, frame[:2], now_s)
        self._pending, self._pending_s = pending, now_s
        return answers

    def _answer(self, body: bytes, transaction: bytes, now_s: float) -> list[Message]:
        unit, function, first, count = _READ.unpack(body)
        held = {name: each for name, each in self._registers.items() if self._unit(each) == unit}
        if not held:
            return []
        asked = range(first, first + count)
        held = {
            n: r for n, r in held.items() if r.table == _TABLES.get(function) and r.address in asked
        }
        if function not in _TABLES:
            answer = bytes([function | 0x80, _ILLEGAL_FUNCTION])
        elif not held or count > _MOST_WORDS:
            answer = bytes([function | 0x80, _ILLEGAL_ADDRESS])
        elif self.faults.current("diagnostic", self.name, now_s):
            answer = bytes([function | 0x80, _DEVICE_FAILURE])
        else:
            content = bytearray(2 * count + 2)
            for name, register in held.items():
                start = 2 * (register.address - first)
                content[start : start + 2 * register.words] = self._content(name, now_s)
            answer = bytes([function, 2 * count]) + content[: 2 * count]
        # One round of requests is one record. The answer with the first register stands for it.
        leads = answer[0] == function and next(iter(self._registers)) in held
        frame = self._framed(bytes([unit]) + answer, transaction)
        return self.spoil([Message(now_s + _TURNAROUND_S, frame, (round(now_s * 1e9),) * leads)])

    def _content(self, name: str, now_s: float) -> bytes:
        register = self._registers[name]
        value = read_slow(self, name, register.unit, np.array([now_s]))
        value = (value - register.offset) / register.scale
        kind = np.dtype(_TYPES[register.type])
        if register.type != "float32":
            value = np.clip(np.rint(value), np.iinfo(kind).min, np.iinfo(kind).max)
        content = value.astype(kind).tobytes()
        return content[2:] + content[:2] if register.word_order == "little" else content

    def _unit(self, register: Register) -> int:
        return int(self.declared.unit_id if register.unit_id is None else register.unit_id)

    def _framed(self, body: bytes, transaction: bytes) -> bytes:
        if self.declared.rtu:
            return body + crc(body)
        return transaction + struct.pack(">HH", 0, len(body)) + body
