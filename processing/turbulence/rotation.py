"""From the sonic's frame to the wind's (Sabbatini et al. 2018, step 3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.station.instrument import Instrument
from towerd.processing.instruments import family

Array = NDArray[Any]


def bearing_of_u(sonic: Instrument, reported_alignment: str | None) -> float:
    """Where the sonic's +u points, in degrees from true north."""
    if family(sonic) == "csat3":  # it is aimed into the wind, and +u points back along its boom
        return sonic.north_offset_deg + 180
    return sonic.north_offset_deg - 30 * ((reported_alignment or sonic.alignment) == "axis")


def direction_deg(u: Any, v: Any, bearing_deg: float) -> Any:
    """Where the wind comes from."""
    return within_circle(180 + bearing_deg - np.arctan2(v, u) * (180 / math.pi))


def within_circle(degrees: Any) -> Any:
    """As `% 360`, which is ten times slower on arrays."""
    return degrees - 360 * np.floor(degrees / 360)


def double_rotation(mean: Array) -> Array:
    """The matrix that makes the mean v and w zero. Its rows are the new axes."""
    yaw, pitch = math.atan2(mean[1], mean[0]), math.atan2(mean[2], math.hypot(mean[0], mean[1]))
    tilt = -math.sin(pitch)
    return _frame(np.array([tilt * math.cos(yaw), tilt * math.sin(yaw), math.cos(pitch)]), mean)


def planar_rotation(mean: Array, b1: float, b2: float) -> Array:
    """z is normal to the plane of eq. 3, and x is the mean wind's projection on it."""
    return _frame(np.array([-b1, -b2, 1.0]) / math.hypot(b1, b2, 1.0), mean)


def _frame(up: Array, mean: Array) -> Array:
    along = mean - (mean @ up) * up
    if not along.any():  # a dead calm has no direction
        along = np.array([up[2], 0.0, -up[0]])
    x, y, z = along = along / math.hypot(*along)
    across = [up[1] * z - up[2] * y, up[2] * x - up[0] * z, up[0] * y - up[1] * x]
    return np.array([along, across, up])


def angles_deg(matrix: Array) -> tuple[float, float, float]:
    """Yaw, pitch and roll, as turned in that order."""
    yaw = math.atan2(matrix[0, 1], matrix[0, 0])
    pitch, roll = math.asin(matrix[0, 2]), math.atan2(matrix[1, 2], matrix[2, 2])
    return math.degrees(yaw) % 360, math.degrees(pitch), math.degrees(roll)
