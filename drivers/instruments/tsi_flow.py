"""TSI 4000 and 4100 mass flow meters, which answer only when asked."""

import re
from collections import deque
from collections.abc import Sequence

from towerd.core.station.drivers import TsiFlow
from towerd.drivers.decoding.columns import ZERO_CELSIUS_K
from towerd.drivers.decoding.lines import LineDecoder, Skip
from towerd.drivers.driver import Decoder, Dialogue, Driver, Record

_RATE_HZ = 1.0
_TSI_STANDARD_K, _TSI_STANDARD_KPA = 294.26, 101.3
_STANDARD_KPA = 101.325

_READING = re.compile(rb" *(-?\d{1,3}\.\d{1,3}), *(-?\d{1,3}\.\d{1,3}), *(\d{1,3}\.\d{1,3}) *")
_IDENTITY = {"model": re.compile(rb"[45]\d{3,4}"), "serial_number": re.compile(rb"[45]\w{7,15}")}

_STANDARD_FLOW, _SAMPLE = b"SUS\r", b"DAFTP0001\r"
_DRAINING_S = 0.3
_REPLY_S = 0.7
_MISSES_FOR_A_NEW_START = 2


class TsiDecoder(LineDecoder):
    def __init__(self) -> None:
        super().__init__()
        self.last_reply = b""

    def sent(self, data: bytes) -> None:
        self.may_lack_start = False

    def decode(self, line: bytes) -> Record | None:
        if (reading := _READING.fullmatch(line)) and not (self.may_lack_start or self.may_lack_end):
            return Record(_values(*map(float, reading.groups())), 0)
        for key, pattern in _IDENTITY.items():
            if pattern.fullmatch(line):
                self.metadata[key] = line.decode()
                break
        else:
            if line.startswith(b"ERR"):
                self.errors["refused"] += 1
            elif line != b"OK":
                raise Skip("unreadable")
        self.last_reply = line
        return None


def _values(flow: float, temperature_c: float, pressure_kpa: float) -> dict[str, float]:
    temperature_k = temperature_c + ZERO_CELSIUS_K
    amount = flow * _TSI_STANDARD_KPA / _TSI_STANDARD_K
    values = {"flow_standard": amount * ZERO_CELSIUS_K / _STANDARD_KPA}
    if pressure_kpa:
        values["flow"] = amount * temperature_k / pressure_kpa
    return values | {"t_inlet": temperature_k, "p_inlet": pressure_kpa}


class Polling(Dialogue):
    """Drains what an earlier request may still bring, sets the meter up, and asks for samples."""

    def __init__(self, settings: TsiFlow, decoder: Decoder) -> None:
        super().__init__()
        assert isinstance(decoder, TsiDecoder)
        self._decoder = decoder
        self._interval_s = 1 / (settings.rate_hz or _RATE_HZ)
        # Half the interval, which leaves time for the reply.
        self._sample_ms = min(max(round(500 * self._interval_s), 1), 1000)
        self._set_up: deque[bytes] = deque()
        self._asked = b""
        self._due_s: float | None = None
        self._deadline_s = 0.0
        self._misses = 0

    def step(self, now_s: float, received: bytes, records: Sequence[Record]) -> bytes:
        if self._due_s is None:
            self._start(now_s)
        assert self._due_s is not None
        if self._asked:
            self._await_reply(now_s, bool(records))
        elif received and self._set_up and self._set_up[0] == _STANDARD_FLOW:
            self._due_s = now_s + _DRAINING_S
        if self._asked or now_s < self._due_s:
            return b""
        self._decoder.last_reply, self._deadline_s = b"", now_s + _REPLY_S
        if self._set_up:
            self._asked = self._set_up.popleft()
        else:
            self._asked = _SAMPLE
            self._deadline_s += self._sample_ms / 1000
            late = now_s - self._due_s > self._interval_s / 2
            self._due_s = (now_s if late else self._due_s) + self._interval_s
        return self._asked

    def _start(self, now_s: float) -> None:
        commands = ["SUS", "MN", "SN", "CBT", "CET", f"SSR{self._sample_ms:04d}"]
        self._set_up = deque(f"{command}\r".encode() for command in commands)
        self._due_s, self._misses = now_s + _DRAINING_S, 0

    def _await_reply(self, now_s: float, sampled: bool) -> None:
        reply, asked = self._decoder.last_reply, self._asked
        if reply.startswith(b"ERR"):
            if asked in (_SAMPLE, _STANDARD_FLOW):
                self.faults["refused"] = (
                    f"The meter answers {asked.decode().strip()} with "
                    f"{reply.decode(errors='replace')}. Check that it is a TSI 4000 or 4100."
                )
            if asked == _STANDARD_FLOW:  # its flow may be volumetric, and would be converted twice
                self._start(now_s + _REPLY_S)
        elif sampled and asked == _SAMPLE:
            self.faults.clear()
            self._misses = 0
        elif not reply or asked == _SAMPLE or (reply == b"OK" and asked in (b"MN\r", b"SN\r")):
            if now_s < self._deadline_s:
                return
            self._missed(now_s)
        self._asked = b""

    def _missed(self, now_s: float) -> None:
        self._misses += 1
        if self._asked == _STANDARD_FLOW or (
            self._asked == _SAMPLE and self._misses >= _MISSES_FOR_A_NEW_START
        ):
            self.faults["silent"] = "The meter does not answer. Check its power, cable and `baud`."
            self._start(now_s)


DRIVER = Driver(
    decoder=lambda settings: TsiDecoder(), dialogue=Polling, baud=38400, rate_hz=_RATE_HZ
)
