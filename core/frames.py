"""A frame: bytes as they arrived, numbered and stamped. Journals and the bus both carry it."""

import enum
import functools
import socket
import time
import zlib
from collections.abc import Mapping
from pathlib import Path

import msgspec


class Stamp(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A moment on both of a host's clocks, so that a step of the wall clock can be undone."""

    boot: int  # monotonic times compare only within one boot of one host
    monotonic_ns: int
    wall_ns: int

    @property
    def offset_ns(self) -> int:
        return self.wall_ns - self.monotonic_ns

    def utc_ns(self, offsets_ns: Mapping[int, int]) -> int:
        """By the offset since learned for its boot, which undoes any step in between."""
        return self.monotonic_ns + offsets_ns.get(self.boot, self.offset_ns)


class Kind(enum.IntEnum):
    DATA = 0  # bytes from the instrument
    OPENED = 1  # the link came up: these bytes do not continue those before
    SENT = 2  # bytes to the instrument
    CONTEXT = 3  # what a decoder that starts here must be fed first, such as a header row
    CLOSED = 4  # the link went down, for the reason in `data`
    POSITION = 5  # how far a followed file has been read


class Frame(msgspec.Struct, array_like=True, frozen=True, gc=False):
    number: int  # rises through restarts and is never used twice
    kind: Kind
    stamp: Stamp
    data: bytes


@functools.cache
def this_boot() -> int:
    try:
        return zlib.crc32(Path("/proc/sys/kernel/random/boot_id").read_bytes())
    except OSError:  # not Linux: the minute of the boot will do
        minute = int(time.time() - time.monotonic()) // 60
        return zlib.crc32(f"{socket.gethostname()} {minute}".encode())


def _monotonic_ns() -> int:
    # Linux's plain monotonic clock stops in suspend, which would look like a clock step.
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def stamp_now() -> Stamp:
    # Being preempted between the two readings would look like a clock step.
    for _ in range(5):
        monotonic_ns = _monotonic_ns()
        wall_ns = time.time_ns()
        if _monotonic_ns() - monotonic_ns < 50_000:
            break
    return Stamp(this_boot(), monotonic_ns, wall_ns)
