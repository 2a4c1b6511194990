"""Series on an even grid of periods, and what is said about them on the way."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.periods import DAY_NS, SECOND_NS

Series = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]


class Grid(NamedTuple):
    """Times are on the site's standard time. A period belongs to the day that holds its middle."""

    first_end_ns: int
    step_ns: int
    size: int

    @property
    def per_day(self) -> int:
        return DAY_NS // self.step_ns

    @property
    def step_s(self) -> float:
        return self.step_ns / SECOND_NS

    @property
    def end_ns(self) -> Rows:
        return self.first_end_ns + self.step_ns * np.arange(self.size)

    @property
    def middle_ns(self) -> Rows:
        return self.end_ns - self.step_ns // 2

    @property
    def slots(self) -> Rows:
        """Each period's position within its day."""
        return self.middle_ns % DAY_NS // self.step_ns

    def dates(self, unit: str) -> NDArray[np.datetime64]:
        """Each period's day (D), month (M) or year (Y)."""
        return self.middle_ns.astype("M8[ns]").astype(f"M8[{unit}]")

    def blank(self) -> Series:
        return np.full(self.size, np.nan)


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)  # the user should act on these
    choices: list[str] = field(default_factory=list)


def runs(mask: Mask) -> tuple[Rows, Rows]:
    """The start and the length of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def gap_lengths(values: Series) -> Rows:
    """For each row the length of the gap that it is in; 0 where there is a value."""
    missing = np.isnan(values)
    lengths = runs(missing)[1]
    by_row = np.zeros(len(values), np.int64)
    by_row[missing] = np.repeat(lengths, lengths)
    return by_row


def distance_to_value(values: Series) -> Series:
    """In rows, to the nearest one that has a value."""
    rows = np.arange(len(values))
    known = np.concatenate([[-np.inf], rows[np.isfinite(values)], [np.inf]])
    after = np.searchsorted(known, rows)
    return np.asarray(np.minimum(known[after] - rows, rows - known[after - 1]))


def interpolated(values: Series) -> Series:
    """Straight lines across the gaps; the first and last values are held."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values
