"""What every section of the station file is made of."""

from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec import Meta

if TYPE_CHECKING:
    from towerd.core.station.station import Station

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]


class Mistake(Exception):
    """A wrong key. `key` is relative to the section that raises it; the loader adds the rest."""

    def __init__(self, key: str, problem: str, fix: str = "") -> None:
        super().__init__(key, problem, fix)
        self.key, self.problem, self.fix = key, problem, fix

    def within(self, parent: str) -> "Mistake":
        return Mistake(".".join(filter(None, [parent, self.key])), self.problem, self.fix)

    def __str__(self) -> str:
        return f"{self.key} {self.problem}. {self.fix}".strip()


class Section(msgspec.Struct, frozen=True, kw_only=True):
    """A table of the station file. Its fields are the keys; `Path` fields start at its folder.

    Rules between a section's own keys go in `__post_init__`, and rules that involve other
    sections in `check`. Both raise `Mistake`.
    """

    @classmethod
    def variant(cls, table: dict[str, Any]) -> type["Section"]:
        """The subclass that reads `table`, where a key such as `driver` decides the others."""
        return cls

    def check(self, station: "Station") -> None:
        """Raise `Mistake` if this section contradicts the rest of the station."""


def split_address(key: str, address: str) -> tuple[str, int]:
    """Host and port of "host:port" or "tcp://host:port"."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise Mistake(key, f'is "{address}", which is not a host and a port', "Write HOST:PORT.")
    return host.strip("[]"), int(port)
