"""`[processing.trace]`: the treatment of gases whose fluxes lie near the detection limit."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from towerd.core.station.section import Mistake, NonNegative, Section

Multiplier = Annotated[float, Meta(ge=0.3, le=3)]
ResponseSource = Literal["power-spectra", "cospectra", "proxy", "reference-gas"]


class Trace(Section, frozen=True, kw_only=True):
    gases: tuple[Literal["ch4", "n2o", "co", "nh3", "co2"], ...] = ("ch4", "n2o", "co", "nh3")
    lag: Literal["ringo", "nemitz", "maximisation"] | None = None
    bootstrap: bool = False
    response: tuple[ResponseSource, ...] = ("power-spectra", "proxy", "reference-gas")
    lowest_frequency_hz: Annotated[float, Meta(ge=0, le=0.002)] = 0.0
    stationarity: Literal["by-size", "co2"] = "by-size"
    response_uncertainty_s: NonNegative = 0.03
    separation_uncertainty_m: NonNegative = 0.03

    def __post_init__(self) -> None:
        if self.bootstrap and self.lag in ("nemitz", "maximisation"):
            fix = 'Remove it, or set lag = "ringo".'
            raise Mistake("bootstrap", f'has no use with lag = "{self.lag}"', fix)


class Spectroscopy(Section, frozen=True, kw_only=True):
    """`[instruments.NAME.spectroscopy]`: an LI-7700's multipliers, or its maker's table."""

    a: Multiplier | None = None
    b: Multiplier | None = None
    c: Multiplier | None = None
    table: Path | None = None

    def __post_init__(self) -> None:
        for key in "abc":
            if (getattr(self, key) is None) == (self.table is None):
                problem = "contradicts table" if self.table else "is missing"
                raise Mistake(key, problem, "Give either all of a, b and c, or a table.")
