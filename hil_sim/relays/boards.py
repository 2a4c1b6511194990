"""Relay boards as their manuals describe them. Each keeps its state when the host goes away."""

import re
from collections.abc import Callable
from typing import Literal

from towerd.hil_sim.device import Device

_TENTH_NS = 100_000_000


class Relays(Device):
    def __init__(self) -> None:
        self.energised: set[object] = set()
        self._wires: dict[object, Callable[[bool, int], None]] = {}
        self._pending = b""

    def wire(self, output: object, load: Callable[[bool, int], None]) -> None:
        """Call `load(on, now_ns)` whenever `output` changes."""
        self._wires[output] = load

    def _set(self, output: object, on: bool, now_ns: int) -> None:
        if on != (output in self.energised):
            self.energised ^= {output}
            if output in self._wires:
                self._wires[output](on, now_ns)

    def _lines(self, data: bytes) -> list[str]:
        *lines, self._pending = (self._pending + data).split(b"\r")
        return [line.decode("latin-1") for line in lines]


class Lcus(Relays):
    def __init__(self, reply: Literal["text", "bytes", "nothing"] = "text") -> None:
        super().__init__()
        self._reply = reply

    def receive(self, data: bytes, now_ns: int) -> bytes:
        answer = b""
        for byte in data:
            if self._pending or byte == 0xA0:
                self._pending += bytes([byte])
            elif byte == 0xFF:
                answer += self._states()
            if len(self._pending) == 4:
                (head, channel, state, check), self._pending = self._pending, b""
                if (head + channel + state) & 0xFF == check and state < 2:
                    self._set(channel, state == 1, now_ns)
        return answer

    def _states(self) -> bytes:
        channels = range(1, 1 + max([2, *(each for each in self._wires if isinstance(each, int))]))
        if self._reply == "bytes":
            return bytes(channel in self.energised for channel in channels)
        lines = (f"CH{n}:{'ON' if n in self.energised else 'OFF'}\r\n" for n in channels)
        return "".join(lines).encode() if self._reply == "text" else b""


class Numato(Relays):
    def receive(self, data: bytes, now_ns: int) -> bytes:
        answer = ""
        for line in self._lines(data):
            answer += f"{line}\n\r"
            if command := re.fullmatch(r"relay (on|off|read) ([0-9A-V])", line):
                relay = int(command[2], 32)
                if command[1] == "read":
                    answer += "on\n\r" if relay in self.energised else "off\n\r"
                else:
                    self._set(relay, command[1] == "on", now_ns)
            answer += ">"
        return answer.encode("latin-1")


class Coils(Relays):
    """Modbus modules on one bus. With a timer they behave as the awkward Waveshare model does."""

    def __init__(self, *, rtu: bool, has_timer: bool) -> None:
        super().__init__()
        self._rtu, self._has_timer = rtu, has_timer
        self._pulse_ends_ns: dict[tuple[int, int], int] = {}

    def disconnect(self, now_ns: int) -> None:
        self._pending = b""

    def tick(self, now_ns: int) -> None:
        for coil, end_ns in list(self._pulse_ends_ns.items()):
            if end_ns <= now_ns:
                del self._pulse_ends_ns[coil]
                self._set(coil, False, end_ns)

    def receive(self, data: bytes, now_ns: int) -> bytes:
        self.tick(now_ns)
        self._pending += data
        answer, size = b"", 8 if self._rtu else 12
        while len(self._pending) >= size:
            frame, self._pending = self._pending[:size], self._pending[size:]
            if not self._rtu:
                reply = self._obey(frame[6:], now_ns)
                answer += reply and frame[:4] + len(reply).to_bytes(2) + reply
            elif _remainder(frame) == 0:
                reply = self._obey(frame[:6], now_ns)
                answer += reply and reply + _remainder(reply).to_bytes(2, "little")
            else:
                self._pending = b""
        return answer

    def _obey(self, request: bytes, now_ns: int) -> bytes:
        unit, function = request[:2]
        address, value = int.from_bytes(request[2:4]), int.from_bytes(request[4:])
        if not any(isinstance(output, tuple) and output[0] == unit for output in self._wires):
            return b""
        if function == 1 and 1 <= value <= 8:
            bits = sum(((unit, address + n) in self.energised) << n for n in range(value))
            return bytes([unit, 1, 1, bits])
        if function == 5 and self._has_timer and address >> 8 == 2 and 0 < value < 0x8000:
            self._pulse_ends_ns[unit, address & 0xFF] = now_ns + value * _TENTH_NS
            self._set((unit, address & 0xFF), True, now_ns)
            return request
        if function == 5 and value in (0, 0xFF00):
            if (unit, address) not in self._pulse_ends_ns:
                self._set((unit, address), value != 0, now_ns)
            return request
        return bytes([unit, function | 0x80, 3 if function in (1, 5) else 1])


def _remainder(message: bytes) -> int:
    register = 0xFFFF
    for bit in (byte >> shift & 1 for byte in message for shift in range(8)):
        register = register >> 1 ^ 0xA001 * (register & 1 ^ bit)
    return register


class Vici(Relays):
    """A rotary valve. It takes time to turn, and meanwhile reports where it last stood."""

    TURN_NS = 3 * _TENTH_NS

    def __init__(
        self, position: int, identity: str = "", *, lettered: bool = False, terse: bool = False
    ) -> None:
        super().__init__()
        self.position = position
        self._identity, self._lettered, self._terse = identity, lettered, terse
        self._arrival: tuple[int, int] | None = None

    def tick(self, now_ns: int) -> None:
        if self._arrival and self._arrival[0] <= now_ns:
            (arrived_ns, self.position), self._arrival = self._arrival, None
            for output in self.energised - {self.position}:
                self._set(output, False, arrived_ns)
            self._set(self.position, True, arrived_ns)

    def receive(self, data: bytes, now_ns: int) -> bytes:
        self.tick(now_ns)
        answer, places = "", "[AB]" if self._lettered else r"\d+"
        for line in self._lines(data):
            if line == f"{self._identity}CP":
                answer += self._report()
            elif move := re.fullmatch(f"{self._identity}GO({places})", line):
                self._turn(" AB".index(move[1]) if self._lettered else int(move[1]), now_ns)
        return answer.encode()

    def _turn(self, target: int, now_ns: int) -> None:
        if self._arrival is None and target == self.position:
            self._set(target, True, now_ns)
        elif self._arrival is None or target != self._arrival[1]:
            self._arrival = (now_ns + self.TURN_NS, target)

    def _report(self) -> str:
        if self._lettered:
            letter = " AB"[self.position]
            return f"CP{letter}\r" if self._terse else f'Position is "{letter}"\r'
        return f"CP{self.position:02}\r" if self._terse else f"Position is  = {self.position}\r"


class PortServer(Relays):
    """The DTR and RTS lines of a serial device server (RFC 2217, SET-CONTROL)."""

    _REQUEST = re.compile(rb"\xff\xfb\x2c|\xff\xfa\x2c\x05([\x07-\x0c])\xff\xf0")

    def receive(self, data: bytes, now_ns: int) -> bytes:
        self._pending += data
        answer = b""
        while request := self._REQUEST.search(self._pending):
            self._pending = self._pending[request.end() :]
            if request[1] is None:
                answer += b"\xff\xfd\x2c"
                continue
            value = request[1][0]
            line, on, off = ("dtr", 8, 9) if value < 10 else ("rts", 11, 12)
            if value in (on, off):
                self._set(line, value == on, now_ns)
            answer += bytes([255, 250, 44, 105, on if line in self.energised else off, 255, 240])
        return answer
