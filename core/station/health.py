"""`[health]`: how the tower is watched."""

from towerd.core.station.section import Section


class Health(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:9753"
