"""What the real-time tower needs of a port. Nothing here blocks."""

import fcntl
import sys
from abc import ABC, abstractmethod


class Port(ABC):
    description: str
    # Rises each time that a host opens the port.
    connections = 0

    @property
    @abstractmethod
    def connected(self) -> bool:
        """Whether a host was listening at the last `read`."""

    @abstractmethod
    def descriptor(self) -> int | None:
        """What to wait on for news."""

    @abstractmethod
    def read(self) -> bytes:
        """What the host has sent. It also notices the host come and go."""

    @abstractmethod
    def write(self, data: bytes) -> int:
        """How many of the bytes were taken."""

    @abstractmethod
    def unread(self) -> int:
        """How many written bytes would be lost by pulling the plug now."""

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    def close(self) -> None:
        self.unplug()


def count_queued(descriptor: int, request: int) -> int:
    return int.from_bytes(fcntl.ioctl(descriptor, request, bytes(4)), sys.byteorder)
