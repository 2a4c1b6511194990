"""`[profile]`: the concentration profile that gives the storage flux."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, field

from towerd.core.errors import suggestion
from towerd.core.station.section import Mistake, NonNegative, Positive, Section

if TYPE_CHECKING:
    from towerd.core.station.station import Station

PerLevel = NonNegative | tuple[NonNegative, ...]  # one for all levels, or one for each
Names = str | tuple[str, ...]
ProfileVariable = Literal[
    "co2", "h2o", "ch4", "n2o", "co2_dry", "h2o_dry", "ch4_dry", "n2o_dry", "t_air", "p_air"
]


class ProfileFiles(Section, frozen=True, kw_only=True):
    """`[profile.files]`: how another logger wrote the profile."""

    time_column: Names | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    level_column: str = "LEVEL"
    levels: tuple[int, ...] = ()  # what that column holds for each of `heights_m`
    columns: dict[ProfileVariable, Names] = field(default_factory=dict)
    units: dict[ProfileVariable, str] = field(default_factory=dict)
    t_air_heights_m: tuple[NonNegative, ...] = ()  # by default `heights_m`
    p_air_height_m: NonNegative = 0.0


class Profile(Section, frozen=True, kw_only=True):
    """Configurations A, B and C of Montagnani et al. (2018). Lists start at the lowest level."""

    configuration: Literal["separate", "sequential", "mixed"]
    heights_m: tuple[Positive, ...]
    top_m: Positive | None = None  # by default the sonic's height, or else the highest level
    analyser: str | None = None  # sequential and mixed
    analysers: tuple[str, ...] = ()  # separate
    valves: tuple[str, ...] = ()  # sequential
    sampling_s: Annotated[float, Meta(ge=1, le=300)] = 15.0  # at each level, with the purge
    purge_s: Annotated[float, Meta(ge=0, le=300)] = 5.0
    window_s: Annotated[float, Meta(ge=10, le=900)] = 180.0
    delay_s: PerLevel | None = None  # from the intake to the analyser
    flow_lpm: PerLevel | None = None
    tube_length_m: PerLevel = 0.0
    tube_diameter_mm: Positive = 4.0
    buffer_l: PerLevel = 0.0
    files: ProfileFiles = field(default_factory=ProfileFiles)

    def __post_init__(self) -> None:
        if not self.heights_m or any(low >= high for low, high in pairwise(self.heights_m)):
            raise Mistake("heights_m", "does not rise", "List the heights from the lowest up.")
        lists = {key: getattr(self, key) for key in _PER_LEVEL} | {
            "files.levels": self.files.levels
        }
        for key, values in lists.items():
            if isinstance(values, tuple) and len(values) not in (0, len(self.heights_m)):
                problem = f"lists {len(values)}, but there are {len(self.heights_m)} heights"
                raise Mistake(key, problem, "Give one for each, from the lowest up.")
            if key in ("analysers", "valves", "files.levels") and len(set(values)) < len(values):
                raise Mistake(key, "lists one twice", "Give each level its own.")
        for key, configurations in _ONLY_FOR.items():
            if getattr(self, key) and self.configuration not in configurations:
                raise Mistake(key, f"means nothing to a {self.configuration} profile", "Remove it.")
        if self.valves and not self.analyser:
            raise Mistake("analyser", "is missing", "Name the instrument behind the valves.")
        if self.valves and self.purge_s >= self.sampling_s:
            raise Mistake("purge_s", "leaves nothing of sampling_s", "sampling_s includes it.")
        if self.delay_s is None and not all(self.per_level(self.flow_lpm or 0.0)):
            for key in ("tube_length_m", "buffer_l"):
                if getattr(self, key):
                    raise Mistake(key, "gives no delay without a flow", "Add flow_lpm or delay_s.")

    def check(self, station: "Station") -> None:
        for key, names, known in (
            ("analyser", [self.analyser] if self.analyser else [], station.instruments),
            ("analysers", self.analysers, station.instruments),
            ("valves", self.valves, station.valves),
        ):
            for name in names:
                if name not in known:
                    raise Mistake(
                        key, f'names "{name}", which has no table', suggestion(name, known)
                    )

    def per_level(self, given: float | tuple[float, ...]) -> tuple[float, ...]:
        if isinstance(given, tuple):
            return given or (0.0,) * len(self.heights_m)
        return (given,) * len(self.heights_m)

    @property
    def delays_s(self) -> tuple[float, ...]:
        """As given, or else each line's volume over its flow."""
        if self.delay_s is not None or not self.flow_lpm:
            return self.per_level(self.delay_s or 0.0)
        litres_per_m = math.pi * self.tube_diameter_mm**2 / 4000
        lines = map(self.per_level, (self.tube_length_m, self.buffer_l, self.flow_lpm))
        return tuple(
            60 * (length * litres_per_m + buffer) / flow if flow else 0.0
            for length, buffer, flow in zip(*lines, strict=True)
        )


_PER_LEVEL = ("analysers", "valves", "delay_s", "flow_lpm", "tube_length_m", "buffer_l")
_ONLY_FOR = {
    "analyser": ("sequential", "mixed"),
    "analysers": ("separate",),
    "valves": ("sequential",),
}
