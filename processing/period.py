"""One averaging period in memory, as every reader hands it to the flux chain."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.periods import SECOND_NS

Values = NDArray[np.float64]


class OwnSamples(NamedTuple):
    """An analyser's gases as it measured them, before they were put on the grid."""

    time: NDArray[np.int64]
    values: dict[str, Values]


@dataclass(kw_only=True)
class Period:
    """Series on one even grid, in the names and units of `core.variables`, NaN where missing.

    Each array on the grid has `margin` samples before the period and as many after it.
    No lag is removed. The chain never changes the arrays.
    """

    start_ns: int
    end_ns: int
    rate_hz: float
    series: dict[str, dict[str, NDArray[Any]]]  # by instrument, then variable
    margin: int = 0
    data_flags: dict[str, NDArray[np.uint8]] = field(default_factory=dict)  # by instrument
    valves: dict[str, NDArray[np.int8]] = field(default_factory=dict)
    own_samples: dict[str, OwnSamples] = field(default_factory=dict)  # if they are not the grid's
    gas_rates_hz: dict[str, float] = field(default_factory=dict)  # how often each gives new values
    faults: dict[str, float] = field(default_factory=dict)  # share that diagnostics rejected
    alignment: str | None = None  # "axis" or "spar", if the sonic said so
    inputs: tuple[str, ...] = ()  # the names of the files

    @property
    def duration_s(self) -> float:
        return (self.end_ns - self.start_ns) / SECOND_NS

    @property
    def samples(self) -> int:
        return round(self.duration_s * self.rate_hz)

    @property
    def inside(self) -> slice:
        """The period itself, without the margins."""
        return slice(self.margin, self.margin + self.samples)
