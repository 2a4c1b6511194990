"""What every relay offers, and the exchange of bytes that most of them need."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from towerd.core.frames import Stamp, stamp_now
from towerd.core.station.valves import Valve
from towerd.drivers.transports.serial_port import SerialPort
from towerd.drivers.transports.tcp import TcpLink
from towerd.drivers.transports.transport import Transport

T = TypeVar("T")

REPLY_S = 0.5  # less than the supervisor's patience with an open valve


class Board(ABC):
    """A device that is absent or does not answer raises `OSError` with a message for the user."""

    settle_s = 1.0  # the longest that it may take to report a new state

    @abstractmethod
    def switch(self, valve: Valve, on: bool) -> Stamp:
        """Give the command, and return when it was sent."""

    def read(self, valve: Valve) -> bool | None:
        """Whether the device says that the valve is open. None if it cannot say."""
        return None

    def hold(self, valve: Valve) -> None:  # noqa: B027
        """Called at least twice a second while the valve is to stay open."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the device."""


class LinkedBoard(Board):
    """One that takes commands on a serial port or a TCP connection."""

    def __init__(self, port: str, baud: int, parity: str = "none") -> None:
        self._port = port
        self._link: Transport = (
            TcpLink(port) if port.startswith("tcp://") else SerialPort(port, baud, parity)
        )

    def close(self) -> None:
        self._link.close()

    def _send(self, command: bytes) -> Stamp:
        self._link.read(0)  # what is left of an earlier reply
        sent = stamp_now()
        self._link.write(command)
        return sent

    def _receive(self, parse: Callable[[bytes], T | None], timeout_s: float = REPLY_S) -> T:
        """Read until `parse` makes something of the reply."""
        reply, deadline = b"", time.monotonic() + timeout_s
        while (parsed := parse(reply)) is None:
            left_s = deadline - time.monotonic()
            more = self._link.read(max(left_s, 0))
            if left_s < -0.1 or (left_s <= 0 and not more):
                said = f"answers {reply[:40]!r}" if reply else "does not answer"
                raise TimeoutError(f"{self._port} {said}. Check its power, driver and settings.")
            reply += more
        return parsed
