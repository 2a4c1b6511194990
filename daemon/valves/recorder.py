"""Writes the valve log. What a full disk refuses is kept and written later."""

import logging
import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import msgspec

from towerd.core import valve_log
from towerd.core.errors import TowerdError
from towerd.core.frames import Stamp
from towerd.core.periods import DAY_NS
from towerd.core.station import Station
from towerd.core.station.valves import analysers, flush_s, profile_valves, standards
from towerd.core.storage import append_entry, read_entries
from towerd.core.valve_log import CLOSED, UNKNOWN, Opening, Run, Switch
from towerd.daemon.valves.bank import Change

log = logging.getLogger(__name__)

_LONGEST_BACKLOG = 100_000


class Recorder:
    def __init__(self, station: Station) -> None:
        self.fault: str | None = None
        self._station, self._layout = station, station.layout
        self._backlog: deque[tuple[Path, Switch | Run]] = deque(maxlen=_LONGEST_BACKLOG)
        self._segment = max(valve_log.segments(self._layout), default=None)
        self._last = {switch.valve: switch for switch in self._read_segment()}
        self.has_history = self._segment is not None
        self._writing = threading.Lock()

    def note(self, change: Change) -> None:
        """Log a valve's new state."""
        name, station = change.valve, self._station
        valve, last = station.valves[name], self._last.get(name)
        was_feeding = last is not None and last.state != CLOSED and bool(last.feeds)
        feeding = change.state or change.was_wanted_open or was_feeding
        open_state = valve.channel if valve.is_rotary else 1
        state = {True: open_state, False: CLOSED, None: UNKNOWN}[change.state]
        if station.profile and name in profile_valves(station):
            level, settling_s = station.profile.valves.index(name) + 1, station.profile.purge_s
        else:
            level, settling_s = 0, flush_s(station, name)
        feeds = analysers(station, name) if feeding else ()
        self._turn_segment(change.stamp)
        self._add(Switch(change.stamp, name, state, feeds, settling_s, level))

    def begin(self, run: Run) -> None:
        """No gas may flow unless the log has it, or fluxes would be made from that gas."""
        self._turn_segment(run.begun)
        self.write()
        if not self.fault:
            try:
                append_entry(valve_log.run_file(self._layout, run), run)
                return
            except OSError as error:
                self._fail(error)
        raise TowerdError(f"The valve stays closed. {self.fault}")

    def end(self, run: Run) -> None:
        self._backlog.append((valve_log.run_file(self._layout, run), run))

    def past_runs(self, now: Stamp) -> Iterator[Run]:
        """Every run so far. One that a dead controller left open is ended on the way."""
        for run in valve_log.runs(self._layout):
            yield run if run.ended else self._recover(run, now)

    def _read_segment(self) -> list[Switch]:
        return read_entries(self._segment, Switch) if self._segment else []

    def _recover(self, run: Run, now: Stamp) -> Run:
        station, openings, logged = self._station, [], self._read_segment()
        names = standards(station, run.valve) if run.valve in station.valves else []
        for name in {run.valve, *names} & set(station.valves):
            own = [s for s in logged if s.valve == name and _is_after(s.stamp, run.begun)]
            if not own or own[-1].state == CLOSED:  # an opening may not have reached the log
                since = own[-1].stamp if own else run.begun
                self._add(Switch(since, name, UNKNOWN, analysers(station, name)))
            # For the gas used. A relay that lost power with the host used an unknown amount.
            ends = [switch.stamp for switch in own[1:]] + [now] * bool(own)
            for switch, end in zip(own, ends, strict=True):
                if switch.state > CLOSED and end.boot == switch.stamp.boot:
                    openings.append(Opening(name, switch.stamp, end))
        interruption = "The controller stopped without warning."
        run = msgspec.structs.replace(
            run, openings=tuple(openings), ended=now, interruption=interruption
        )
        self.end(run)
        return run

    def write(self) -> None:
        with self._writing:
            try:
                while self._backlog:
                    append_entry(*self._backlog[0])
                    self._backlog.popleft()
                self.fault = None
            except OSError as error:
                self._fail(error)

    def write_in_background(self) -> None:
        """A slow card can hold a write for seconds, and an open valve must not wait for that."""
        if self._backlog and not self._writing.locked():
            threading.Thread(target=self.write).start()

    def _fail(self, error: OSError) -> None:
        fault = f"The valve log cannot be written: {error.strerror}. No test runs until it can."
        if fault != self.fault:
            log.error("%s", fault)
        self.fault = fault

    def _add(self, switch: Switch) -> None:
        self._segment = self._segment or valve_log.next_segment(self._layout, None, switch.stamp)
        self._last[switch.valve] = switch
        self._backlog.append((self._segment, switch))

    def _turn_segment(self, now: Stamp) -> None:
        """A file holds a day of one boot, and begins with the state of every valve."""
        begun = valve_log.segment_start(self._segment) if self._segment else None
        if begun and begun.boot == now.boot and now.monotonic_ns - begun.monotonic_ns < DAY_NS:
            return
        self._segment = valve_log.next_segment(self._layout, self._segment, now)
        for last in list(self._last.values()):
            if last.valve in self._station.valves:
                feeds = () if last.state == CLOSED else last.feeds
                self._add(msgspec.structs.replace(last, stamp=now, feeds=feeds))


def _is_after(stamp: Stamp, other: Stamp) -> bool:
    return stamp.boot == other.boot and stamp.monotonic_ns >= other.monotonic_ns
