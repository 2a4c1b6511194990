"""Registers of Modbus devices, over RTU or TCP. They are only read, never written."""

import math
import re
import struct
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from towerd.core.station.drivers import Modbus, Register
from towerd.core.station.units import Conversion, conversion
from towerd.core.variables import VARIABLES
from towerd.drivers.decoding.columns import foreign
from towerd.drivers.driver import Decoder, Dialogue, Driver, Record

_RATE_HZ = 1.0
_FUNCTIONS = {"holding": 3, "input": 4}
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_MOST_WORDS = 125
_REFUSAL = 0x80
_REASONS = {1: "no such function", 2: "no such address", 3: "a wrong request", 4: "a failure"}
_TCP_HEAD = struct.Struct(">HHH")  # transaction, protocol and the length of the rest
_REPLY_S = 1.0
_BUS_REST_S = 0.02


def crc16(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc.to_bytes(2, "little")


class Block(NamedTuple):
    """Adjacent registers, which one request reads. Devices may refuse those in between."""

    unit_id: int
    function: int
    address: int
    words: int
    registers: dict[str, Register]

    def __str__(self) -> str:
        return f"{', '.join(self.registers)} at address {self.address} of unit {self.unit_id}"


def blocks(settings: Modbus) -> list[Block]:
    singles = [
        Block(
            unit_id, _FUNCTIONS[register.table], register.address, register.words, {name: register}
        )
        for name, register in settings.registers.items()
        for unit_id in [settings.unit_id if register.unit_id is None else register.unit_id]
    ]
    joined: list[Block] = []
    for block in sorted(singles, key=lambda block: block[:4]):
        last = joined[-1] if joined else None
        if last and last[:2] == block[:2] and block.address <= last.address + last.words:
            words = max(last.words, block.address + block.words - last.address)
            if words <= _MOST_WORDS:
                joined[-1] = last._replace(words=words, registers=last.registers | block.registers)
                continue
        joined.append(block)
    return joined


def request(block: Block, number: int, rtu: bool) -> bytes:
    body = struct.pack(">BBHH", *block[:4])
    return body + crc16(body) if rtu else _TCP_HEAD.pack(number, 0, len(body)) + body


def _value(name: str, register: Register, content: bytes) -> float:
    if register.word_order == "little":
        content = content[2:] + content[:2]
    value = struct.unpack(_FORMATS[register.type], content)[0] * register.scale + register.offset
    way = conversion(register.unit or "", name) if name in VARIABLES else None
    scale, offset, power = way or Conversion(1)
    return float(scale * value**power + offset)


class ModbusDecoder(Decoder):
    """Gives one record for each round of replies."""

    def __init__(self, settings: Modbus) -> None:
        super().__init__()
        self.blocks, self._rtu = blocks(settings), settings.rtu
        self.replies = 0
        self.units = {
            foreign(name).name: register.unit
            for name, register in settings.registers.items()
            if register.unit and name not in VARIABLES
        }
        self._requests = {request(b, n, self._rtu): n for n, b in enumerate(self.blocks)}
        heads = {re.escape(bytes([*block[:2], 2 * block.words])) for block in self.blocks}
        heads |= {re.escape(bytes([b.unit_id, b.function | _REFUSAL])) + b"." for b in self.blocks}
        before = b"" if self._rtu else b"..\0\0\0."
        self._start = re.compile(b"%s(%s)" % (before, b"|".join(heads) or b"(?!)"), re.DOTALL)
        self._buffer, self._offset = b"", 0
        self._asked: int | None = None
        self._round: Record | None = None
        self._last_block = -1
        self._refused: dict[int, str] = {}

    def sent(self, data: bytes) -> None:
        self._asked = self._requests.get(data)

    def feed(self, data: bytes) -> list[Record]:
        self._buffer += data
        records: list[Record] = []
        while found := self._start.search(self._buffer):
            self._drop(found.start(), skipped=True)
            _, function, count = found[1]
            length = len(found[0]) + (0 if function & _REFUSAL else count) + 2 * self._rtu
            if len(self._buffer) < length:
                return records
            frame = self._buffer[:length]
            number = self._block_of(frame)
            self._drop(1 if number is None else length, skipped=number is None)
            if number is not None:
                records += self._take(number, frame[:-2] if self._rtu else frame[_TCP_HEAD.size :])
        self._drop(max(len(self._buffer) - _TCP_HEAD.size - 2, 0), skipped=True)
        return records

    def flush(self) -> list[Record]:
        self._drop(len(self._buffer), skipped=True)
        self._asked = None
        return self._finish_round()

    def context(self) -> bytes:
        return self._buffer

    def _drop(self, count: int, skipped: bool) -> None:
        self._buffer, self._offset = self._buffer[count:], self._offset + count
        self.skipped_bytes += count * skipped

    def _block_of(self, frame: bytes) -> int | None:
        """Which request a reply answers. It does not say, except by its size and transaction."""
        if self._rtu:
            intact, asked, body = crc16(frame[:-2]) == frame[-2:], self._asked, frame
        else:
            asked, _, length = _TCP_HEAD.unpack_from(frame)
            body = frame[_TCP_HEAD.size :]
            intact = length == len(body)
        unit_id, function, count = body[:3]
        fitting = [
            number
            for number, block in enumerate(self.blocks)
            if block[:2] == (unit_id, function & ~_REFUSAL)
            and (function & _REFUSAL or count == 2 * block.words)
        ]
        if intact and (asked in fitting or len(fitting) == 1):
            return asked if asked in fitting else fitting[0]
        self.errors["unasked" if intact else "checksum"] += 1
        return None

    def _take(self, number: int, body: bytes) -> list[Record]:
        records = self._finish_round() if number <= self._last_block else []
        self.replies += 1
        self._asked, self._last_block, block = None, number, self.blocks[number]
        self._refused.pop(number, None)
        if body[1] & _REFUSAL:
            self.errors["refused"] += 1
            self._refused[number] = f"{block} ({_REASONS.get(body[2], f'reason {body[2]}')})"
        else:
            self._round = self._round or Record({}, 0)
            self._round.end = self._offset
            for name, register in block.registers.items():
                at = 3 + 2 * (register.address - block.address)
                if math.isfinite(
                    value := _value(name, register, body[at : at + 2 * register.words])
                ):
                    self._round.values[name if name in VARIABLES else foreign(name).name] = value
        self.faults.clear()
        if self._refused:
            self.faults["refused"] = (
                f"The device refuses to send {'; '.join(self._refused.values())}. Check `address`, "
                "which counts from 0, and `table`."
            )
        return records + self._finish_round() if number == len(self.blocks) - 1 else records

    def _finish_round(self) -> list[Record]:
        finished, self._round, self._last_block = self._round, None, -1
        return [finished] if finished else []


class Polling(Dialogue):
    def __init__(self, settings: Modbus, decoder: Decoder) -> None:
        super().__init__()
        assert isinstance(decoder, ModbusDecoder)
        self._decoder, self._rtu = decoder, settings.rtu
        self._interval_s = 1 / (settings.rate_hz or _RATE_HZ)
        self._round: deque[int] = deque()
        self._round_due_s = self._due_s = float("-inf")
        self._asked: Block | None = None
        self._replies_before = 0
        self._silent: set[int] = set()

    def step(self, now_s: float, received: bytes, records: Sequence[Record]) -> bytes:
        if self._asked and self._decoder.replies != self._replies_before:
            self._silent.discard(self._asked.unit_id)
            self._end_wait(now_s + _BUS_REST_S * self._rtu)
        elif self._asked and now_s >= self._due_s:
            # A late reply must not be taken for that to the same unit's next request.
            self._silent.add(unit_id := self._asked.unit_id)
            self._round = deque(
                n for n in self._round if self._decoder.blocks[n].unit_id != unit_id
            )
            self._end_wait(now_s)
        if now_s < self._due_s:
            return b""
        if not self._round and now_s >= self._round_due_s:
            self._round.extend(range(len(self._decoder.blocks)))
            late = now_s - self._round_due_s > self._interval_s / 2
            self._round_due_s = (now_s if late else self._round_due_s) + self._interval_s
        if not self._round:
            return b""
        number = self._round.popleft()
        self._asked, self._replies_before = self._decoder.blocks[number], self._decoder.replies
        self._due_s = now_s + _REPLY_S
        return request(self._asked, number, self._rtu)

    def _end_wait(self, next_s: float) -> None:
        self._asked, self._due_s = None, next_s
        self.faults.clear()
        if self._silent:
            self.faults["silent"] = (
                f"Unit {', '.join(map(str, sorted(self._silent)))} does not answer. Check "
                "`unit_id`, `baud`, `parity`, `framing` and the wiring."
            )


DRIVER = Driver(decoder=ModbusDecoder, dialogue=Polling, baud=9600, rate_hz=_RATE_HZ)
