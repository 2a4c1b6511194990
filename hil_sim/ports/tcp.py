"""An instrument, or its serial device server, that listens for one client at a time."""

import socket
import termios

from towerd.core.errors import InputError
from towerd.core.station.section import split_address
from towerd.hil_sim.ports.port import Port, count_queued


class TcpServer(Port):
    def __init__(self, address: str) -> None:
        self.description = address
        self._address = split_address("port", address)
        self._listener: socket.socket | None = None
        self._client: socket.socket | None = None
        self.plug()

    @property
    def connected(self) -> bool:
        return self._client is not None

    def descriptor(self) -> int | None:
        waited_on = self._client or self._listener
        return waited_on.fileno() if waited_on else None

    def read(self) -> bytes:
        if self._listener is None:
            return b""
        try:
            if self._client is None:
                self._client = self._listener.accept()[0]
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections += 1
            if data := self._client.recv(4096):
                return data
        except BlockingIOError:
            return b""
        except ConnectionError:
            pass
        self._hang_up()
        return b""

    def write(self, data: bytes) -> int:
        try:
            return self._client.send(data) if self._client else 0
        except BlockingIOError:
            return 0
        except ConnectionError:
            self._hang_up()
            return 0

    def unread(self) -> int:
        return count_queued(self._client.fileno(), termios.TIOCOUTQ) if self._client else 0

    def plug(self) -> None:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        try:
            self._listener = socket.create_server(self._address, family=family)
        except OSError as error:
            raise InputError(
                f"The simulator cannot listen on {self.description}: {error.strerror}. "
                'Give a free port of this PC, such as "tcp://127.0.0.1:7200".'
            ) from None
        self._listener.setblocking(False)

    def unplug(self) -> None:
        self._hang_up()
        if self._listener:
            self._listener.close()
            self._listener = None

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
