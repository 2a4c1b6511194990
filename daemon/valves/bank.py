"""All valves of a station, each driven to the state that is wanted and checked to stay there.

Whatever goes wrong with a valve, it is wanted closed from then on. Nothing here uses the disk.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from towerd.core.frames import Stamp, stamp_now
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.core.station.valves import Valve, profile_valves
from towerd.drivers.relays import open_board
from towerd.drivers.relays.board import Board

_POLL_S = 0.02  # until a new state is confirmed
_CHECK_OPEN_S, _CHECK_CLOSED_S = 0.4, 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.05, 5.0
_PATIENCE_S, _PATIENCE_IF_OPEN_S = 60.0, 0.8
_LIMIT_SLACK_S = 0.5  # lets a run of exactly the longest time close the valve itself


@dataclass
class Line:
    name: str
    settings: Valve
    cylinder: bool
    wanted: bool = False
    state: bool | None = None  # None while it is not known
    since: Stamp | None = None
    read_back: bool = False
    fault: str | None = None
    commanded: Stamp | None = None  # until the command is confirmed
    polled: Stamp | None = None  # when it was last seen in the state before the command
    check_at_ns: int = 0
    retry_s: float = _FIRST_RETRY_S
    is_in_doubt: bool = False  # it was open, and has not been seen to close

    def open_for_s(self, now: Stamp) -> float | None:
        return _seconds(self.since, now) if self.state and self.since else None


class Change(NamedTuple):
    valve: str
    state: bool | None
    stamp: Stamp
    was_wanted_open: bool


class Bank:
    def __init__(
        self,
        station: Station,
        beat: Callable[[float], None] = lambda patience_s: None,
        clock: Callable[[], Stamp] = stamp_now,
        connect: Callable[[Station, Valve], Board] = open_board,
    ) -> None:
        self._station, self._beat, self._clock, self._connect = station, beat, clock, connect
        self.lines = {
            name: Line(name, valve, name not in profile_valves(station))
            for name, valve in station.valves.items()
        }
        self.changes: list[Change] = []  # for the caller to take
        self._boards: dict[str, Board] = {}
        # Side by side, so that a board that is slow to fail delays no other's closing.
        ports = {valve.port for valve in station.valves.values()}
        closers = [threading.Thread(target=self._reconnect, args=[port]) for port in ports]
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join()

    @property
    def gas_is_on(self) -> bool:
        """Whether a cylinder's valve is open or on its way. Nothing may block meanwhile."""
        return any(line.cylinder and (line.wanted or line.state) for line in self.lines.values())

    def beat(self) -> None:
        self._beat(_PATIENCE_IF_OPEN_S if self.gas_is_on else _PATIENCE_S)

    def switch(self, name: str, on: bool) -> None:
        line = self.lines[name]
        if line.settings.port in self._boards:
            line.wanted = on
            self.beat()
            self._attempt(line, self._command)
            self._attempt(line, self._check)

    def tend(self) -> float:
        """Do what is due, and return the seconds until more is."""
        for line in self.lines.values():
            if self._clock().monotonic_ns < line.check_at_ns:
                continue
            if line.settings.port in self._boards:
                self._attempt(line, self._check)
            elif not self.gas_is_on:
                self.beat()
                self._reconnect(line.settings.port)
            else:
                self._check_in(line, _CHECK_OPEN_S)
        next_ns = min(line.check_at_ns for line in self.lines.values())
        return max(next_ns - self._clock().monotonic_ns, 0) / SECOND_NS

    def settle(self) -> None:
        """Wait until every command is confirmed or has failed."""
        self.tend()
        while any(line.commanded and not line.fault for line in self.lines.values()):
            time.sleep(_POLL_S)
            self.tend()

    def close_valves(self) -> None:
        for line in self.lines.values():
            if line.wanted:
                self.switch(line.name, False)
            elif line.is_in_doubt:
                line.check_at_ns = 0
        self.settle()

    def close(self) -> None:
        """Close every valve and let go of the devices."""
        self.close_valves()
        while self._boards:
            self._boards.popitem()[1].close()

    def _reconnect(self, port: str) -> None:
        lines = self._on(port)
        try:
            self._boards[port] = self._connect(self._station, lines[0].settings)
        except OSError as error:
            self._lose(port, error)
        for line in lines:
            self._attempt(line, self._command)

    def _attempt(self, line: Line, action: Callable[[Line, Board], None]) -> None:
        if board := self._boards.get(line.settings.port):
            try:
                action(line, board)
            except OSError as error:
                self._lose(line.settings.port, error)

    def _command(self, line: Line, board: Board) -> None:
        # Noted first, as a command whose reply is lost may still have been obeyed.
        line.commanded, line.polled, line.check_at_ns = self._clock(), None, 0
        line.commanded = board.switch(line.settings, line.wanted)

    def _check(self, line: Line, board: Board) -> None:
        self.beat()
        open_for_s = line.open_for_s(self._clock()) or 0.0
        if line.cylinder and line.wanted and open_for_s > line.settings.max_open_s + _LIMIT_SLACK_S:
            line.wanted = False
            self._command(line, board)
        elif line.wanted and not line.commanded:
            board.hold(line.settings)
        self.beat()
        asked = self._clock()
        reported = board.read(line.settings)
        line.read_back = reported is not None
        if reported is None and not (line.commanded or line.wanted):
            self._command(line, board)  # in case it missed one, and to notice an unplugged board
        if reported is None or reported == line.wanted:
            self._confirm(line, asked)
        elif line.commanded and _seconds(line.commanded, asked) < board.settle_s:
            line.polled = asked
            self._check_in(line, _POLL_S)
        elif line.settings.is_rotary and self._is_turning(line.settings.port):
            self._check_in(line, _POLL_S)
        else:
            self._overrule(line, board, reported, asked)

    def _is_turning(self, port: str) -> bool:
        """On its way to one position, a rotary valve says nothing true of the others."""
        now, settle_s = self._clock(), self._boards[port].settle_s
        return any(
            line.commanded and not line.fault and _seconds(line.commanded, now) < settle_s
            for line in self._on(port)
        )

    def _confirm(self, line: Line, asked: Stamp) -> None:
        # A slow device switched between the last poll that denied it and this one.
        self._note(line, line.wanted, _midway(line.polled, asked) or line.commanded or asked)
        line.commanded = line.polled = line.fault = None
        line.retry_s = _FIRST_RETRY_S
        self._check_in(line, _CHECK_OPEN_S if line.wanted and line.cylinder else _CHECK_CLOSED_S)

    def _overrule(self, line: Line, board: Board, reported: bool, asked: Stamp) -> None:
        is_, told = ("open", "close") if reported else ("closed", "open")
        line.fault = f"The relay reports {is_}, but was told to {told}. Check it and its wiring."
        line.wanted = False
        self._note(line, reported, asked)
        self._command(line, board)
        self._check_in(line, _CHECK_OPEN_S)

    def _lose(self, port: str, error: OSError) -> None:
        if board := self._boards.pop(port, None):
            with contextlib.suppress(OSError):
                board.close()
        for line in self._on(port):
            self._note(line, None, line.commanded or self._clock())
            line.wanted, line.fault, line.commanded = False, str(error), None
            self._check_in(line, line.retry_s)
            line.retry_s = min(2 * line.retry_s, _LONGEST_RETRY_S)

    def _note(self, line: Line, state: bool | None, stamp: Stamp) -> None:
        if state != line.state or line.since is None:
            line.state, line.since = state, stamp
            line.is_in_doubt = state is not False and (line.is_in_doubt or state or line.wanted)
            self.changes.append(Change(line.name, state, stamp, line.wanted))

    def _check_in(self, line: Line, seconds: float) -> None:
        line.check_at_ns = self._clock().monotonic_ns + round(seconds * SECOND_NS)

    def _on(self, port: str) -> list[Line]:
        return [line for line in self.lines.values() if line.settings.port == port]


def _seconds(earlier: Stamp, later: Stamp) -> float:
    return (later.monotonic_ns - earlier.monotonic_ns) / SECOND_NS


def _midway(earlier: Stamp | None, later: Stamp) -> Stamp | None:
    if earlier is None:
        return None
    half_ns = (later.monotonic_ns - earlier.monotonic_ns) // 2
    return Stamp(later.boot, later.monotonic_ns - half_ns, later.wall_ns - half_ns)
