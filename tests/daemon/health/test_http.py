import contextlib
import gzip
import http.client
import random
import socket
import threading

import pytest
import zmq

from tests.support import free_port
from towerd.daemon.health.http import MOST_CLIENTS, HttpServer, Response

LARGE = random.Random(0).randbytes(8_000_000)  # more than the kernel buffers


@pytest.fixture
def address():
    routes = {
        "/": lambda query: Response(f"hello {query.get('name', '')}".encode()),
        "/large": lambda _: Response(LARGE),
        "/broken": lambda _: 1 / 0,
    }
    address, stop = ("127.0.0.1", free_port()), threading.Event()

    def serve():
        while not stop.is_set():
            server.serve(dict(zmq.zmq_poll(server.interests(), 20)))

    with contextlib.closing(HttpServer(address, routes)) as server:
        thread = threading.Thread(target=serve)
        thread.start()
        yield address
        stop.set()
        thread.join()


def fetch(address, path="/", method="GET", **options):
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=60)) as connection:
        connection.request(method, path, **options)
        response = connection.getresponse()
        return response.status, response.read()


def test_it_answers_plainly_or_packed(address):
    assert fetch(address, "/?name=a%20b") == (200, b"hello a b")
    assert gzip.decompress(fetch(address, headers={"Accept-Encoding": "gzip"})[1]) == b"hello "
    assert fetch(address, method="HEAD") == (200, b"")
    assert fetch(address, "/large") == (200, LARGE)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH"])
def test_nothing_but_reading_is_allowed(address, method):
    assert fetch(address, method=method, body=b"x" * 100_000)[0] == 405


def test_only_its_own_paths_exist_and_a_broken_one_spares_the_rest(address):
    assert fetch(address, "/../station.toml")[0] == 404
    assert fetch(address, "/broken")[0] == 500
    assert fetch(address)[0] == 200


@pytest.mark.parametrize(
    ("request_", "status"),
    [(b"\xff\x00 nonsense\r\n\r\n", b"400"), (b"\n\n", b"400"), (b"GET /" + b"a" * 50_000, b"431")],
    ids=["garbage", "empty", "endless"],
)
def test_what_is_not_a_request_is_refused(address, request_, status):
    with socket.create_connection(address, timeout=60) as link:
        link.sendall(request_)
        assert link.recv(100).split()[1] == status


def test_slow_clients_make_way_and_take_no_threads(address):
    threads = threading.active_count()
    with contextlib.ExitStack() as stack:
        slow = [
            stack.enter_context(socket.create_connection(address, timeout=60))
            for _ in range(MOST_CLIENTS + 20)
        ]
        slow[-1].sendall(b"GET /large HTTP/1.1\r\n\r\n")  # and never reads
        slow[-2].sendall(b"GET / HT")
        assert fetch(address) == (200, b"hello ")
        assert [link.recv(1) for link in slow[:20]] == [b""] * 20
        slow[-2].sendall(b"TP/1.1\r\n\r\n")
        assert slow[-2].recv(100).startswith(b"HTTP/1.1 200")
        assert threading.active_count() == threads
