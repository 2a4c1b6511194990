"""`[valves.NAME]`: a relay and the gas that it lets in."""

from towerd.core.station.section import Section


class Valve(Section, frozen=True, kw_only=True):
    driver: str
    port: str
    channel: int = 1
