"""`[instruments.NAME]`: the keys that every instrument has."""

from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta

from towerd.core.station.mounting import Mounting
from towerd.core.station.section import Mistake, Section, split_address

if TYPE_CHECKING:
    from towerd.core.station.station import Station


class Instrument(Mounting, frozen=True, kw_only=True):
    """Without a `driver` it only describes an instrument whose files another logger wrote."""

    driver: str | None = None
    port: str | None = None  # a serial device, "tcp://host:port", or files to follow
    baud: Annotated[int, Meta(ge=300, le=4_000_000)] | None = None
    rate_hz: Annotated[float, Meta(gt=0, le=200)] | None = None
    delay_s: Annotated[float, Meta(ge=-60, le=60)] = 0.0  # from measuring to sending
    remote: str | None = None  # "host:port" of its driver, if that runs on another host

    @classmethod
    def variant(cls, table: dict[str, Any]) -> type[Section]:
        from towerd.core.station.drivers import settings_for  # they subclass this class

        return settings_for(table["driver"]) if isinstance(table.get("driver"), str) else cls

    def check(self, station: "Station") -> None:
        super().check(station)
        if self.driver and not self.port:
            raise Mistake("port", "is missing", 'Add it, as "/dev/ttyUSB0" or "tcp://host:port".')
        if self.port and not self.driver:
            raise Mistake("driver", "is missing", "`towerd probe` tells which one a port needs.")
        if self.port and self.port.startswith("tcp://"):
            split_address("port", self.port)
        if self.remote:
            split_address("remote", self.remote)
