"""`[sim]`: the truth of the simulated tower. Only the simulator reads it."""

from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, field

from towerd.core.errors import suggestion
from towerd.core.station.mounting import GasName
from towerd.core.station.section import Mistake, NonNegative, Positive, Section

if TYPE_CHECKING:
    from towerd.core.station.station import Station

Tilt = Annotated[float, Meta(ge=-45, le=45)]
Ppm = Annotated[float, Meta(ge=-10_000, le=10_000)]


class SimGas(Section, frozen=True, kw_only=True):
    """`[sim.instruments.NAME.gases.GAS]`. Amounts are in the gas's own unit."""

    lag_s: float | None = None
    response_time_s: NonNegative | None = None
    humid_lag_s: NonNegative = 0.0  # added in saturated air, and less by the cube of humidity
    humid_response_s: NonNegative = 0.0
    noise_sd: NonNegative | None = None
    drift_sd: NonNegative = 0.0
    span: Positive = 1.0
    offset: float = 0.0


class SimInstrument(Section, frozen=True, kw_only=True):
    """`[sim.instruments.NAME]`."""

    format: str | None = None
    rate_hz: Annotated[float, Meta(gt=0, le=200)] | None = None  # until it is set up otherwise
    alignment: Literal["spar", "axis"] | None = None
    interleaved: bool | None = None
    clock_ppm: Ppm | None = None
    clock_wander_ppm: Ppm | None = None
    clock_offset_s: float | None = None
    batch_ms: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    path_length_m: NonNegative | None = None
    lag_s: float | None = None
    lag_wander_s: NonNegative = 0.0
    response_time_s: NonNegative | None = None
    gases: dict[GasName, SimGas] = field(default_factory=dict)


class Sim(Section, frozen=True, kw_only=True):
    seed: Annotated[int, Meta(ge=0)] = 0
    pitch_deg: Tilt = 1.5
    roll_deg: Tilt = -1.0
    # Each of these, if given, replaces its daily cycle by a constant.
    wind_speed_m_s: Annotated[float, Meta(ge=0.1, le=40)] | None = None
    wind_direction_deg: float | None = None
    t_air_k: Annotated[float, Meta(ge=220, le=325)] | None = None
    rh_percent: Annotated[float, Meta(ge=1, le=100)] | None = None
    h_w_m2: float | None = None
    le_w_m2: float | None = None
    fc_umol_m2_s: float | None = None
    fch4_nmol_m2_s: float | None = None
    fn2o_nmol_m2_s: float | None = None
    instruments: dict[str, SimInstrument] = field(default_factory=dict)

    def check(self, station: "Station") -> None:
        for name in self.instruments:
            if name not in station.instruments:
                fix = suggestion(name, station.instruments)
                raise Mistake(f"instruments.{name}", "is not an instrument of this station", fix)
