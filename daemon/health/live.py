"""The last minutes of every instrument's records, for the page and the console."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import msgspec

from towerd.core.periods import SECOND_NS
from towerd.core.status import LiveRecords
from towerd.core.variables import GASES

KEPT_S = 300.0
_KEPT_BYTES = 6 << 20
_SHOWN_S = 60.0
_STEP_NS = SECOND_NS // 10
# Of each of these the page draws the first that an instrument has.
_DRAWN = [("w",), ("t_sonic",), *((f"{gas}_dry", gas, f"{gas}_density") for gas in GASES)]

Trace = tuple[list[int], list[float]]  # milliseconds since 1970, and values


class _Head(msgspec.Struct):
    instrument: str


@dataclass
class _Post:
    """It stays packed until somebody looks."""

    received_s: float
    content: bytes

    @cached_property
    def instrument(self) -> str:
        return msgspec.msgpack.decode(self.content, type=_Head).instrument

    def records(self) -> LiveRecords:
        return msgspec.msgpack.decode(self.content, type=LiveRecords)


class Live:
    def __init__(self) -> None:
        self._posts: deque[_Post] = deque()
        self._bytes = 0

    def add(self, now_s: float, content: bytes) -> None:
        self._posts.append(_Post(now_s, content))
        self._bytes += len(content)
        while self._posts and (
            self._bytes > _KEPT_BYTES or self._posts[0].received_s < now_s - KEPT_S
        ):
            self._bytes -= len(self._posts.popleft().content)

    def records(self, instrument: str, since_s: float) -> LiveRecords:
        found = LiveRecords(instrument, [], [])
        for post in self._posts:
            if post.received_s > since_s and post.instrument == instrument:
                records = post.records()
                found.time_ns += records.time_ns
                found.values += records.values
        return found

    def traces(self, now_s: float, since_s: float) -> tuple[dict[str, dict[str, Trace]], float]:
        """By instrument and variable, thinned to 10 Hz for a slow link; and the next `since_s`."""
        until_s = self._posts[-1].received_s if self._posts else now_s
        if not now_s - _SHOWN_S <= since_s <= until_s:
            since_s = now_s - _SHOWN_S
        names = {post.instrument for post in self._posts if post.received_s > since_s}
        return {name: _thinned(self.records(name, since_s)) for name in sorted(names)}, until_s


def _thinned(records: LiveRecords) -> dict[str, Trace]:
    present = set[str]().union(*records.values)
    traces = {}
    for choices in _DRAWN:
        if variable := next((each for each in choices if each in present), None):
            steps = {
                time_ns // _STEP_NS: (time_ns // 1_000_000, round(values[variable], 3))
                for time_ns, values in zip(records.time_ns, records.values, strict=True)
                if math.isfinite(values.get(variable, math.nan))
            }
            traces[variable] = ([t for t, _ in steps.values()], [v for _, v in steps.values()])
    return traces
