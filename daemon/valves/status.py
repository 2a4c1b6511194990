"""What the valve controller posts under the topic "valves", about once a second."""

from typing import Literal

import msgspec


class ComingTest(msgspec.Struct, frozen=True):
    valve: str
    kind: str
    start_ns: int


class ValveStatus(msgspec.Struct, kw_only=True):
    driver: str
    state: Literal["closed", "open", "unknown"]
    read_back: bool = False  # the state is what the relay reported, and not only what it was told
    open_for_s: float | None = None
    analysers: tuple[str, ...] = ()
    profile_level: int | None = None
    gas_used_l: float | None = None
    cylinder_days_left: float | None = None
    next_test: ComingTest | None = None
    waiting: str | None = None  # why a test that is due does not run
    faults: dict[str, str] = {}  # "relay", "cylinder"


class ValvesStatus(msgspec.Struct, kw_only=True):
    valves: dict[str, ValveStatus]
    running: ComingTest | None = None  # until its flushing is over
    faults: dict[str, str] = {}  # "log"
