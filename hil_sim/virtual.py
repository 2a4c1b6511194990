"""The tower in virtual time: what a driver would read and when, as fast as it can be made."""

import heapq
import math
import random
from collections.abc import Callable, Iterator
from typing import NamedTuple

from towerd.core.frames import Kind, Stamp
from towerd.hil_sim.host import Host
from towerd.hil_sim.instruments import emulator_for
from towerd.hil_sim.instruments.emulator import Emulator, LogFile, Message
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.wire import Wire

_WINDOW_S = 300
_POLL_JITTER = 0.2  # of the interval, as no host keeps step with an instrument
# The host takes this long to read what has come, and now and then is busy for longer.
_LEAST_DELAY_S, _MEAN_EXTRA_S = 1e-4, 2e-4
_BUSY_SHARE, _MEAN_BUSY_S = 0.01, 5e-3


class Delivery(NamedTuple):
    kind: Kind
    stamp: Stamp  # by the host's clocks, faults and all
    data: bytes
    arrival_ns: int  # true
    records: tuple[int, ...] = ()  # when each record that it completes was measured


class _Event(NamedTuple):
    time_s: float
    kind: Kind | None  # None: the link ends without a word, as the power is gone
    data: bytes = b""
    records: tuple[int, ...] = ()
    goes_on: bool = False  # it ends within a message


def deliveries(
    tower: Tower,
    name: str,
    start_ns: int,
    end_ns: int,
    host: Stamp | None = None,
    prepare: Callable[[float], None] = lambda until_s: None,
) -> Iterator[Delivery]:
    """All that an instrument says from `start_ns` to `end_ns`, read by a host that never sleeps.

    An instrument that only answers is asked at its rate. Files are read row by row as they grow.
    Records are made minutes ahead, so `prepare` is first asked to work the valves until then.
    """
    emulator, clocks = emulator_for(tower, name), Host(tower.faults, host)
    start_s, end_s = start_ns / 1e9, end_ns / 1e9
    chance = random.Random(emulator.chance.of(start_ns).key)
    events = heapq.merge(
        _link_events(emulator, start_s, end_s),
        _batched(_traffic(emulator, start_s, end_s, prepare)),
        key=lambda event: event.time_s,
    )
    link_is_up, whole, last_ns = False, True, 0
    for time_s, kind, data, records, goes_on in events:
        if kind in (Kind.DATA, Kind.SENT) and not link_is_up:
            whole = not goes_on
            continue
        link_is_up = kind not in (Kind.CLOSED, None)
        if not whole and records:  # the host missed its start
            records, whole = records[1:], True
        if kind is not None:
            delay_s = _LEAST_DELAY_S + chance.expovariate(1 / _MEAN_EXTRA_S)
            if chance.random() < _BUSY_SHARE:
                delay_s += chance.expovariate(1 / _MEAN_BUSY_S)
            last_ns = max(round((time_s + delay_s) * 1e9), last_ns + 1000)
            yield Delivery(kind, clocks.stamp(last_ns), data, last_ns, records)


def _link_events(emulator: Emulator, start_s: float, end_s: float) -> Iterator[_Event]:
    faults, name = emulator.faults, emulator.name
    if emulator.logging:  # each file opens with its first row, and an outage loses nothing
        return
    outages = [(span, None) for span in faults.spans("power_cut")]
    unplugged = [(span, Kind.CLOSED) for span in faults.spans("unplug", name)]
    up_s = start_s
    for span, kind in sorted([*outages, *unplugged], key=lambda pair: pair[0].start_s):
        if up_s < span.start_s < end_s:
            yield from _opening(emulator, up_s)
            yield _Event(span.start_s, kind, b"the device is gone")
        if span.start_s < end_s:
            up_s = max(up_s, span.end_s)
    if up_s < end_s:
        yield from _opening(emulator, up_s)


def _opening(emulator: Emulator, time_s: float) -> Iterator[_Event]:
    yield _Event(time_s, Kind.OPENED)
    if greeting := emulator.greeting():
        yield _Event(time_s, Kind.DATA, greeting)


def _traffic(
    emulator: Emulator, start_s: float, end_s: float, prepare: Callable[[float], None]
) -> Iterator[_Event]:
    wire = Wire(emulator)
    if poll_s := emulator.poll_s:
        last_s = start_s
        for turn in range(math.ceil(start_s / poll_s), math.ceil(end_s / poll_s)):
            late = _POLL_JITTER * float(emulator.chance.of("poll").uniform(turn)[0])
            now_s = max((turn + late) * poll_s, last_s)
            prepare(now_s)
            yield _Event(now_s, Kind.SENT, request := emulator.request(now_s))
            for answer in emulator.hear(request, now_s):
                for last_s, data, records, _, goes_on in wire.carry(answer):
                    yield _Event(last_s, Kind.DATA, data, records, goes_on)
        return
    files: dict[bool, LogFile] = {}
    for message in _messages(emulator, start_s, end_s, prepare):
        for ready_s, data, records, file, goes_on in wire.carry(message):
            if file and file != files.get(file.companion):
                if not files or file.companion in files:
                    files.clear()
                    yield _Event(ready_s, Kind.OPENED)
                files[file.companion] = file
                yield _Event(ready_s, Kind.DATA, file.header)
            yield _Event(ready_s, Kind.DATA, data, records, goes_on)


def _messages(
    emulator: Emulator, start_s: float, end_s: float, prepare: Callable[[float], None]
) -> Iterator[Message]:
    while start_s < end_s:
        until_s = min(start_s + _WINDOW_S, end_s)
        prepare(until_s)
        yield from emulator.messages(start_s, until_s)
        start_s = until_s


def _batched(events: Iterator[_Event]) -> Iterator[_Event]:
    """Bytes that come at one moment are read together."""
    held = next(events, None)
    if held is None:
        return
    for event in events:
        if event.time_s == held.time_s and event.kind == held.kind == Kind.DATA:
            held = event._replace(data=held.data + event.data, records=held.records + event.records)
        else:
            yield held
            held = event
    yield held
