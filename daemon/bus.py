"""Frames from a driver to the synchronizer, over ZeroMQ.

The synchronizer asks for the frames after the last one that it has, and the driver answers from
memory or from its journal. The driver keeps no account of what it sent, so either side may start
first or restart, and a lost message is simply asked for again.
"""

import logging
import time
from typing import TYPE_CHECKING, cast

import msgspec
import zmq

from towerd.core.errors import InputError
from towerd.core.frames import Frame, Stamp
from towerd.core.station import Station
from towerd.core.station.section import split_address
from towerd.core.status import InstrumentStatus, LiveRecords
from towerd.daemon import keys
from towerd.daemon.sockets import address, new_socket

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

log = logging.getLogger(__name__)

PROTOCOL_VERSION = 1
_READABLE = int(zmq.POLLIN)  # a plain int, as it is tested after every read
_ASK_AGAIN_S = {"local": 1.0, "remote": 5.0}


class Request(msgspec.Struct):
    after: int
    limit_bytes: int
    wants_status: bool
    version: int = PROTOCOL_VERSION


class Reply(msgspec.Struct):
    after: int
    frames: list[Frame]
    more: bool
    sent: Stamp
    status: InstrumentStatus | None = None
    live: LiveRecords | None = None
    version: int = PROTOCOL_VERSION


def _tcp(host: str, port: int, socket: zmq.Socket[bytes]) -> str:
    socket.ipv6 = ":" in host
    # Notice a peer that lost power, which closes no connection.
    socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20_000
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


class _OnlyThisKey:
    def __init__(self, key: bytes) -> None:
        self._key = key

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._key


class DriverEnd:
    def __init__(self, station: Station, name: str, listen: str | None = None) -> None:
        self._socket = new_socket(zmq.ROUTER)
        self._socket.maxmsgsize = 1 << 12
        self._socket.sndhwm = 4
        self._gatekeeper: ThreadAuthenticator | None = None
        self._route: list[bytes] = []
        try:
            self._bind(station, name, listen or station.instruments[name].remote)
        except BaseException:
            self.close()
            raise

    def _bind(self, station: Station, name: str, listen: str | None) -> None:
        if listen is None:
            self._socket.bind(address(station.layout, f"{name}-frames"))
            return
        host, port = split_address("remote", listen)
        if found := keys.driver_keys(station, name, host):
            from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio

            self._socket.curve_publickey, self._socket.curve_secretkey, daemons = found
            self._socket.curve_server = True
            self._gatekeeper = ThreadAuthenticator(zmq.Context.instance())
            self._gatekeeper.start()
            self._gatekeeper.configure_curve_callback(credentials_provider=_OnlyThisKey(daemons))
        try:
            self._socket.bind(_tcp(keys.numeric_host(host), port, self._socket))
        except zmq.ZMQError as error:
            raise InputError(
                f"The driver of {name} cannot listen on {listen}: {zmq.strerror(error.errno or 0)}."
                " Choose another address with --listen, or stop what is using this one."
            ) from error

    def request(self) -> Request | None:
        """The request that is waiting, if any. It never blocks."""
        if not cast(int, self._socket.get(zmq.EVENTS)) & _READABLE:
            return None
        *self._route, body = self._socket.recv_multipart()
        try:
            return msgspec.msgpack.decode(body, type=Request)
        except msgspec.DecodeError as error:
            log.warning("A request was not understood: %s", error)
            return None

    def answer(self, reply: Reply) -> None:
        self._socket.send_multipart([*self._route, msgspec.msgpack.encode(reply)])

    def close(self) -> None:
        self._socket.close()
        if self._gatekeeper is not None:
            self._gatekeeper.stop()


class SynchronizerEnd:
    def __init__(self, station: Station, name: str) -> None:
        remote = station.instruments[name].remote
        found = remote and keys.daemon_keys(station, name, split_address("remote", remote)[0])
        self._name = name
        self._patience_s = _ASK_AGAIN_S["remote" if remote else "local"]
        self.asked_at: float | None = None  # while an answer is awaited
        self.is_silent = False  # absent, or the last request went unanswered
        self.socket = new_socket(zmq.DEALER)
        self.socket.immediate = True  # do not queue requests for a driver that is not there
        if found:
            self.socket.curve_publickey, self.socket.curve_secretkey = found[:2]
            self.socket.curve_serverkey = found[2]
        if remote:
            self.socket.connect(_tcp(*split_address("remote", remote), self.socket))
        else:
            self.socket.connect(address(station.layout, f"{name}-frames"))

    def ask(self, request: Request) -> None:
        """Send, unless an answer is still due or the driver is not there."""
        now = time.monotonic()
        if self.asked_at is not None and now - self.asked_at < self._patience_s:
            return
        self.is_silent = self.is_silent or self.asked_at is not None
        try:
            self.socket.send(msgspec.msgpack.encode(request), zmq.NOBLOCK)
            self.asked_at = now
        except zmq.Again:
            self.asked_at, self.is_silent = None, True

    def reply(self) -> Reply | None:
        """Read the answer that is waiting on `socket`."""
        self.asked_at, self.is_silent = None, False
        try:
            reply = msgspec.msgpack.decode(self.socket.recv(), type=Reply)
            if reply.version == PROTOCOL_VERSION:
                return reply
        except msgspec.DecodeError:
            pass
        log.error("The driver of %s is not understood. Run the same towerd on both.", self._name)
        return None

    def close(self) -> None:
        self.socket.close()
