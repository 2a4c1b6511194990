"""How good the host's clock is. It is only ever read: setting it is chrony's job."""

import ctypes
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import ntplib

from towerd.core.station.timing import ntp_address

_TIMEOUT_S = 2.0
_CHRONY_RUNS_IN = Path("/run/chrony")
_NTP_ERA_S = 2**32  # NTP's count of seconds starts again in February 2036
_NTP_TO_UNIX_S = 2_208_988_800
_EARLIEST_S = 1_735_689_600  # 2025: a server that says less has lost its date
_WORST_SERVER_S = 1.5  # RFC 5905 gives up on a server at about this root distance
_LOCAL_REFERENCE = 0x7F7F0101  # chrony's `local` directive, which claims to be perfect
_GOOD_S = 0.05  # one sample at 20 Hz
_FAIR_S = 1.0

Source = Literal["chrony", "ntp", "kernel", "none"]


class HostTime(msgspec.Struct, kw_only=True):
    """One look at the host's clock. A figure is None where no source gives it."""

    wall_ns: int
    source: Source = "none"
    synchronised: bool | None = None  # shown to be within a second of UTC, or shown not to be
    offset_s: float | None = None  # host minus UTC
    error_s: float | None = None  # the most that the host may be off, either way
    reference: str | None = None
    stratum: int | None = None
    leap_pending: bool = False
    problems: dict[str, str] = {}  # by server, "chrony" or "kernel"


class TimeQuality(msgspec.Struct, kw_only=True):
    """How good the host's time was over a period."""

    grade: Literal["good", "fair", "poor", "unknown"] = "unknown"
    measurements: int = 0
    synchronised_share: float | None = None
    worst_offset_s: float | None = None
    worst_error_s: float | None = None
    sources: list[str] = []
    leap_pending: bool = False
    problems: dict[str, str] = {}


class _Unusable(Exception):
    """A source gave no time that can be believed."""


class HostClock:
    """Asks chrony, the kernel and the NTP `servers` ("host" or "host:port") about the clock.

    `chronyc` is the command that reaches a chronyd other than the system's.
    """

    def __init__(self, servers: Sequence[str] = (), chronyc: Sequence[str] = ()) -> None:
        self._servers = servers
        self._chronyc = chronyc
        self._refusals: dict[str, tuple[float, str]] = {}  # by server: until when, and why

    def measure(self) -> HostTime:
        """Ask every source once, which takes up to 2 s for each that is silent."""
        problems: dict[str, str] = {}
        readings = []
        for server in self._servers:
            try:
                readings.append(self._ask_server(server))
            except _Unusable as problem:
                problems[server] = str(problem)
        try:
            chrony = _ask_chrony(self._chronyc)
        except _Unusable as problem:
            chrony, problems["chrony"] = None, str(problem)

        best = _choose(readings, chrony, problems) or _ask_kernel()
        if best.error_s is not None:
            best.synchronised = best.error_s <= _FAIR_S
        elif "chrony" in problems:
            best.synchronised = False
        best.problems |= problems
        return best

    def _ask_server(self, server: str) -> HostTime:
        until_s, reason = self._refusals.get(server, (0.0, ""))
        if time.monotonic() < until_s:
            raise _Unusable(reason)
        host, port = ntp_address(server)
        try:
            exchange = _exchange(host, port)
        except (ntplib.NTPException, OSError, UnicodeError) as error:
            raise _Unusable(f"gives no usable answer: {error}") from None
        code = exchange.reply.ref_id.to_bytes(4, "big")
        if exchange.reply.stratum == 0 and code in (b"RATE", b"DENY", b"RSTR"):
            rest_s = 900 if code == b"RATE" else 86_400
            reason = f"refuses to answer ({code.decode()}), and is left alone for {rest_s} s"
            self._refusals[server] = (time.monotonic() + rest_s, reason)
            raise _Unusable(reason)
        return _read_exchange(server, exchange)


class _Exchange(NamedTuple):
    sent_s: float
    answered_s: float
    reply: "ntplib.NTPPacket"


def _exchange(host: str, port: int) -> _Exchange:
    """ntplib's own client cannot send a date after 2036, and takes any packet as the answer."""
    family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as link:
        link.settimeout(_TIMEOUT_S)
        link.connect(address)
        sent_s, started_s = time.time(), time.monotonic()
        request = ntplib.NTPPacket(
            version=4, mode=3, tx_timestamp=(sent_s + _NTP_TO_UNIX_S) % _NTP_ERA_S
        ).to_data()
        link.send(request)
        data = link.recv(1024)
        answered_s = sent_s + (time.monotonic() - started_s)
    reply = ntplib.NTPPacket()
    reply.from_data(data)
    if reply.mode != 4 or data[24:32] != request[40:48]:  # it must echo the request's stamp
        raise _Unusable("sent something that is no answer to the request")
    return _Exchange(sent_s, answered_s, reply)


def _read_exchange(server: str, exchange: _Exchange) -> HostTime:
    sent_s, answered_s, reply = exchange
    if reply.leap == 3 or not 1 <= reply.stratum <= 15:
        raise _Unusable("is not synchronised itself")
    if reply.ref_id == _LOCAL_REFERENCE:
        raise _Unusable("has no source of time, and serves its own clock")
    if not reply.tx_timestamp or not reply.recv_timestamp:
        raise _Unusable("sent a reply with no time in it")
    received_s, replied_s = _unix_s(reply.recv_timestamp), _unix_s(reply.tx_timestamp)
    round_trip_s = (answered_s - sent_s) - (replied_s - received_s)
    distance_s = reply.root_delay / 2 + reply.root_dispersion
    if replied_s < received_s or round_trip_s < -0.001:
        raise _Unusable("sent times that contradict each other")
    if distance_s > _WORST_SERVER_S:
        raise _Unusable(f"may itself be {distance_s:.1f} s off")
    offset_s = ((sent_s - received_s) + (answered_s - replied_s)) / 2
    return HostTime(
        wall_ns=time.time_ns(),
        source="ntp",
        offset_s=offset_s,
        error_s=abs(offset_s) + max(round_trip_s, 0.0) / 2 + distance_s,
        reference=server,
        stratum=reply.stratum,
        leap_pending=reply.leap != 0,
    )


def _unix_s(ntp_s: float) -> float:
    """A server's stamp as Unix time. The host's date may be wrong, so it does not pick the era."""
    unix_s = ntp_s - _NTP_TO_UNIX_S
    unix_s += round((_EARLIEST_S - unix_s) / _NTP_ERA_S) * _NTP_ERA_S
    if unix_s < _EARLIEST_S:
        raise _Unusable(f"says that the year is {time.gmtime(unix_s).tm_year}")
    return unix_s


def _ask_chrony(chronyc: Sequence[str]) -> HostTime | None:
    """Chrony's own account, or None where it does not run."""
    if not chronyc and not (_CHRONY_RUNS_IN.exists() and shutil.which("chronyc")):
        return None
    command = [*(chronyc or ["chronyc"]), "-n", "-c", "tracking"]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=5 * _TIMEOUT_S, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _Unusable(f"does not answer: {error}") from None
    if done.returncode:
        return None
    try:
        identity, name, stratum, _, slow_s, *_, delay_s, dispersion_s, _, leap = (
            done.stdout.strip().split(",")
        )
        reading = HostTime(
            wall_ns=time.time_ns(),
            source="chrony",
            offset_s=-float(slow_s),
            error_s=abs(float(slow_s)) + float(delay_s) / 2 + float(dispersion_s),
            reference=name or identity,
            stratum=int(stratum),
            leap_pending=leap != "Normal",
        )
    except ValueError:
        raise _Unusable(f"gave a report that is not understood: {done.stdout[:80]!r}") from None
    if leap == "Not synchronised":
        raise _Unusable("has no source of time")
    if identity == f"{_LOCAL_REFERENCE:X}":
        raise _Unusable("has no source of time, and serves this host's own")
    return reading


def _choose(
    servers: list[HostTime], chrony: HostTime | None, problems: dict[str, str]
) -> HostTime | None:
    """The tightest reading that most others agree with. In a tie, the worst news."""
    readings = [*servers, chrony] if chrony else servers

    def margin_s(reading: HostTime) -> float:
        return (reading.error_s or 0.0) - abs(reading.offset_s or 0.0)

    def agree(one: HostTime, other: HostTime) -> bool:
        apart_s = abs((one.offset_s or 0.0) - (other.offset_s or 0.0))
        return apart_s <= margin_s(one) + margin_s(other) + 0.005

    if not readings:
        return None
    votes = [sum(agree(reading, other) for other in readings) for reading in readings]
    leaders = [
        reading for reading, count in zip(readings, votes, strict=True) if count == max(votes)
    ]
    best = min(leaders, key=margin_s)
    if max(votes) <= len(readings) / 2:
        best = max(leaders, key=lambda reading: reading.error_s or 0.0)
    for reading in readings:
        if not agree(reading, best):
            name = "chrony" if reading is chrony else str(reading.reference)
            apart_s = (best.offset_s or 0.0) - (reading.offset_s or 0.0)
            problems[name] = f"differs from {best.reference} by {apart_s:+.3f} s"
    return best


class _Timex(ctypes.Structure):
    """The start of Linux's `struct timex`, with room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),  # 0 changes nothing
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),  # µs
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("rest", ctypes.c_byte * 256),
    )


def _ask_kernel() -> HostTime:
    """What any other time service, such as systemd-timesyncd, has told the kernel."""
    reading = HostTime(wall_ns=time.time_ns())
    state = _Timex()
    if sys.platform != "linux" or ctypes.CDLL(None).adjtimex(ctypes.byref(state)) < 0:
        return reading
    reading.source = "kernel"
    if state.status & 0x40:  # STA_UNSYNC
        reading.synchronised = False
        reading.problems["kernel"] = "says that no time service has synchronised the clock"
    else:
        reading.error_s = state.maxerror / 1e6
        reading.leap_pending = bool(state.status & 0x30)  # STA_INS, STA_DEL
    return reading


def summarise(measurements: Iterable[HostTime]) -> TimeQuality:
    """Grade a period by its worst moment: good within 50 ms of UTC, fair within 1 s.

    It is unknown if no source bounded the error in most of the measurements.
    """
    taken = list(measurements)
    quality = TimeQuality(measurements=len(taken))
    if not taken:
        return quality
    offsets = [each.offset_s for each in taken if each.offset_s is not None]
    errors = [each.error_s for each in taken if each.error_s is not None]
    quality.synchronised_share = sum(bool(each.synchronised) for each in taken) / len(taken)
    quality.worst_offset_s = max(offsets, key=abs, default=None)
    quality.worst_error_s = max(errors, default=None)
    quality.sources = sorted({each.reference or each.source for each in taken} - {"none"})
    quality.leap_pending = any(each.leap_pending for each in taken)
    quality.problems = {name: text for each in taken for name, text in each.problems.items()}
    if max(errors, default=0.0) > _FAIR_S:
        quality.grade = "poor"
    elif 2 * len(errors) > len(taken):
        quality.grade = "good" if max(errors) <= _GOOD_S else "fair"
    return quality
