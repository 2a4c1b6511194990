"""Recorded series that take the place of the simulated air."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.hil_sim.chance import Series

_SPLINE: dict[str, Any] = {"order": 5, "mode": "mirror"}


class Replay:
    """Evenly spaced values without gaps, by instrument and variable. Gases are `_dry`.

    An instrument on a drifting clock reads between them. Beyond their ends they are mirrored.
    """

    def __init__(
        self, start_ns: int, rate_hz: float, series: Mapping[str, Mapping[str, NDArray[Any]]]
    ) -> None:
        from scipy.ndimage import spline_filter1d  # slow to import, and seldom needed

        self._start_s, self._rate_hz = start_ns / 1e9, rate_hz
        self._splines: dict[str, dict[str, Series]] = {name: {} for name in series}
        for name, variables in series.items():
            for variable, values in variables.items():
                if not np.isfinite(values).all():
                    raise ValueError(f"{variable} of {name} has gaps, which cannot be replayed")
                self._splines[name][variable] = spline_filter1d(values, **_SPLINE)

    def read(self, name: str, time_s: Series) -> dict[str, Series]:
        from scipy.ndimage import map_coordinates

        positions = [(time_s - self._start_s) * self._rate_hz]
        return {
            variable: map_coordinates(spline, positions, prefilter=False, **_SPLINE)
            for variable, spline in self._splines.get(name, {}).items()
        }
