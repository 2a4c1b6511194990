"""`[sim]`: the truth of the simulated tower. Only the simulator reads it."""

from towerd.core.station.section import Section


class Sim(Section, frozen=True, kw_only=True):
    pass
