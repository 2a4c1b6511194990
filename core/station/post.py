"""`[post]`: from half-hourly fluxes to budgets."""

from towerd.core.station.section import Section


class Post(Section, frozen=True, kw_only=True):
    pass
