"""The keys of `[instruments.NAME]` that say where it is mounted and how air reaches it."""

import re
from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, field

from towerd.core.station.section import Mistake, NonNegative, Positive, Section
from towerd.core.station.trace import Spectroscopy

GasName = Literal["co2", "h2o", "ch4", "n2o", "co", "nh3"]
Despiking = Literal["mad", "median-qn", "none"]
Detrending = Literal["block", "linear", "running-mean"]
Limits = tuple[float, float]
Lag = Annotated[float, Meta(ge=-120, le=120)]


def reads_w_low(firmware: str | None) -> bool:
    """A WindMaster's 2329 below version 700."""
    return bool(re.match(r"2329\D[0-6]\d\d", firmware or ""))


def check_limits(key: str, limits: Limits | None) -> None:
    if limits and limits[0] >= limits[1]:
        raise Mistake(key, "has no room between its two values", "Give the lower limit first.")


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

    lag_s: Lag | None = None  # positive when the gas arrives later than the wind
    lag_min_s: Lag | None = None
    lag_max_s: Lag | None = None
    noise_sd: NonNegative | None = None  # of one sample, in the gas's unit
    limits: Limits | None = None  # dry mole fractions
    despiking: Despiking | None = None
    detrending: Detrending | None = None

    def __post_init__(self) -> None:
        check_limits("limits", self.limits)
        lags = [lag for lag in (self.lag_min_s, self.lag_s, self.lag_max_s) if lag is not None]
        if lags != sorted(lags):
            key = "lag_max_s" if self.lag_s is None else "lag_s"
            raise Mistake(key, "does not fit its window", "Keep lag_min_s ≤ lag_s ≤ lag_max_s.")


class FieldCheck(Section, frozen=True, kw_only=True):
    """What the analyser read on a standard, before it was zeroed again. Dry mole fractions."""

    date: datetime
    reading: float
    standard: NonNegative = 0.0


class Drift(Section, frozen=True, kw_only=True):
    """`[instruments.NAME.drift.GAS]`: an LI-7200's factory polynomial and its field checks."""

    polynomial: tuple[float, ...]  # from the first power up
    checks: tuple[FieldCheck, ...]

    def __post_init__(self) -> None:
        if not self.polynomial or self.polynomial[0] <= 0:
            fix = "List the calibration sheet's A, B, C and so on."
            raise Mistake("polynomial", "must begin with a positive number", fix)
        if len(self.checks) < 2:
            raise Mistake("checks", "needs two entries", "Begin with the installation's check.")


class Mounting(Section, frozen=True, kw_only=True):
    model: str | None = None  # such as "hs-50" or "csat3", for path length and response time
    height_m: Positive | None = None
    path_length_m: Positive | None = None
    alignment: Literal["spar", "axis"] | None = None  # of a Gill sonic that does not tell
    w_boost: bool = False  # for a WindMaster whose firmware reads w too low
    north_offset_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    separation_north_m: float = 0.0
    separation_east_m: float = 0.0
    separation_up_m: float = 0.0
    response_time_s: NonNegative | None = None
    inlet: Inlet = field(default_factory=Inlet)
    gases: dict[GasName, Gas] = field(default_factory=dict)
    drift: dict[Literal["co2", "h2o"], Drift] = field(default_factory=dict)
    spectroscopy: Spectroscopy | None = None
