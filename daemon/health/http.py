"""A small read-only HTTP server that never waits for a client.

http.server needs a thread per client, so slow ones would either pile up or shut out the rest.
Here the oldest connection makes way for a new one, and each costs at most one answer's memory.
"""

import contextlib
import gzip
import logging
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from http import HTTPStatus
from urllib.parse import parse_qsl

import zmq

log = logging.getLogger(__name__)

MOST_CLIENTS = 64
_LONGEST_REQUEST = 16_384
_PATIENCE_S = 60.0
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
)


@dataclass(frozen=True)
class Response:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK

    @cached_property
    def packed(self) -> bytes:
        return gzip.compress(self.body, 5)


Route = Callable[[Mapping[str, str]], Response]  # takes the query


@dataclass
class _Client:
    link: socket.socket
    deadline: float
    request: bytes = b""
    unsent: memoryview | None = None  # None until the request is whole


class HttpServer:
    def __init__(self, address: tuple[str, int], routes: Mapping[str, Route]) -> None:
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._listener = socket.create_server(address, family=family, backlog=128)
        self._listener.setblocking(False)
        self._routes = routes
        self._clients: dict[int, _Client] = {}  # by descriptor, oldest first

    def interests(self) -> list[tuple[int, int]]:
        """Descriptors and their events, for `zmq.zmq_poll`."""
        waiting = [(n, zmq.POLLOUT if c.unsent else zmq.POLLIN) for n, c in self._clients.items()]
        return [*waiting, (self._listener.fileno(), zmq.POLLIN)]

    def serve(self, ready: Mapping[object, int]) -> None:
        now = time.monotonic()
        for descriptor, client in list(self._clients.items()):
            try:
                goes_on = now < client.deadline and (descriptor not in ready or self._talk(client))
            except BlockingIOError:
                goes_on = True
            except OSError:
                goes_on = False
            if not goes_on:
                self._clients.pop(descriptor).link.close()
        if self._listener.fileno() in ready:
            with contextlib.suppress(OSError):  # it has already gone
                self._accept(now)

    def close(self) -> None:
        for client in self._clients.values():
            client.link.close()
        self._listener.close()

    def _accept(self, now: float) -> None:
        link, _ = self._listener.accept()
        link.setblocking(False)
        if len(self._clients) >= MOST_CLIENTS:
            self._clients.pop(next(iter(self._clients))).link.close()
        self._clients[link.fileno()] = _Client(link, now + _PATIENCE_S)

    def _talk(self, client: _Client) -> bool:
        """Do what the socket is ready for. False once the exchange is over."""
        if client.unsent:
            client.unsent = client.unsent[client.link.send(client.unsent) :]
            if not client.unsent:
                client.link.shutdown(socket.SHUT_WR)
            return True
        # Reading on after the answer keeps a reset from destroying it on its way.
        received = client.link.recv(_LONGEST_REQUEST)
        if client.unsent is None and received:
            client.request += received
            if len(client.request) > _LONGEST_REQUEST:
                client.unsent = _encode(_refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE))
            elif b"\n\n" in client.request.replace(b"\r", b""):
                client.unsent = self._answer(client.request.decode("latin-1"))
        return bool(received)

    def _answer(self, request: str) -> memoryview:
        first, *headers = request.split("\n")
        words = first.split()
        if len(words) != 3 or not words[2].startswith("HTTP/1."):
            return _encode(_refusal(HTTPStatus.BAD_REQUEST))
        method, (path, _, query) = words[0], words[1].partition("?")
        if method not in ("GET", "HEAD"):
            response = _refusal(HTTPStatus.METHOD_NOT_ALLOWED)
        elif path not in self._routes:
            response = _refusal(HTTPStatus.NOT_FOUND)
        else:
            try:
                response = self._routes[path](dict(parse_qsl(query)))
            except Exception:  # one broken view must not take the others with it
                log.exception("%s cannot be served", path)
                response = _refusal(HTTPStatus.INTERNAL_SERVER_ERROR)
        lines = map(str.lower, headers)
        packed = any(line.startswith("accept-encoding:") and "gzip" in line for line in lines)
        return _encode(response, packed=packed, with_body=method != "HEAD")


def _refusal(status: HTTPStatus) -> Response:
    return Response(f"{status.phrase}\n".encode(), status=status)


def _encode(response: Response, *, packed: bool = False, with_body: bool = True) -> memoryview:
    body = response.packed if packed else response.body
    head = [
        f"HTTP/1.1 {response.status.value} {response.status.phrase}",
        f"Content-Type: {response.content_type}",
        f"Content-Length: {len(body)}",
        *(["Content-Encoding: gzip"] if packed else []),
        f"Content-Security-Policy: {_POLICY}",
        "X-Content-Type-Options: nosniff",
        "Cache-Control: no-store",
        "Allow: GET, HEAD",
        "Connection: close",
    ]
    return memoryview("\r\n".join([*head, "", ""]).encode() + (body if with_body else b""))
