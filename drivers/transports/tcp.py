"""A TCP connection to an instrument or to a serial device server."""

import select
import socket

from towerd.core.station.section import split_address
from towerd.drivers.transports.transport import Transport

_TIMEOUT_S = 2.0
# An instrument that lost power says nothing. A probe each second finds it as soon as it is back,
# while a link that only stalls has 30 s to deliver what was held up.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 1, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 30, "TCP_USER_TIMEOUT": 30_000}


class TcpLink(Transport):
    def __init__(self, address: str) -> None:
        self._address = address
        try:
            self._socket = socket.create_connection(split_address("port", address), _TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise OSError(
                f"{address} cannot be reached: {_reason(error)}. Check the address, the cable, "
                "and that no other program is connected."
            ) from error
        # Retrying a local port that nobody listens on can connect a socket to itself.
        if self._socket.getsockname() == self._socket.getpeername():
            self._socket.close()
            raise OSError(f"{address} cannot be reached: nothing listens there.")
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for option, value in _KEEP_ALIVE.items():
            if hasattr(socket, option):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return b""
        try:
            data = self._socket.recv(1 << 16)
        except OSError as error:
            raise self._broken(error) from error
        if not data:
            raise OSError(f"{self._address} closed the connection.")
        return data

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except OSError as error:
            raise self._broken(error) from error

    def close(self) -> None:
        self._socket.close()

    def _broken(self, error: OSError) -> OSError:
        return OSError(f"The connection to {self._address} broke: {_reason(error)}.")


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
