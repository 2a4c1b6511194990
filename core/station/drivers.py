"""The keys that each driver adds to `[instruments.NAME]`."""

from typing import Any, Literal

from msgspec import field

from towerd.core.errors import suggestion
from towerd.core.station.instrument import Instrument
from towerd.core.station.section import Mistake

ENTRY_POINT_GROUP = "towerd.drivers"


class GillHs(Instrument, frozen=True, kw_only=True):
    configure: bool = False


class GillWindMaster(Instrument, frozen=True, kw_only=True):
    pass


class Li7200(Instrument, frozen=True, kw_only=True):
    configure: bool = False


class Li7700(Instrument, frozen=True, kw_only=True):
    pass


class Aerodyne(Instrument, frozen=True, kw_only=True):
    species: tuple[str, ...] = ()  # variable names in slot order, such as "n2o_dry"


class Lgr(Instrument, frozen=True, kw_only=True):
    columns: tuple[str, ...] = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None


class Picarro(Instrument, frozen=True, kw_only=True):
    columns: tuple[str, ...] = ()


class TsiFlow(Instrument, frozen=True, kw_only=True):
    pass


class Toa5(Instrument, frozen=True, kw_only=True):
    pass


class Modbus(Instrument, frozen=True, kw_only=True):
    pass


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
