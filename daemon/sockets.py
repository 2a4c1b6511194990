"""The Unix sockets between the daemon's processes. The run folder's permissions guard them."""

import functools
import os
from pathlib import Path

import zmq

from towerd.core.layout import Layout

_LONGEST_SOCKET_PATH = 100


def address(layout: Layout, name: str) -> str:
    path = layout.run / f"{name}.sock"
    if len(os.fsencode(path)) > _LONGEST_SOCKET_PATH:
        return f"ipc:///proc/self/fd/{_held_open(layout.run)}/{path.name}"
    return f"ipc://{path}"


@functools.cache
def _held_open(folder: Path) -> int:
    return os.open(folder, os.O_RDONLY | os.O_DIRECTORY)


def new_socket(kind: int) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    return socket
