"""`[processing]`: how fluxes are computed. The defaults are those of ICOS."""

from typing import Annotated, Literal

from msgspec import Meta, field

from towerd.core.station.mounting import Despiking, Detrending, Limits, check_limits
from towerd.core.station.section import Mistake, Positive, Section
from towerd.core.station.trace import Trace

Bearing = Annotated[float, Meta(ge=0, le=360)]


class Plane(Section, frozen=True, kw_only=True):
    """Mean w = b0 + b1 u + b2 v in the sonic's frame, for wind from a sector of true bearings."""

    from_deg: Bearing = 0.0
    to_deg: Bearing = 360.0
    b0: float = 0.0
    b1: Annotated[float, Meta(ge=-1, le=1)]
    b2: Annotated[float, Meta(ge=-1, le=1)]


class Processing(Section, frozen=True, kw_only=True):
    screening: Literal["remove", "flag"] = "remove"
    despiking: Despiking = "mad"  # of wind, temperature, CO2 and H2O
    wind_limit_m_s: Positive = 30.0
    w_limit_m_s: Positive = 10.0
    t_sonic_limits_k: Limits = (248.15, 323.15)
    distorted_sectors_deg: tuple[tuple[Bearing, Bearing], ...] | None = None
    rotation: Literal["planar-fit", "double"] = "planar-fit"
    planar_fit_sectors: Annotated[int, Meta(ge=1, le=36)] = 8
    planes: tuple[Plane, ...] = ()
    lag: Literal["optimisation", "maximisation"] = "optimisation"
    across_edges: bool = True
    detrending: Detrending = "block"
    running_mean_s: Annotated[float, Meta(ge=10, le=3600)] = 120.0
    high_pass: bool = True
    low_pass: Literal["in-situ", "analytic", "none"] = "in-situ"
    error_window_s: Annotated[float, Meta(ge=1, le=300)] = 200.0
    learning_days: Annotated[float, Meta(gt=0, le=180)] | None = None
    trace: Trace = field(default_factory=Trace)

    def __post_init__(self) -> None:
        check_limits("t_sonic_limits_k", self.t_sonic_limits_k)
        if self.planes and self.rotation == "double":
            raise Mistake("planes", 'have no use with rotation = "double"', "Remove one of them.")
