"""The whole station file."""

from pathlib import Path
from typing import Annotated, NamedTuple

from msgspec import Meta, field

from towerd.core.layout import Layout
from towerd.core.station.data import Data
from towerd.core.station.files import Files
from towerd.core.station.health import Health
from towerd.core.station.instrument import Instrument
from towerd.core.station.post import Post
from towerd.core.station.processing import Processing
from towerd.core.station.profile import Profile
from towerd.core.station.section import Mistake, Section
from towerd.core.station.sim import Sim
from towerd.core.station.site import Site
from towerd.core.station.timing import Time
from towerd.core.station.valves import Valve

# Names become folders, HDF5 groups, metric labels and column suffixes.
Name = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}\Z",
        description="a name of up to 32 letters, digits, - and _ that starts with a letter",
    ),
]


class Setup(Section, frozen=True, kw_only=True):
    """The sections that a user writes."""

    site: Site
    data: Data = field(default_factory=Data)
    health: Health = field(default_factory=Health)
    time: Time = field(default_factory=Time)
    instruments: dict[Name, Instrument] = field(default_factory=dict)
    valves: dict[Name, Valve] = field(default_factory=dict)
    profile: Profile | None = None
    files: Files = field(default_factory=Files)
    processing: Processing = field(default_factory=Processing)
    post: Post = field(default_factory=Post)
    sim: Sim = field(default_factory=Sim)

    def __post_init__(self) -> None:
        # Valves may share a relay board, and Modbus instruments a gateway on the network.
        users = {valve.port: f"valves.{name}" for name, valve in self.valves.items()}
        for name, instrument in self.instruments.items():
            port = instrument.port
            if port is None or instrument.remote:
                continue
            if port in users and not (instrument.driver == "modbus" and port.startswith("tcp:")):
                raise Mistake(
                    f"instruments.{name}.port",
                    f"is {port}, which {users[port]} uses too",
                    "Give each device its own port.",
                )
            users[port] = f"instruments.{name}"


class Change(NamedTuple):
    """One `[[changes]]` entry: from `start_ns` on, the set-up is `station`."""

    start_ns: int
    note: str
    keys: tuple[str, ...]  # dotted, as "instruments.sonic.height_m"
    station: "Station"


class Station(Setup, frozen=True, kw_only=True):
    """A validated station file. Its sections hold the set-up before any dated change."""

    path: Path
    text: str
    changes: tuple[Change, ...] = ()

    @property
    def layout(self) -> Layout:
        return Layout(self.path.parent / self.data.dir, self.site.id)

    def at(self, time_ns: int) -> "Station":
        """The set-up in force at a time."""
        in_force = [change.station for change in self.changes if change.start_ns <= time_ns]
        return in_force[-1] if in_force else self

    def port_path(self, port: str) -> str:
        """A `port` as it is opened: a relative path starts at the station file's folder."""
        return port if "://" in port else str(self.path.parent / port)
