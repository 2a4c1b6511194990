"""`[files]`: the layout of raw files that other loggers wrote."""

from towerd.core.station.section import Section


class Files(Section, frozen=True, kw_only=True):
    pass
