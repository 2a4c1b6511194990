"""What a method may know besides the flux itself. None of it derives from that flux."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from towerd.processing.post.record import Grid, Rows, Series

METEO_LIMITS = {"SW_IN": 50.0, "VPD": 5.0, "TA": 2.5}  # Reichstein et al. 2005

Conditions = Mapping[str, tuple[Series, float]]  # a driver as measured, and how far it may differ


def _no_rows() -> Rows:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Context:
    name: str
    grid: Grid
    drivers: Mapping[str, Series] = field(default_factory=dict)  # without gaps
    similar: Conditions = field(default_factory=dict)  # the most telling first
    events: Rows = field(default_factory=_no_rows)  # the first row after each management event
    disturbances: Rows = field(default_factory=_no_rows)  # those that change the vegetation
    event_days: float = 14.0
    window_days: float | None = None  # to each side
    seed: int = 0

    def half_window(self, usual_days: float) -> int:
        return round((self.window_days or usual_days) * self.grid.per_day)

    def stretches(self, borders: Rows) -> list[slice]:
        """The record, cut at these rows."""
        edges = np.unique(np.clip([0, *borders, self.grid.size], 0, self.grid.size)).tolist()
        return list(map(slice, edges[:-1], edges[1:]))
