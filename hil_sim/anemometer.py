"""What a sonic anemometer reads: the wind in its own tilted frame, and sonic temperature."""

import math

import numpy as np

from towerd.core.station.sim import Sim
from towerd.hil_sim.air.atmosphere import Atmosphere
from towerd.hil_sim.air.eddies import Sensor
from towerd.hil_sim.chance import Series


def read_sonic(
    atmosphere: Atmosphere, time_s: Series, sensor: Sensor, north_offset_deg: float, settings: Sim
) -> dict[str, Series]:
    """With +u towards the spar, whose bearing is `north_offset_deg`."""
    u, v, w, t_air, water = (
        atmosphere.read(name, time_s, sensor) for name in ("u", "v", "w", "t_air", "h2o")
    )
    heading_deg = atmosphere.weather.value("wind_direction", time_s) + 180
    u, v = turn(u, v, np.radians(north_offset_deg - heading_deg))
    u, w = turn(u, w, math.radians(settings.pitch_deg))
    v, w = turn(v, w, math.radians(settings.roll_deg))
    # Sound is faster in moist air (Kaimal and Gaynor 1991).
    return {"u": u, "v": v, "w": w, "t_sonic": t_air * (1 + 0.32 * water / (1000 + water))}


def turn(x: Series, y: Series, angle: Series | float) -> tuple[Series, Series]:
    """Turn vectors from x towards y."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return x * cosine - y * sine, x * sine + y * cosine
