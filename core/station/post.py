"""`[post]`: from half-hourly fluxes to budgets."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from towerd.core.station.section import Mistake, NonNegative, Positive, Section

FluxName = Literal["NEE", "FCH4", "FN2O", "H", "LE"]
Method = Literal[
    "auto",
    "blend",
    "forest",
    "network",
    "mds",
    "lookup",
    "diurnal",
    "linear",
    "running-mean",
    "running-median",
    "nemitz",
]


class Ustar(Section, frozen=True, kw_only=True):
    """`[post.ustar]`: the filter for weak turbulence."""

    method: Literal["moving-point", "change-point", "both", "off"] = "moving-point"
    threshold_m_s: Annotated[float, Meta(ge=0, le=2)] | None = None  # instead of an estimate
    by: Literal["year", "season"] = "year"
    bootstrap_samples: Annotated[int, Meta(ge=0, le=2000)] = 100
    daytime: bool = True  # filter by day too
    drop_next: bool | None = None  # by default for CH4 and N2O without a storage flux

    def __post_init__(self) -> None:
        if self.method == "off" and self.threshold_m_s is not None:
            raise Mistake("threshold_m_s", 'contradicts method = "off"', "Remove one of them.")
        if 0 < self.bootstrap_samples < 20:
            raise Mistake(
                "bootstrap_samples", "is too few for percentiles", "Use 0, or 20 or more."
            )


class Flux(Section, frozen=True, kw_only=True):
    """`[post.fluxes.NAME]`. What is left out has a default that suits the gas."""

    method: Method | None = None
    candidates: tuple[Method, ...] | None = None  # the methods that are scored
    drivers: tuple[str, ...] | None = None  # of the forest and the network
    similar: dict[str, Positive] | None = None  # for MDS: how far each driver may differ
    window_days: Annotated[float, Meta(ge=0.5, le=120)] | None = None
    max_flag: Annotated[int, Meta(ge=0, le=9)] = 1
    spike_z: NonNegative | None = None  # 0 switches the test off
    ustar_filter: bool | None = None
    add_storage: bool | None = None  # by default for NEE, and for other gases from a profile
    reach_days: Annotated[float, Meta(gt=0, le=366)] = 30.0  # from the nearest measurement

    def __post_init__(self) -> None:
        if self.candidates is not None and "auto" in self.candidates:
            raise Mistake("candidates", 'lists "auto"', "It chooses among the candidates.")
        if self.candidates == () and self.method == "auto":
            raise Mistake("candidates", 'is empty, so "auto" has no choice', "List some.")
        if self.similar == {}:
            raise Mistake("similar", "is empty", "Name drivers, as { TS = 1.4, SWC = 1.6 }.")


class Column(Section, frozen=True, kw_only=True):
    column: str
    unit: str | None = None


class Event(Section, frozen=True, kw_only=True):
    """`[[post.management]]`, on the site's standard time."""

    date: datetime
    event: str


class Footprint(Section, frozen=True, kw_only=True):
    """`[post.footprint]`. Its first two keys also apply to the rows of `fluxes.csv`."""

    field: Path | None = None  # GeoJSON
    boundary_layer_m: Annotated[float, Meta(gt=10, le=5000)] | None = None
    height_m: Positive | None = None  # by default the sonic's
    min_field_share: Annotated[float, Meta(ge=0, le=1)] = 0.0


class Post(Section, frozen=True, kw_only=True):
    meteo: tuple[Path, ...] = ()
    management: tuple[Event, ...] = ()
    management_file: Path | None = None
    event_days: Annotated[float, Meta(gt=0, le=120)] = 14.0  # the phase that an event starts
    columns: dict[str, str | Column] = field(default_factory=dict)
    time_column: str | tuple[str, ...] | None = None
    time_marks: Literal["start", "middle", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    missing: tuple[float | str, ...] = ()
    ustar: Ustar = field(default_factory=Ustar)
    fluxes: dict[FluxName, Flux] = field(default_factory=dict)
    partitioning: tuple[Literal["night", "day"], ...] = ("night", "day")
    footprint: Footprint = field(default_factory=Footprint)
    gwp_ch4: Positive = 28.0  # over 100 years (IPCC AR5)
    gwp_n2o: Positive = 265.0
    seed: Annotated[int, Meta(ge=0, lt=2**31)] = 0
