"""The keys that each driver adds to `[instruments.NAME]`."""

from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, field

from towerd.core.errors import suggestion
from towerd.core.station.instrument import Instrument
from towerd.core.station.section import Mistake, Positive, Section
from towerd.core.station.units import conversion, known_units
from towerd.core.variables import VARIABLES

if TYPE_CHECKING:
    from towerd.core.station.station import Station

ENTRY_POINT_GROUP = "towerd.drivers"

_FILE_ENDINGS = (".csv", ".dat", ".data", ".status", ".stc", ".str", ".txt", ".zip")
_PICARRO_COMMAND_PORT = ":51020"

DateOrder = Literal["dmy", "mdy", "ymd"]
UnitId = Annotated[int, Meta(ge=0, le=255)]
ValueName = Annotated[
    str,
    Meta(
        pattern=r"^[a-z][a-z0-9_]{0,63}\Z",
        description="a name of lower-case letters, digits and _ that starts with a letter",
    ),
]


def follows_files(port: str) -> bool:
    """Whether `port` names growing files. Told from the text, as a device may be unplugged."""
    if port.startswith(("tcp://", "/dev/")):
        return False
    return "*" in port or "?" in port or PurePath(port).suffix.lower() in _FILE_ENDINGS


def _require_link(instrument: Instrument) -> None:
    if instrument.port and follows_files(instrument.port):
        raise Mistake(
            "port",
            f"names files, but {instrument.driver} needs a live link here",
            'Give a serial device or "tcp://host:port".',
        )


def _require_distinct(key: str, names: tuple[str, ...]) -> None:
    given = [name.lower() for name in names if name]
    if twice := [name for name in given if given.count(name) > 1]:
        fix = f'Call the second "{twice[0]}_2", or "" to leave it unnamed.'
        raise Mistake(key, f'lists "{twice[0]}" twice', fix)


def _require_unit(key: str, unit: str, variable: str) -> None:
    if variable in VARIABLES and conversion(unit, variable) is None:
        fix = f"Choose from: {', '.join(known_units(variable))}."
        raise Mistake(key, f'is "{unit}", which is no unit of {variable}', fix)


class GillHs(Instrument, frozen=True, kw_only=True):
    configure: bool = False

    def check(self, station: "Station") -> None:
        super().check(station)
        _require_link(self)
        if self.configure and self.rate_hz:
            averaged = 100 / self.rate_hz
            if abs(averaged - round(averaged)) > 1e-3 * averaged or not 1 <= averaged <= 250:
                problem = f"is {self.rate_hz:g}, which this sonic cannot be set to"
                raise Mistake("rate_hz", problem, "Use 100 divided by a whole number, such as 20.")


class GillWindMaster(Instrument, frozen=True, kw_only=True):
    firmware: str | None = None

    def check(self, station: "Station") -> None:
        super().check(station)
        _require_link(self)


class Li7200(Instrument, frozen=True, kw_only=True):
    configure: bool = False
    columns: tuple[str, ...] = ()  # the labels, such as "CO2MFd", of output that has none

    def check(self, station: "Station") -> None:
        super().check(station)
        _require_distinct("columns", self.columns)
        if self.configure:
            _require_link(self)


class Li7700(Instrument, frozen=True, kw_only=True):
    columns: tuple[str, ...] = ()  # as in its DATAH row, for a stream that has none

    def __post_init__(self) -> None:
        _require_distinct("columns", self.columns)


class Aerodyne(Instrument, frozen=True, kw_only=True):
    species: tuple[str, ...] = ()  # variable names in slot order, such as "n2o_dry"

    def __post_init__(self) -> None:
        _require_distinct("species", self.species)


class Lgr(Instrument, frozen=True, kw_only=True):
    columns: tuple[str, ...] = ()  # as in its files' header, for a stream of unknown layout
    date_order: DateOrder | None = None
    clean_ring_down_us: tuple[Positive, ...] = ()  # of each laser, with clean mirrors

    def __post_init__(self) -> None:
        _require_distinct("columns", self.columns)


class Picarro(Instrument, frozen=True, kw_only=True):
    columns: tuple[str, ...] = ()  # as in its DataLog's header, for what follows the time
    interface: Literal["stream", "command"] | None = None

    @property
    def polled(self) -> bool:
        """Whether its buffer is fetched through the command interface."""
        if self.interface is None:
            return (self.port or "").endswith(_PICARRO_COMMAND_PORT)
        return self.interface == "command"

    def check(self, station: "Station") -> None:
        super().check(station)
        _require_distinct("columns", self.columns)
        if self.polled:
            _require_link(self)


class TsiFlow(Instrument, frozen=True, kw_only=True):
    def check(self, station: "Station") -> None:
        super().check(station)
        _require_link(self)


class Toa5(Instrument, frozen=True, kw_only=True):
    variables: dict[ValueName, str] = field(default_factory=dict)  # the column of each
    units: dict[ValueName, str] = field(default_factory=dict)  # where the file's will not do

    def __post_init__(self) -> None:
        for name, unit in self.units.items():
            if name not in self.variables:
                fix = suggestion(name, self.variables)
                raise Mistake(f"units.{name}", "is not among its variables", fix)
            _require_unit(f"units.{name}", unit, name)


class Register(Section, frozen=True, kw_only=True):
    """`[instruments.NAME.registers.VARIABLE]`: the value is `scale * content + offset`."""

    address: Annotated[int, Meta(ge=0, le=65535)]  # from 0, as on the wire
    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    unit_id: UnitId | None = None  # of another device on the same bus

    @property
    def words(self) -> int:
        return 2 if self.type.endswith("32") else 1

    def __post_init__(self) -> None:
        if self.address + self.words > 65536:
            raise Mistake("address", f"leaves no room for a {self.type}", "Use 65534 at most.")


class Modbus(Instrument, frozen=True, kw_only=True):
    registers: dict[ValueName, Register] = field(default_factory=dict)
    unit_id: UnitId = 1
    framing: Literal["rtu", "tcp"] | None = None  # by default, whichever suits the port
    parity: Literal["none", "even", "odd"] = "none"

    @property
    def rtu(self) -> bool:
        if self.framing is None:
            return not (self.port or "").startswith("tcp://")
        return self.framing == "rtu"

    def check(self, station: "Station") -> None:
        super().check(station)
        _require_link(self)
        if not self.registers:
            example = 't_air = { address = 0, scale = 0.1, unit = "degC" }'
            raise Mistake("registers", "is missing", f"Add a table with lines like {example}.")
        for name, register in self.registers.items():
            key = f"registers.{name}.unit"
            if register.unit is not None:
                _require_unit(key, register.unit, name)
            elif name in VARIABLES:
                raise Mistake(key, "is missing", f"Choose from: {', '.join(known_units(name))}.")


class ThirdParty(Instrument, frozen=True, kw_only=True):
    options: dict[str, Any] = field(default_factory=dict)


SETTINGS: dict[str, type[Instrument]] = {
    "gill-hs": GillHs,
    "gill-windmaster": GillWindMaster,
    "li7200": Li7200,
    "li7700": Li7700,
    "aerodyne": Aerodyne,
    "lgr": Lgr,
    "picarro": Picarro,
    "tsi-flow": TsiFlow,
    "toa5": Toa5,
    "modbus": Modbus,
}


def settings_for(driver: str) -> type[Instrument]:
    if driver in SETTINGS:
        return SETTINGS[driver]
    from importlib.metadata import entry_points  # slow, and seldom needed

    installed = entry_points(group=ENTRY_POINT_GROUP).names
    if driver in installed:
        return ThirdParty
    fix = suggestion(driver, [*SETTINGS, *installed])
    raise Mistake("driver", f'is "{driver}", which is not a known driver', fix)
