"""An NTP server on loopback, written from RFC 5905's packet layout, that can be made to lie."""

import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace


def ntp_stamp(unix_s):
    return struct.pack("!Q", int((unix_s + 2_208_988_800) * 2**32) % 2**64)


def reply(request, ahead_s=0.0, leap=0, stratum=2, reference=b"GPS\0", dispersion_s=0.001):
    now = ntp_stamp(time.time() + ahead_s)
    head = struct.pack(
        "!BBbbII", leap << 6 | 4 << 3 | 4, stratum, 4, -20, 0, int(dispersion_s * 2**16)
    )
    return head + reference + now + request[40:48] + now + now


@contextmanager
def ntp_server(answer=reply, **options):
    """Yields its `address` and a list of `requests`. An `answer` of None is not sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        link.settimeout(0.02)
        server = SimpleNamespace(address=f"127.0.0.1:{link.getsockname()[1]}", requests=[])
        stop = threading.Event()

        def serve():
            while not stop.is_set():
                with suppress(TimeoutError):
                    request, client = link.recvfrom(1024)
                    server.requests.append(request)
                    if (data := answer(request, **options)) is not None:
                        link.sendto(data, client)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield server
        finally:
            stop.set()
            thread.join()
