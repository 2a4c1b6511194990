"""What every link to an instrument offers."""

from abc import ABC, abstractmethod


class Transport(ABC):
    """A link that is absent, busy or broken raises `OSError` with a message for the user."""

    @abstractmethod
    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, as soon as there is any; b"" after `timeout_s`."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def position(self) -> bytes:
        """What lets a new transport go on after the bytes read so far, if it can."""
        return b""
