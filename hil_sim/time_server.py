"""A time server for the simulated tower (SNTP, RFC 4330). This PC's clock counts as right."""

import math
import socket
import struct
import time

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.core.station.timing import ntp_address
from towerd.hil_sim.channels import Channel
from towerd.hil_sim.faults import Timeline

_SECONDS_1900_TO_1970 = 2_208_988_800
_LENGTH = 48
_CLIENT, _SERVER = 3, 4
_UNSYNCHRONISED = 0xC0


def simulated_servers(station: Station) -> list[tuple[str, int]]:
    """Those of the station's that name 127.0.0.1 and a port, which no real server has."""
    addresses = map(ntp_address, station.time.ntp_servers)
    return [(host, port) for host, port in addresses if host == "127.0.0.1" and port != 123]


class TimeServer(Channel):
    def __init__(self, address: tuple[str, int], faults: Timeline) -> None:
        super().__init__("udp://{}:{}".format(*address))
        self._faults = faults
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"The simulator cannot serve {self.place}: {error.strerror}."
            ) from None

    def descriptor(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def pump(self, now_s: float, end_s: float) -> float:
        try:
            request, client = self._socket.recvfrom(512)
        except BlockingIOError:
            return math.inf
        silent = self._faults.current("ntp_silence", None, now_s)
        if len(request) >= _LENGTH and request[0] & 7 == _CLIENT and not silent:
            self._socket.sendto(self._reply(request, now_s), client)
        return math.inf

    def _reply(self, request: bytes, now_s: float) -> bytes:
        if self._faults.current("ntp_zeros", None, now_s):
            return bytes(_LENGTH)
        offset = self._faults.current("ntp_offset", None, now_s)
        told_s = time.time() - (offset.value if offset else 0) + _SECONDS_1900_TO_1970
        stamp = (round(told_s * 2**32) % 2**64).to_bytes(8)
        leap = _UNSYNCHRONISED if self._faults.current("ntp_unsynchronised", None, now_s) else 0
        head = struct.pack(">BBbbII4s", leap | request[0] & 0x38 | _SERVER, 1, 6, -20, 0, 8, b"GPS")
        return head + stamp + request[40:48] + stamp + stamp
