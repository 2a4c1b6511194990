"""`[profile]`: the concentration profile that gives the storage flux."""

from towerd.core.station.section import Section


class Profile(Section, frozen=True, kw_only=True):
    pass
