"""Commands to a running process, as JSON over its Unix socket."""

import logging
import os
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import zmq

from towerd.core.errors import InputError, TowerdError
from towerd.core.layout import Layout
from towerd.daemon.sockets import address, new_socket

log = logging.getLogger(__name__)


class NotRunning(TowerdError):
    """No process answers at the socket."""


class _Request(msgspec.Struct):
    command: str
    arguments: dict[str, Any] = {}


class _Reply(msgspec.Struct):
    result: Any = None
    error: str | None = None
    bad_input: bool = False


class ControlServer:
    """Answers commands between a process's other work. No client can make it wait."""

    def __init__(
        self, layout: Layout, name: str, handlers: Mapping[str, Callable[..., object]]
    ) -> None:
        self._handlers = handlers
        self.socket = new_socket(zmq.ROUTER)
        self.socket.maxmsgsize = 1 << 16
        self.socket.bind(address(layout, f"{name}-control"))

    def serve(self, wait_s: float = 0.0) -> None:
        """Answer one request, if it comes within `wait_s`."""
        if self.socket.poll(round(wait_s * 1000)):
            *route, body = self.socket.recv_multipart()
            self.socket.send_multipart([*route, msgspec.json.encode(self._answer(body))])

    def _answer(self, body: bytes) -> _Reply:
        try:
            request = msgspec.json.decode(body, type=_Request)
            if request.command not in self._handlers:
                raise InputError(f"{request.command!r} is not a command.")
            return _Reply(self._handlers[request.command](**request.arguments))
        except (msgspec.DecodeError, InputError) as error:
            return _Reply(error=str(error), bad_input=True)
        except TowerdError as error:
            return _Reply(error=str(error))
        except Exception as error:  # a command must never take the process down
            log.exception("A command failed")
            return _Reply(error=f"The command failed: {error!r}")

    def close(self) -> None:
        self.socket.close()


def ask(
    layout: Layout, name: str, command: str, /, *, timeout_s: float = 10, **arguments: Any
) -> Any:
    """Run a command in the process `name` and return its result."""
    path = layout.run / f"{name}-control.sock"
    silent = NotRunning(f"towerd's {name} process does not answer in {layout.root}. Is it running?")
    try:
        path.stat()
        if not os.access(path, os.W_OK):
            raise PermissionError
    except PermissionError:
        raise TowerdError(f"You may not use {path}. Join its group, or use sudo.") from None
    except FileNotFoundError:
        raise silent from None
    with new_socket(zmq.DEALER) as socket:
        socket.connect(address(layout, f"{name}-control"))
        socket.send(msgspec.json.encode(_Request(command, arguments)))
        if not socket.poll(round(timeout_s * 1000)):
            raise silent
        reply = msgspec.json.decode(socket.recv(), type=_Reply)
    if reply.error is not None:
        raise (InputError if reply.bad_input else TowerdError)(reply.error)
    return reply.result
