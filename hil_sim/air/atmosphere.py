"""The air at the tower as a function of time, in seconds since 1970."""

import functools

import numpy as np

from towerd.core.station.sim import Sim
from towerd.core.station.site import Site
from towerd.hil_sim.air.eddies import LENGTH_S, Eddies, Sensor
from towerd.hil_sim.air.weather import Weather
from towerd.hil_sim.chance import Chance, Series

PERFECT = Sensor()
_HOP_S = LENGTH_S // 2


class Atmosphere:
    """Its variables are `u`, `v` and `w` along the mean wind, `t_air`, and the gases, dry."""

    def __init__(self, site: Site, settings: Sim, height_m: float) -> None:
        self.weather = Weather(site, settings, height_m)
        self._chance = Chance(settings.seed, "eddies")
        self._eddies = functools.lru_cache(maxsize=4)(self._draw_eddies)

    def read(self, variable: str, time_s: Series, sensor: Sensor = PERFECT) -> Series:
        # Hours of independent eddies overlap by half. Fading them by sine and cosine keeps
        # every variance and covariance, and leaves no seam.
        values = np.zeros(len(time_s))
        hops = np.floor(time_s / _HOP_S)
        first, last = int(hops.min()), int(hops.max())
        for hop in range(first, last + 1):
            within = slice(None) if first == last else np.flatnonzero(hops == hop)
            if len(times := time_s[within]):
                angle = ((times / _HOP_S - hop) * (np.pi / 2)).astype(np.float32)
                fading = np.cos(angle) * self._eddies(hop).read(variable, sensor, times)
                rising = np.sin(angle) * self._eddies(hop + 1).read(variable, sensor, times)
                values[within] = fading + rising
        if variable in ("v", "w"):
            return values
        return values + self.weather.value("wind_speed" if variable == "u" else variable, time_s)

    def profile(self, gas: str, height_m: float, time_s: Series) -> Series:
        """A gas at a height, without the turbulence."""
        depth = max(1 - height_m / self.weather.height_m, 0)
        excess = self.weather.value(f"{gas}_at_ground", time_s) * depth**2
        return self.weather.value(gas, time_s) + excess

    def column_mean(self, gas: str, time_s: Series) -> Series:
        """The mean of `profile` from the ground to the sonic."""
        return self.weather.value(gas, time_s) + self.weather.value(f"{gas}_at_ground", time_s) / 3

    def _draw_eddies(self, hop: int) -> Eddies:
        weather = self.weather
        return Eddies(self._chance.of(hop), weather.at(hop * _HOP_S), weather.above_displacement_m)
