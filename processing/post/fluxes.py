"""The fluxes that are filled and summed, and what suits each."""

from typing import NamedTuple

from towerd.core.station.post import Flux, Post
from towerd.processing.post.reading import quantities as q

_C, _CO2, _CH4, _N2, _N2O = 12.011, 44.009, 16.043, 28.013, 44.013  # g/mol


class Kind(NamedTuple):
    name: str
    turbulent: str
    storage: str
    quantity: q.Quantity
    unit: str
    budget_unit: str
    per_second: float  # the budget that a unit of flux adds
    gas_g_m2: float = 0.0  # the mass of gas in a unit of budget
    largest_step: float = float("inf")  # beside a gap, for the spike test
    icos_limit: float | None = None  # a year's budget that makes measuring mandatory

    @property
    def episodic(self) -> bool:
        """Bursts are real in such a flux, and light and temperature explain little of it."""
        return self.name in ("FCH4", "FN2O")

    def settings(self, post: Post) -> Flux:
        return next((flux for name, flux in post.fluxes.items() if name == self.name), Flux())

    def co2_equivalent(self, post: Post) -> float:
        """The g CO2 per m² in a unit of budget."""
        return self.gas_g_m2 * {"FCH4": post.gwp_ch4, "FN2O": post.gwp_n2o}.get(self.name, 1.0)


_MICRO, _NANO = "µmol m-2 s-1", "nmol m-2 s-1"

NEE = Kind("NEE", "FC", "SC", q.CO2_FLUX, _MICRO, "g C m-2", _C * 1e-6, _CO2 / _C, 6)
KINDS = (
    NEE,
    Kind(
        "FCH4", "FCH4", "SCH4", q.CH4_FLUX, _NANO, "g C m-2", _C * 1e-9, _CH4 / _C, icos_limit=2.5
    ),
    Kind(
        "FN2O",
        "FN2O",
        "SN2O",
        q.N2O_FLUX,
        _NANO,
        "kg N ha-1",
        _N2 * 1e-8,
        0.1 * _N2O / _N2,
        icos_limit=0.5,
    ),
    Kind("H", "H", "", q.HEAT_FLUX, "W m-2", "MJ m-2", 1e-6, largest_step=100),
    Kind("LE", "LE", "", q.HEAT_FLUX, "W m-2", "MJ m-2", 1e-6, largest_step=100),
)
