"""What can be plugged into a simulated port."""


class Device:
    """Anything that answers bytes with bytes. It does no I/O and reads no clock."""

    def connect(self, now_ns: int) -> bytes:
        """The host has opened the port. Returns what the device says first."""
        return b""

    def disconnect(self, now_ns: int) -> None:
        """The host has closed the port, or the cable is out."""

    def receive(self, data: bytes, now_ns: int) -> bytes:
        """The answer to bytes from the host, which may be any part of a command."""
        return b""

    def tick(self, now_ns: int) -> None:
        """Called at least every 20 ms, for timers."""
