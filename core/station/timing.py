"""`[time]`: how the host clock is checked."""

from towerd.core.station.section import Section


class Time(Section, frozen=True, kw_only=True):
    ntp_servers: tuple[str, ...] = ()
