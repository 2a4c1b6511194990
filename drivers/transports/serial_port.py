"""A serial port, held by one program at a time."""

import contextlib
import errno
import os
import select
import termios
from pathlib import Path

import serial

from towerd.drivers.transports.transport import Transport

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class SerialPort(Transport):
    def __init__(self, path: str, baud: int, parity: str = "none") -> None:
        self._path = path
        try:
            self._port = serial.Serial(
                path, baud, parity=_PARITIES[parity], write_timeout=1, exclusive=True
            )
        except (OSError, ValueError, termios.error) as error:
            raise OSError(_why_not(path, error)) from error
        # FTDI adapters otherwise hold bytes back for 16 ms. Other ports have no such mode.
        with contextlib.suppress(OSError, ValueError, NotImplementedError):
            self._port.set_low_latency_mode(True)

    def read(self, timeout_s: float) -> bytes:
        # pyserial's own read waits for a number of bytes, which would delay their stamp.
        if not select.select([self._port], [], [], timeout_s)[0]:
            return b""
        try:
            data = os.read(self._port.fileno(), 1 << 16)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            raise OSError(f"{self._path} was unplugged, or another program is reading it.")
        return data

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise OSError(f"{self._path} cannot be written to: {error}.") from error

    def close(self) -> None:
        self._port.close()


def _why_not(path: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EWOULDBLOCK, errno.EBUSY):
        return f"{path} is in use by another program. Stop that one, or choose another port."
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"{path} is not there. Check the cable; `ls /dev/serial/by-id` lists the adapters."
    if number == errno.EACCES:
        return f"{path} may not be opened by this user. Add the user to its group, often dialout."
    if not Path(path).is_char_device():
        return f'{path} is not a serial port. To follow files, give a pattern such as "data/*.dat".'
    return f"{path} cannot be opened: {error}."
