"""`[processing]`: how fluxes are computed."""

from towerd.core.station.section import Section


class Processing(Section, frozen=True, kw_only=True):
    pass
