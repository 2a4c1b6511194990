"""What a driver is: a decoder and, where the instrument must be spoken to, a dialogue.

Neither does I/O or reads a clock. The runner connects, stamps, journals and reconnects.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import msgspec


class Record(msgspec.Struct, gc=False):
    """One measurement, in the names and units of `core.variables` where it has them."""

    values: dict[str, float]  # leave out what is missing or merely repeated
    end: int  # how many bytes the decoder had been fed up to and including the record's last
    clock_ns: int | None = None  # the instrument's own stamp, counted from 1970 in its own zone
    flags: int = 0  # bit n is `Driver.flags[n]`
    # Its place in a cycle of `cycle` records, from 0, which shows how many were lost before it.
    counter: int | None = None
    cycle: int = 0


class Decoder(ABC):
    """Bytes in, records out. How the bytes are split must not matter, and none may raise.

    A decoder may start anywhere in a stream, also in the middle of a record.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self.errors: Counter[str] = Counter()  # by kind, such as "checksum"
        self.faults: dict[str, str] = {}  # what is wrong now: by name, what to do about it
        self.metadata: dict[str, str] = {}  # what the stream says of itself
        self.units: dict[str, str] = {}  # of values that `core.variables` does not name

    @abstractmethod
    def feed(self, data: bytes) -> list[Record]:
        """The records that `data` completes, in order of their `end`."""

    def sent(self, data: bytes) -> None:  # noqa: B027
        """These bytes went to the instrument, so what comes next answers them."""

    def flush(self) -> list[Record]:
        """The stream broke off here: give up the whole records held back and drop the rest.

        More may be fed afterwards, and `Record.end` goes on counting.
        """
        return []

    def context(self) -> bytes:
        """Bytes, such as the last header row, that let a new decoder take over from here.

        Feeding them must give no record.
        """
        return b""


class Dialogue:
    """What is sent to an instrument over one connection. This one only listens."""

    def __init__(self) -> None:
        self.faults: dict[str, str] = {}

    def step(self, now_s: float, received: bytes, records: Sequence[Record]) -> bytes:
        """The bytes to send now. Called on connection, after each read and every 0.1 s."""
        return b""


class Flag(NamedTuple):
    """A named condition in an instrument's diagnostics."""

    name: str
    spoils: tuple[str, ...] = ()  # variables that are kept off the aligned grid while it is set


@dataclass(frozen=True)
class Driver:
    """One kind of instrument. Each callable takes its `[instruments.NAME]` section."""

    decoder: Callable[[Any], Decoder]
    dialogue: Callable[[Any, Decoder], Dialogue] | None = None
    flags: tuple[Flag, ...] = ()  # at most 32
    # "counted": evenly spaced and unstamped. "stamped": it has `clock_ns`. "arrival": neither.
    timing: Literal["counted", "stamped", "arrival"] = "arrival"
    baud: int = 9600  # where the station file gives none
    rate_hz: float = 1.0
    # Figures of its health, by common name, each the name of a value: "signal_strength" (%),
    # "ring_down" (µs), "cavity_pressure" (kPa), "fit_flag", "light_level", "flow_drive" (%).
    health: Mapping[str, str] = field(default_factory=dict)
