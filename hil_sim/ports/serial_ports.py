"""Serial ports: a pseudo-terminal on this PC, or a real device wired to another."""

import fcntl
import os
import struct
import termios
import time
import tty
from pathlib import Path

import serial

from towerd.core.errors import InputError
from towerd.hil_sim.ports.port import Port, count_queued

# A program that opens a port soon throws away what waits there. Sending starts after that,
# or after this long, so that every record sent can also be read.
_SETTLE_S = 1.0
_NONSENSE = bytes(byte * 167 % 256 | 0x80 for byte in range(256))


def _claim(path: Path) -> Path:
    """Marks the link at `path` as the simulator's, and is locked while that runs."""
    return path.with_name(f".{path.name}.simulated")


def is_ours(path: Path) -> bool:
    return path.is_symlink() and _claim(path).exists()


class Pty(Port):
    def __init__(self, path: Path, baud: int, strict_baud: bool) -> None:
        self.description = f"{path} (pseudo-terminal)"
        self._path, self._speed = path, getattr(termios, f"B{baud}", None)
        self._strict = strict_baud and self._speed is not None
        self._master: int | None = None
        self._terminal = ""
        self._opened_s: float | None = None
        self._settled = False
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(_claim(path), os.O_CREAT | os.O_RDWR, 0o644)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise InputError(f"{path} is in use by another simulator. Stop that first.") from None
        path.unlink(missing_ok=True)  # left by one that was killed
        self.plug()

    @property
    def connected(self) -> bool:
        return self._settled

    def descriptor(self) -> int | None:
        return None if self._opened_s is None else self._master  # else it is always readable

    def read(self) -> bytes:
        if self._master is None:
            return b""
        try:
            packet = os.read(self._master, 4096)
        except BlockingIOError:
            packet = b""
        except OSError:  # nobody has it open
            self._opened_s, self._settled = None, False
            return b""
        self._opened_s = self._opened_s or time.monotonic()
        flushed = bool(packet and packet[0] & termios.TIOCPKT_FLUSHREAD)
        waited = time.monotonic() - self._opened_s > _SETTLE_S
        if not self._settled and (flushed or waited or packet[1:]):
            self._settled = True
            self.connections += 1
        return self._as_heard(packet[1:])

    def write(self, data: bytes) -> int:
        try:
            return 0 if self._master is None else os.write(self._master, self._as_heard(data))
        except BlockingIOError:
            return 0

    def unread(self) -> int:
        if not self._settled:
            return 0
        try:
            terminal = os.open(self._terminal, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except OSError:  # the host holds it exclusively
            return 0
        try:
            return count_queued(terminal, termios.FIONREAD)
        finally:
            os.close(terminal)

    def plug(self) -> None:
        self._master, terminal = os.openpty()
        tty.setraw(terminal)
        if self._speed is not None:
            settings = termios.tcgetattr(terminal)
            settings[tty.ISPEED] = settings[tty.OSPEED] = self._speed
            termios.tcsetattr(terminal, termios.TCSANOW, settings)
        self._terminal = os.ttyname(terminal)
        os.close(terminal)
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))  # tells of flushes
        os.set_blocking(self._master, False)
        self._path.symlink_to(self._terminal)

    def unplug(self) -> None:
        if self._master is not None:
            self._path.unlink(missing_ok=True)
            os.close(self._master)
            self._master, self._opened_s, self._settled = None, None, False

    def close(self) -> None:
        self.unplug()
        _claim(self._path).unlink(missing_ok=True)
        os.close(self._lock)

    def _as_heard(self, data: bytes) -> bytes:
        if data and self._strict and self._master is not None:
            agreed = termios.tcgetattr(self._master)[tty.OSPEED] == self._speed
            return data if agreed else data.translate(_NONSENSE)
        return data


class SerialDevice(Port):
    """It cannot tell whether anybody listens, nor pull its own plug: it only falls silent."""

    def __init__(self, path: Path, baud: int) -> None:
        self.description = f"{path} (serial device, {baud} baud)"
        try:
            self._serial = serial.Serial(str(path), baud, timeout=0, exclusive=True)
        except serial.SerialException as error:
            raise InputError(f"The simulator cannot use {path}: {error}") from None
        self.plug()

    @property
    def connected(self) -> bool:
        return self._plugged

    def descriptor(self) -> int | None:
        return self._serial.fileno()

    def read(self) -> bytes:
        return self._serial.read(4096) * self._plugged

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._serial.fileno(), data)
        except BlockingIOError:
            return 0

    def unread(self) -> int:
        return self._serial.out_waiting

    def plug(self) -> None:
        self._plugged = True
        self.connections += 1

    def unplug(self) -> None:
        self._plugged = False

    def close(self) -> None:
        self._serial.close()
