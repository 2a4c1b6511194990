"""The tower in real time, on the ports of its station file."""

import math
import select
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from towerd.core.errors import InputError, TowerdError
from towerd.hil_sim.channels import Channel, FileChannel, InstrumentChannel, RelayChannel, Speech
from towerd.hil_sim.faults import Fault
from towerd.hil_sim.instruments import emulated, emulator_for
from towerd.hil_sim.ports import open_port
from towerd.hil_sim.ports.files import GrowingFiles
from towerd.hil_sim.relays import devices
from towerd.hil_sim.time_server import TimeServer, simulated_servers
from towerd.hil_sim.tower import Tower

_LONGEST_SLEEP_S = 0.02
_AHEAD_S = 0.5
_QUIET_TURNS = 5  # bytes take a moment to show in a terminal's count


class LiveTower:
    """While its `with` block lasts, a thread plays the instruments and relays.

    The tower's time runs `speed` times as fast as the real one. It starts now, or at `from_ns`;
    at the real speed, records from then until a host first opens the port come in one burst.
    """

    def __init__(self, tower: Tower, speed: float = 1.0, from_ns: int | None = None) -> None:
        self.tower, self._speed, self._from_ns = tower, speed, from_ns
        self.channels: dict[str, Channel] = {}
        self._ports = ExitStack()
        self._thread = threading.Thread(target=self._run, name="simulator", daemon=True)
        self._stopping, self._drained = threading.Event(), threading.Event()
        self._end_s = math.inf
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        self._began_s, self._began_monotonic_s = time.time(), time.monotonic()
        first_s = self._began_s if self._from_ns is None else self._from_ns / 1e9
        if self._speed != 1:
            self._began_s = first_s
        with ExitStack() as ports:
            self._open_channels(first_s, ports)
            self._ports = ports.pop_all()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._ports.close()
        if exception[0] is None:
            self.check()

    @property
    def now_ns(self) -> int:
        return round(self._now_s() * 1e9)

    @property
    def sent(self) -> dict[str, list[int]]:
        """By instrument, when each record that was written to an open port was measured."""
        return {name: self.channels[name].sent.tolist() for name in emulated(self.tower)}

    def inject(self, fault: Fault) -> None:
        """Add a fault, whose `at_s` counts from now."""
        self.tower.faults.add(fault, self._now_s())

    def pause(self, timeout_s: float = 30.0) -> bool:
        """Silence the instruments for good. True once the hosts have read all that was sent."""
        self._end_s = min(self._end_s, self._now_s())
        drained = self._drained.wait(timeout_s)
        self.check()
        return drained

    def check(self) -> None:
        """Raise what stopped the thread, if anything did."""
        if isinstance(self._failure, OSError):
            raise TowerdError(f"The simulator stopped: {self._failure}")
        if self._failure:
            raise self._failure

    def _now_s(self) -> float:
        return self._began_s + self._speed * (time.monotonic() - self._began_monotonic_s)

    def _open_channels(self, first_s: float, ports: ExitStack) -> None:
        tower, station = self.tower, self.tower.station
        for name in emulated(tower):
            emulator = emulator_for(tower, name)
            address = emulator.port
            speech = Speech(emulator, first_s, self._ahead_s(name))
            if emulator.logging:
                files = GrowingFiles(Path(station.port_path(address)))
                files.check(emulator.log_file(emulator.file_at(first_s, -math.inf)))
                channel: Channel = FileChannel(files, speech)
            else:
                port = open_port(station, address, emulator.baud, bool(emulator.declared.baud))
                channel = InstrumentChannel(port, emulator, speech, self._from_ns is not None)
            self._add(name, channel, ports)
        for address, device in devices(tower).items():
            valves = [name for name, valve in station.valves.items() if valve.port == address]
            port = open_port(station, address, getattr(station.valves[valves[0]], "baud", None))
            channel = RelayChannel(port, device, valves, tower.faults)
            self._add(f"valve {', '.join(valves)}", channel, ports)
        if not self.channels:
            raise InputError(f"{station.path} has no instrument with a driver to emulate.")
        for number, server in enumerate(simulated_servers(station), 1):
            self._add(f"time server {number}", TimeServer(server, tower.faults), ports)

    def _add(self, name: str, channel: Channel, ports: ExitStack) -> None:
        ports.callback(channel.close)
        self.channels[name] = channel

    def _ahead_s(self, name: str) -> float:
        """Records are made in batches, but never before a valve could still affect them."""
        inlet = self.tower.inlets.get(name)
        if inlet is None or not self.tower.station.valves:
            return _AHEAD_S * self._speed
        lags_s = [inlet.lag_s(gas, self.now_ns)[0] for gas in self.tower.models[name].gases]
        return min(_AHEAD_S * self._speed, max(0.8 * float(min(lags_s)), 0.05))

    def _run(self) -> None:
        quiet_turns = 0
        try:
            while not self._stopping.is_set():
                channels, end_s = self.channels.values(), self._end_s
                due_s = min(channel.pump(self._now_s(), end_s) for channel in channels)
                if end_s < math.inf:
                    quiet = all(channel.is_drained(end_s) for channel in channels)
                    quiet_turns = (quiet_turns + 1) * quiet
                    if quiet_turns >= _QUIET_TURNS:
                        self._drained.set()
                descriptors = [each for c in channels if (each := c.descriptor()) is not None]
                sleep_s = (due_s - self._now_s()) / self._speed
                select.select(descriptors, [], [], min(max(sleep_s, 0), _LONGEST_SLEEP_S))
        except Exception as error:
            self._failure = error
            self._drained.set()
