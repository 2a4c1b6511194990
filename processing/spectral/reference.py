"""Sonic temperature as the reference against which a gas's damping is measured."""

import math

import numpy as np

from towerd.processing.instruments import model_of
from towerd.processing.raw.clean import instrument_of
from towerd.processing.spectral.analytic import scalar_path
from towerd.processing.statistics import Array, Statistics

_CALM_M_S = 0.5


def undamped(power: Array, statistics: Statistics) -> Array:
    """Sonic temperature is averaged along a path, which would hide some of a gas's damping."""
    sonic = model_of(instrument_of(statistics.station, statistics.wind.instrument), is_sonic=True)
    speed = max(math.hypot(*statistics.wind.mean), _CALM_M_S)
    return power / scalar_path(np.nan_to_num(statistics.frequencies_hz) * sonic.path_m / speed)
