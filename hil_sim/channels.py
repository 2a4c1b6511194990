"""A device joined to its port. The real-time tower pumps each channel in turn."""

import itertools
import math
from abc import ABC, abstractmethod
from array import array
from collections import deque

from towerd.hil_sim.device import Device
from towerd.hil_sim.faults import Timeline
from towerd.hil_sim.instruments.emulator import Emulator, Message
from towerd.hil_sim.ports.files import GrowingFiles
from towerd.hil_sim.ports.port import Port
from towerd.hil_sim.wire import Wire

_LONGEST_WINDOW_S = 60
_MOST_WAITING = 100_000  # messages, for a host that has stopped reading
_MOST_AT_ONCE = 64
_UNPLUG_GRACE_S = 0.5


class Speech:
    """An emulator's messages, made a little ahead and given out as they reach the host."""

    def __init__(self, emulator: Emulator, start_s: float, ahead_s: float) -> None:
        self._emulator, self._wire, self._ahead_s = emulator, Wire(emulator), ahead_s
        self._made_s = start_s
        self._made: deque[Message] = deque()
        self._travelling: deque[Message] = deque()

    @property
    def next_s(self) -> float:
        queues = (self._made, self._travelling)
        return min((queue[0].ready_s for queue in queues if queue), default=math.inf)

    def is_over(self, end_s: float) -> bool:
        return self._made_s >= end_s and self.next_s == math.inf

    def arrived(self, now_s: float, end_s: float) -> list[Message]:
        """Nothing is said from `end_s` on, but what is on its way still arrives."""
        if self._made_s <= now_s and self._made_s < end_s:
            until_s = min(now_s + self._ahead_s, self._made_s + _LONGEST_WINDOW_S)
            self._made += self._emulator.messages(self._made_s, until_s)
            self._made_s = until_s
        while self._made and self._made[-1].ready_s >= end_s:
            self._made.pop()
        self._send(now_s)
        arrived = []
        while self._travelling and self._travelling[0].ready_s <= now_s:
            arrived.append(self._travelling.popleft())
        return arrived

    def hear(self, data: bytes, now_s: float) -> None:
        self._send(now_s)
        self._made.clear()  # a command may change what was to come
        self._made_s = min(self._made_s, math.nextafter(now_s, math.inf))
        for answer in self._emulator.hear(data, now_s):
            self._travelling += self._wire.carry(answer)

    def _send(self, now_s: float) -> None:
        while self._made and self._made[0].ready_s <= now_s:
            self._travelling += self._wire.carry(self._made.popleft())


class Channel(ABC):
    def __init__(self, place: str) -> None:
        self.place = place
        self.sent = array("q")

    @abstractmethod
    def pump(self, now_s: float, end_s: float) -> float:
        """Do what is due, and return when more will be."""

    @abstractmethod
    def close(self) -> None: ...

    def descriptor(self) -> int | None:
        return None

    def is_drained(self, end_s: float) -> bool:
        return True


class FileChannel(Channel):
    def __init__(self, files: GrowingFiles, speech: Speech) -> None:
        super().__init__(files.description)
        self._files, self._speech = files, speech

    def close(self) -> None:
        self._files.close()

    def pump(self, now_s: float, end_s: float) -> float:
        for message in self._speech.arrived(now_s, end_s):
            assert message.file
            self._files.append(message.file, message.data)
            self.sent.extend(message.records)
        return self._speech.next_s

    def is_drained(self, end_s: float) -> bool:
        return self._speech.is_over(end_s)


class _PortChannel(Channel):
    def __init__(self, port: Port, names: list[str], faults: Timeline) -> None:
        super().__init__(port.description)
        self._port, self._names, self._faults = port, names, faults
        self._plugged, self._connection = True, 0
        self._waiting: deque[Message] = deque()
        self._pulling = False

    def descriptor(self) -> int | None:
        return self._port.descriptor()

    def close(self) -> None:
        self._port.close()

    @abstractmethod
    def _connected(self, now_s: float) -> bytes: ...

    def _disconnected(self, now_s: float) -> None:
        self._waiting.clear()

    def _listen(self, now_s: float) -> bytes:
        """Follow the plug and the host, and return what the host says."""
        self._work_plug(now_s)
        data = self._port.read()
        connection = self._port.connections * self._port.connected
        if connection != self._connection:
            if self._connection:
                self._disconnected(now_s)
            if connection and (greeting := self._connected(now_s)):
                self._waiting.appendleft(Message(now_s, greeting))
            self._connection = connection
        return data

    def _work_plug(self, now_s: float) -> None:
        outages = (self._faults.current("unplug", name, now_s) for name in self._names)
        outage = next(filter(None, outages), None)
        if outage and self._plugged:
            # The host may first read what was sent, so that the count of records stays exact.
            waited = now_s > outage.start_s + _UNPLUG_GRACE_S
            if self._pulling and (waited or not self._port.unread()):
                self._port.unplug()
                self._plugged = False
        elif not (outage or self._plugged):
            self._port.plug()
            self._plugged = True
        self._pulling = outage is not None

    def _write(self) -> None:
        while self._waiting and self._port.connected and not self._pulling:
            # What is due together is written together, as an adapter would deliver it.
            batch = list(itertools.islice(self._waiting, _MOST_AT_ONCE))
            taken = self._port.write(b"".join(message.data for message in batch))
            for message in batch:
                if taken < len(message.data):
                    self._waiting[0] = message._replace(data=message.data[taken:])
                    return
                taken -= len(message.data)
                self.sent.extend(self._waiting.popleft().records)


class InstrumentChannel(_PortChannel):
    def __init__(self, port: Port, emulator: Emulator, speech: Speech, patient: bool) -> None:
        """A `patient` one keeps its records for the first host that comes."""
        super().__init__(port, [emulator.name], emulator.faults)
        self._emulator, self._speech, self._patient = emulator, speech, patient
        self._cut = False  # whether the host missed the start of the message under way

    def pump(self, now_s: float, end_s: float) -> float:
        data = self._listen(now_s)
        arrived = self._speech.arrived(now_s, end_s)
        if data and now_s < end_s:
            self._speech.hear(data, now_s)
        for piece in arrived:
            heard = (self._connection or self._patient) and len(self._waiting) < _MOST_WAITING
            if heard and not self._cut:
                self._waiting.append(piece)
            self._cut = (self._cut or not heard) and piece.goes_on
        self._write()
        return self._speech.next_s

    def is_drained(self, end_s: float) -> bool:
        if not self._port.connected:
            return True
        return self._speech.is_over(end_s) and not self._waiting and not self._port.unread()

    def _connected(self, now_s: float) -> bytes:
        self._patient = False
        return self._emulator.greeting()


class RelayChannel(_PortChannel):
    def __init__(self, port: Port, device: Device, valves: list[str], faults: Timeline) -> None:
        super().__init__(port, valves, faults)
        self._device = device

    def pump(self, now_s: float, end_s: float) -> float:
        now_ns = round(now_s * 1e9)
        self._device.tick(now_ns)
        if (data := self._listen(now_s)) and (answer := self._device.receive(data, now_ns)):
            self._waiting.append(Message(now_s, answer))
        self._write()
        return math.inf

    def _connected(self, now_s: float) -> bytes:
        return self._device.connect(round(now_s * 1e9))

    def _disconnected(self, now_s: float) -> None:
        super()._disconnected(now_s)
        self._device.disconnect(round(now_s * 1e9))
