"""The keys of `[instruments.NAME]` that say where it is mounted and how air reaches it."""

from typing import Annotated, Literal

from msgspec import Meta, field

from towerd.core.station.section import NonNegative, Positive, Section

GasName = Literal["co2", "h2o", "ch4", "n2o", "co", "nh3"]


class Inlet(Section, frozen=True, kw_only=True):
    """`[instruments.NAME.inlet]`: the tube and cell of a closed-path analyser."""

    tube_length_m: Positive | None = None
    tube_diameter_mm: Positive | None = None
    flow_lpm: Positive | None = None
    flow_meter: str | None = None  # the instrument that measures this inlet's flow
    cell_volume_ml: Positive | None = None
    cell_pressure_kpa: Positive | None = None


class Gas(Section, frozen=True, kw_only=True):
    """`[instruments.NAME.gases.GAS]`: what is known of one gas of one analyser."""

    lag_s: float | None = None  # positive when the gas arrives later than the wind
    lag_min_s: float | None = None
    lag_max_s: float | None = None
    noise_sd: NonNegative | None = None  # of one sample, in the gas's unit


class Mounting(Section, frozen=True, kw_only=True):
    model: str | None = None  # such as "hs-50" or "csat3", for path length and response time
    height_m: Positive | None = None
    north_offset_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    separation_north_m: float = 0.0
    separation_east_m: float = 0.0
    separation_up_m: float = 0.0
    response_time_s: NonNegative | None = None
    inlet: Inlet = field(default_factory=Inlet)
    gases: dict[GasName, Gas] = field(default_factory=dict)
