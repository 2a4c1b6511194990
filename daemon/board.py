"""The board: every process posts its status here, and the health process reads it.

It is PUB/SUB, so a post that nobody reads is dropped and never delays its sender.
"""

from collections.abc import Iterator

import msgspec
import zmq

from towerd.core.layout import Layout
from towerd.daemon.sockets import address, new_socket


class Poster:
    def __init__(self, layout: Layout) -> None:
        self.socket = new_socket(zmq.PUB)
        self.socket.sndhwm = 100
        self.socket.connect(address(layout, "board"))

    def post(self, topic: str, content: object) -> None:
        self.socket.send_multipart([topic.encode(), msgspec.msgpack.encode(content)])

    def close(self) -> None:
        self.socket.close()


class Board:
    def __init__(self, layout: Layout) -> None:
        self.socket = new_socket(zmq.SUB)
        self.socket.subscribe(b"")
        self.socket.bind(address(layout, "board"))

    def posts(self) -> Iterator[tuple[str, bytes]]:
        """The topic and MessagePack content of each post that is waiting."""
        while self.socket.poll(0):
            topic, content = self.socket.recv_multipart()
            yield topic.decode(), content

    def close(self) -> None:
        self.socket.close()
