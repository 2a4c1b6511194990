"""What all emulators share: a clock that paces the records, and the faults that spoil them.

An emulator does no I/O and reads no clock. Times are true seconds since 1970.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError, suggestion
from towerd.core.station.drivers import follows_files
from towerd.hil_sim.chance import Chance, Series
from towerd.hil_sim.clock import Clock
from towerd.hil_sim.tower import Tower

BITS_PER_BYTE = 10
TORR_PER_KPA = 760 / 101.325
_LONGEST_COMMAND = 4096


class LogFile(NamedTuple):
    name: str
    header: bytes
    trailer: bytes = b""
    companion: bool = False  # written beside the file of records


class Message(NamedTuple):
    ready_s: float
    data: bytes
    records: tuple[int, ...] = ()  # when each whole record in it was measured, in ns
    file: LogFile | None = None
    goes_on: bool = False  # it is a piece, and not the last


class Batch(NamedTuple):
    """Records to encode, all from one run of the instrument."""

    numbers: NDArray[np.int64]  # they rise by one from each record to the next
    ready_s: Series
    measured_s: Series
    stamp_s: Series  # by its own clock, in UTC
    started_s: float  # when the instrument last started; -inf if before the simulation


class Emulator:
    usual_baud = 9600
    formats: tuple[str, ...] = ("usual",)  # the first is the default
    banner = b"\x00\xff\x00"  # what the line carries at power-up
    clock_offset_s = 0.0
    on_grid = False  # whether stamps are whole multiples of the interval
    unevenness = 0.0  # the share of an interval by which a record may be early or late
    file_length_s = 86_400
    poll_s: float | None = None  # for an instrument that only answers: how often it is asked

    def __init__(self, tower: Tower, name: str) -> None:
        self.tower, self.name, self.faults = tower, name, tower.faults
        self.declared: Any = tower.station.instruments[name]
        self.true = tower.settings(name)
        self.rate_hz = tower.models[name].rate_hz
        self.chance = Chance(tower.station.sim.seed, "emulator", name)
        self.clock = Clock(name, self.true, self.chance, self.faults, self.clock_offset_s)
        self.zone_s = round(tower.station.site.utc_offset_h * 3600)
        self.port: str = self.declared.port or ""
        self.logging = follows_files(self.port)
        self.networked = self.port.startswith("tcp://")
        serial = not (self.logging or self.networked)
        self.baud: int | None = (self.declared.baud or self.usual_baud) if serial else None
        self.format = self.true.format or self.formats[0]
        if self.format not in self.formats:
            raise InputError(
                f'{tower.station.path}: sim.instruments.{name}.format is "{self.format}", which '
                f"{self.declared.driver} does not have. {suggestion(self.format, self.formats)}"
            )
        self.streaming = True
        self._woken_s = -math.inf
        self._heard = b""
        self.set_up()

    # What each kind of instrument fills in.

    def set_up(self) -> None:
        """Take on the settings that the instrument has stored."""

    def encode(self, batch: Batch) -> list[bytes]:
        """The bytes of each record; none for one that the instrument leaves out."""
        raise NotImplementedError

    def extras(self, start_s: float, end_s: float) -> list[Message]:
        """What it says beside its records."""
        return []

    def log_file(self, opened_s: float) -> LogFile:
        raise NotImplementedError

    def greeting(self) -> bytes:
        return b""

    def obey(self, command: str, now_s: float) -> list[Message]:
        return []

    def request(self, now_s: float) -> bytes:
        """What a host would ask every `poll_s`."""
        raise NotImplementedError

    # What the virtual and the real-time tower call.

    def messages(self, start_s: float, end_s: float) -> list[Message]:
        """All that it says unasked from `start_s` until before `end_s`."""
        if self.poll_s or not self.streaming:
            return []
        said = [message for message in self.extras(start_s, end_s) if self.is_up(message.ready_s)]
        said += self.records(start_s, end_s)
        if not self.logging:
            ends_s = (span.end_s for span in self.faults.spans("restart", self.name))
            said += [Message(each, self.banner) for each in ends_s if start_s <= each < end_s]
        return sorted(said, key=lambda message: message.ready_s)

    def hear(self, data: bytes, now_s: float) -> list[Message]:
        """The answers to bytes from the host."""
        if not self.is_up(now_s):
            return []
        *commands, rest = re.split(rb"[\r\n]", self._heard + data)
        self._heard = rest[-_LONGEST_COMMAND:]
        texts = (command.decode("latin-1").strip() for command in commands)
        return [answer for text in texts if text for answer in self.obey(text, now_s)]

    def check_baud(self) -> None:
        if self.baud and (needed := self.needed_baud()) > self.baud:
            raise InputError(
                f"{self.tower.station.path}: instruments.{self.name} needs {needed:.0f} baud at "
                f"{self.rate_hz:g} Hz, but has {self.baud}. Raise baud or lower rate_hz."
            )

    # Tools for the emulators.

    def needed_baud(self) -> float:
        if self.poll_s:
            return 0.0
        first = math.ceil(self.faults.origin_s * self.rate_hz)
        records = self.encode(self.batch(np.arange(first, first + 8), -math.inf))
        return max(map(len, records)) * BITS_PER_BYTE * self.rate_hz

    def records(self, start_s: float, end_s: float) -> list[Message]:
        said = []
        for batch in self.batches(start_s, end_s):
            times_ns = np.rint(batch.measured_s * 1e6).astype(np.int64) * 1000
            rows = zip(batch.ready_s.tolist(), self.encode(batch), times_ns.tolist(), strict=True)
            messages = [Message(ready_s, data, (time_ns,)) for ready_s, data, time_ns in rows]
            messages = self.spoil(messages)
            if self.logging:
                messages = self._filed(messages, batch.started_s)
            said += messages
        return said

    def batches(self, start_s: float, end_s: float) -> Iterator[Batch]:
        """One for each stretch of the span in which the instrument is running."""
        started_s = self._woken_s
        restarts = [(span.start_s, span.end_s) for span in self.faults.spans("restart", self.name)]
        for down_s, up_s in [*restarts, (math.inf, math.inf)]:
            first_s, last_s = max(start_s, started_s), min(end_s, down_s)
            if first_s < last_s:
                edges = np.array([first_s, last_s])
                low, high = (edges + self.clock.error_s(edges)) * self.rate_hz
                numbers = np.arange(math.floor(low) - 2, math.ceil(high) + 2)
                ready_s = self.batch(numbers, started_s).ready_s
                if len(numbers := numbers[(first_s <= ready_s) & (ready_s < last_s)]):
                    yield self.batch(numbers, started_s)
            started_s = max(started_s, up_s)

    def batch(self, numbers: NDArray[np.int64], started_s: float) -> Batch:
        phase = 0.0 if self.on_grid else self.chance.of("phase", started_s).between(0, 1)
        own_s = (numbers + phase) / self.rate_hz
        if self.unevenness:
            own_s += self.unevenness / self.rate_hz * (2 * self.chance.uniform(numbers) - 1)
        ready_s = self.clock.true_s(own_s)
        stamp_s = self.clock.shown_s(own_s, ready_s)
        return Batch(numbers, ready_s, ready_s - self.declared.delay_s, stamp_s, started_s)

    def number_at(self, time_s: float, started_s: float) -> int:
        """The number of the first record from then on."""
        own_s = time_s + self.clock.error_s(np.array([time_s]))[0]
        numbers = np.arange(-2, 3) + math.floor(own_s * self.rate_hz)
        return int(numbers[np.argmax(self.batch(numbers, started_s).ready_s >= time_s)])

    def wake(self, now_s: float) -> None:
        """Start measuring afresh."""
        self.streaming, self._woken_s = True, now_s

    def is_up(self, time_s: float) -> bool:
        return self.faults.current("restart", self.name, time_s) is None

    def struck(self, kind: str, time_s: Series) -> NDArray[np.bool_]:
        return self.faults.value(kind, self.name, time_s).astype(bool)

    def factor(self, kind: str, time_s: Series) -> Series:
        return self.faults.factor(kind, self.name, time_s)

    def in_column_order(self, gases: Sequence[Series], time_s: Series) -> list[Series]:
        """The gases' columns, each moved on by one place while their order is wrong."""
        moved = self.struck("column_order", time_s)
        return [np.where(moved, gases[place - 1], gas) for place, gas in enumerate(gases)]

    def file_at(self, time_s: float, started_s: float) -> float:
        """When the file that is then being written was opened."""
        return max(time_s // self.file_length_s * self.file_length_s, started_s)

    def spoil(self, messages: list[Message]) -> list[Message]:
        """Lose or cut records, and put garbage between them."""
        time_s = np.array([message.ready_s for message in messages])
        hit = {}
        for kind in ("lost_records", "cut_records", "garbage"):
            shares = self.faults.value(kind, self.name, time_s)
            drawn = self.chance.of(kind).uniform(time_s * 1e3) if shares.any() else 1.0
            hit[kind] = set(np.flatnonzero(drawn < shares).tolist())
        spoilt = []
        for place, message in enumerate(messages):
            if place in hit["garbage"]:
                generator = self.chance.of(message.ready_s).generator()
                spoilt.append(
                    Message(message.ready_s, generator.bytes(int(generator.integers(1, 40))))
                )
            if place in hit["cut_records"]:
                spoilt.append(Message(message.ready_s, message.data[: len(message.data) // 2]))
            elif message.data and place not in hit["lost_records"]:
                spoilt.append(message)
        return spoilt

    def _filed(self, messages: list[Message], started_s: float) -> list[Message]:
        opened = [self.file_at(message.ready_s, started_s) for message in messages]
        files = {opened_s: self.log_file(opened_s) for opened_s in set(opened)}
        return [m._replace(file=files[each]) for m, each in zip(messages, opened, strict=True)]


def iso_stamps(time_s: Series) -> list[str]:
    """As 2026-05-01T12:00:00.050."""
    moments = np.rint(time_s * 1e3).astype(np.int64).astype("datetime64[ms]")
    return [str(text) for text in np.datetime_as_string(moments).tolist()]


def fill(template: str, columns: Sequence[Any]) -> list[bytes]:
    """One line for each row of `columns`, by a printf template."""
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns)
    return [(template % row).encode() for row in zip(*lists, strict=True)]


def xor(data: bytes) -> int:
    result = 0
    for byte in data:
        result ^= byte
    return result
