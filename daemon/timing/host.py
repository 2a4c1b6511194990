"""How good the host's clock is. It is only ever read: setting it is chrony's job."""

import ctypes
import math
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Literal

import msgspec
import ntplib

from towerd.core.station.timing import ntp_address

_TIMEOUT_S = 2.0
_NTP_ERA_S = 2**32  # NTP's count of seconds starts again in February 2036
_NTP_TO_UNIX_S = 2_208_988_800
_EARLIEST_S = 1_735_689_600  # 2025: a server that says less has lost its date
_WORST_SERVER_S = 1.5  # RFC 5905 gives up on a server at about this root distance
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

    `chronyc` is the command that reaches the local chronyd.
    """

    def __init__(self, servers: Sequence[str] = (), chronyc: Sequence[str] = ("chronyc",)) -> None:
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
            best.synchronised = best.synchronised or False
        best.problems |= problems
        return best

    def _ask_server(self, server: str) -> HostTime:
        until_s, reason = self._refusals.get(server, (0.0, ""))
        if time.monotonic() < until_s:
            raise _Unusable(reason)
        host, port = ntp_address(server)
        asked_s = time.time()
        try:
            reply = _request(host, port)
        except (ntplib.NTPException, OSError, UnicodeError) as error:
            raise _Unusable(f"gives no usable answer: {error}") from None
        code = reply.ref_id.to_bytes(4, "big")
        if reply.stratum == 0 and code in (b"RATE", b"DENY", b"RSTR"):
            rest_s = 900 if code == b"RATE" else 86_400
            reason = f"refuses to answer ({code.decode()}), and is left alone for {rest_s} s"
            self._refusals[server] = (time.monotonic() + rest_s, reason)
            raise _Unusable(reason)
        return _read_reply(server, reply, asked_s)


def _request(host: str, port: int) -> "ntplib.NTPStats":
    return ntplib.NTPClient().request(host, version=4, port=port, timeout=_TIMEOUT_S)


def _read_reply(server: str, reply: "ntplib.NTPStats", asked_s: float) -> HostTime:
    if reply.mode != 4 or not reply.tx_timestamp or not reply.recv_timestamp:
        raise _Unusable("sent a reply with no time in it")
    if reply.leap == 3 or not 1 <= reply.stratum <= 15:
        raise _Unusable("is not synchronised itself")
    answered_s = reply.dest_timestamp - _NTP_TO_UNIX_S
    if abs(_unix_s(reply.orig_timestamp, asked_s) - asked_s) > 30:
        raise _Unusable("answered some other request")
    sent_s = _unix_s(reply.orig_timestamp, asked_s)
    received_s, replied_s = _server_s(reply.recv_timestamp), _server_s(reply.tx_timestamp)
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


def _unix_s(ntp_s: float, near_s: float) -> float:
    unix_s = ntp_s - _NTP_TO_UNIX_S
    return unix_s + round((near_s - unix_s) / _NTP_ERA_S) * _NTP_ERA_S


def _server_s(ntp_s: float) -> float:
    """A server's stamp as Unix time, without trusting the host's date for the era."""
    unix_s = _unix_s(ntp_s, _EARLIEST_S)
    if unix_s < _EARLIEST_S:
        raise _Unusable(f"says that the year is {time.gmtime(unix_s).tm_year}")
    return unix_s


def _ask_chrony(chronyc: Sequence[str]) -> HostTime | None:
    """Chrony's own account, or None where it does not run."""
    if shutil.which(chronyc[0]) is None:
        return None
    command = [*chronyc, "-n", "-c", "tracking"]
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
    if identity == "7F7F0101":  # the `local` directive, which claims to be perfect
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
    """Grade a period by its worst moment: good within 50 ms of UTC, fair within 1 s."""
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
    worst_s = max(errors, default=math.nan)
    if worst_s > _FAIR_S:
        quality.grade = "poor"
    elif errors:
        quality.grade = "good" if worst_s <= _GOOD_S and 2 * len(errors) > len(taken) else "fair"
    return quality
