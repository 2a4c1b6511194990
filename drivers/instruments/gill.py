"""What Gill's two families share: XOR-checked frames, binary or ASCII, and polar wind."""

import functools
import math
import operator
import re
from abc import abstractmethod

from towerd.core.station.units import SPEED_OF_SOUND_SQUARED_PER_K
from towerd.core.variables import VARIABLES
from towerd.drivers.driver import Decoder, Record

_LARGEST_STEP_K = 15
_FASTEST_WIND = VARIABLES["u"].high


class Incomplete(Exception):
    """Only further bytes can tell."""


def xor(data: bytes) -> int:
    return functools.reduce(operator.xor, data, 0)


def sonic_temperature(speed_of_sound: float) -> float:
    return speed_of_sound * speed_of_sound / SPEED_OF_SOUND_SQUARED_PER_K


def from_polar(direction_deg: float, speed: float) -> tuple[float, float]:
    """u and v of a wind that comes from `direction_deg`, clockwise from +u."""
    angle = math.radians(direction_deg)
    return -speed * math.cos(angle), speed * math.sin(angle)


class FrameDecoder(Decoder):
    """Finds frames by their first bytes, and goes on one byte later where there is none.

    Every decision rests on the bytes alone, and waits for those it needs.
    """

    starts: re.Pattern[bytes]  # of at most three bytes

    def __init__(self) -> None:
        super().__init__()
        self.buffer = b""
        self.offset = 0  # of the buffer within the stream
        self.ending = False  # no more bytes will follow the buffer
        self.after_text = False  # so a line end may follow
        self.ready: list[Record] = []
        self._last_t_sonic: float | None = None

    @abstractmethod
    def take_frame(self, at: int) -> int:
        """Add the frame at `at` to `ready` and return its length, or 0 if there is none."""

    def feed(self, data: bytes) -> list[Record]:
        self.buffer += data
        at = 0
        try:
            while found := self.starts.search(self.buffer, at):
                at = self._skip(at, found.start())
                at = at + length if (length := self.take_frame(at)) else self._skip(at, at + 1)
            at = self._skip(at, len(self.buffer) - (0 if self.ending else 2))
        except Incomplete:
            pass
        self.buffer, self.offset = self.buffer[at:], self.offset + at
        records, self.ready = self.ready, []
        return records

    def flush(self) -> list[Record]:
        self.ending = True
        records = self.feed(b"")
        self.ending, self._last_t_sonic = False, None
        return records

    def context(self) -> bytes:
        return self.buffer

    def peek(self, at: int, length: int) -> bytes:
        """`length` bytes, or fewer only at the end of the stream."""
        if at + length > len(self.buffer) and not self.ending:
            raise Incomplete
        return self.buffer[at : at + length]

    def match(self, pattern: re.Pattern[bytes], at: int) -> re.Match[bytes]:
        """For a pattern that matches every beginning of a frame, and all of it in group "whole"."""
        found = pattern.match(self.buffer, at)
        assert found
        if not found["whole"] and found.end() == len(self.buffer) and not self.ending:
            raise Incomplete
        return found

    def is_real(self, at: int, frame: bytes, values: dict[str, float]) -> bool:
        """Whether a binary frame with a right checksum is more than the one-in-256 accident.

        A frame that was cut runs on into the next, and one with stray bytes has wild values.
        Either is believed only if the next frame starts where it ends.
        """
        sync, believable = frame[:2], self._believable(values)
        if not believable or sync[0] in frame[2:]:
            following = self.peek(at + len(frame), 2)
            runs_on = sync in frame[2:] + following[:1]
            if following != sync and (runs_on or (following and not believable)):
                return False
        self._last_t_sonic = values.get("t_sonic")
        return True

    def _believable(self, values: dict[str, float]) -> bool:
        t_sonic, last = values.get("t_sonic"), self._last_t_sonic
        if "w" not in values or max(abs(values[name]) for name in "uvw") > _FASTEST_WIND:
            return False
        return t_sonic is None or last is None or abs(t_sonic - last) < _LARGEST_STEP_K

    def _skip(self, start: int, stop: int) -> int:
        if stop <= start:
            return start
        skipped = self.buffer[start:stop]
        if self.after_text:
            skipped = skipped.lstrip(b"\r\n")
            self.after_text = not skipped
        self.skipped_bytes += len(skipped)
        return stop
