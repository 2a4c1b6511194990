"""One hour of Gaussian turbulence, drawn wave by wave for the weather at its middle."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.hil_sim.air import spectra
from towerd.hil_sim.chance import Chance, Series

Waves = NDArray[np.complex64]

LENGTH_S = 3600
_RATE_HZ = 64  # at 40 the flux depended by 0.1 % on where between the knots it was read
_HIGHEST_HZ = (
    16  # past the Nyquist frequency of the instruments, so that they alias as real ones do
)
_POINTS = LENGTH_S * _RATE_HZ
_HZ = np.arange(1, LENGTH_S * _HIGHEST_HZ + 1) / LENGTH_S
_LOG_HZ = np.log(_HZ)
_LOG_UPPER_EDGES = np.log(_HZ + 0.5 / LENGTH_S)
_COARSE_HZ = np.geomspace(1e-7, 1e6, 1500)
_LOG_COARSE = np.log(_COARSE_HZ)
# Dividing by the spline's own response makes it pass every wave at full height.
_SPLINE_GAIN = np.sinc(_HZ / _RATE_HZ) ** 4

_LIKENESS = 0.9  # between scalars, of the part that w does not explain
# Standard deviations that remain without a flux.
_PATCHINESS = {
    "t_air": 0.03,
    "h2o": 0.01,
    "co2": 0.1,
    "ch4": 0.3,
    "n2o": 0.01,
    "co": 0.1,
    "nh3": 0.01,
}


class Sensor(NamedTuple):
    """How an instrument blurs what it measures. The default is a perfect one."""

    path_m: float = 0.0
    response_s: float = 0.0
    humid_response_s: float = 0.0
    north_m: float = 0.0  # from the sonic
    east_m: float = 0.0
    up_m: float = 0.0


def humid_share(rh: Series | float) -> Series:
    """How much of its delay in saturated air a gas that sticks to the tube has."""
    return np.asarray((rh / 100) ** 3)


class Eddies:
    def __init__(self, chance: Chance, weather: dict[str, float], height_m: float) -> None:
        self._chance, self._weather = chance, weather
        self._stability = min(max(weather["stability"], -2.0), 1.0)
        self._coarse_n = _COARSE_HZ * height_m / weather["wind_speed"]
        self._w_variances = self._variances("w")
        self._w = self._draw("w")
        self._parts: dict[str, tuple[Waves, Waves, Series]] = {}
        self._splines: dict[tuple[str, Sensor], NDArray[np.float32]] = {}

    def read(self, variable: str, sensor: Sensor, time_s: Series) -> Series:
        """The fluctuation at any instants, by a cubic B-spline. It repeats after an hour."""
        if (variable, sensor) not in self._splines:
            self._splines[variable, sensor] = self._spline(variable, sensor)
        knots = self._splines[variable, sensor]
        position = (time_s - LENGTH_S * math.floor(time_s[0] / LENGTH_S)) * _RATE_HZ
        whole = np.floor(position)
        x = (position - whole).astype(np.float32)
        index = whole.astype(np.intp)
        a, b, c, d = (knots.take(index + step, mode="wrap") for step in (-1, 0, 1, 2))
        cubic = ((d - a + 3 * (b - c)) * x + 3 * (a + c) - 6 * b) * x + 3 * (c - a)
        return np.asarray((cubic * x + a + 4 * b + c) / 6, np.float64)

    def _spline(self, variable: str, sensor: Sensor) -> NDArray[np.float32]:
        cycles_per_m = _COARSE_HZ / self._weather["wind_speed"]
        path_gain = spectra.scalar_path_gain if variable in _PATCHINESS else spectra.wind_path_gain
        gain = np.sqrt(path_gain(cycles_per_m * sensor.path_m)) if sensor.path_m else None
        waves = self._waves(variable, self._crosswind_m(sensor) * cycles_per_m)
        scale = _POINTS / 2 / _SPLINE_GAIN
        if gain is not None:
            scale = scale * np.interp(_LOG_HZ, _LOG_COARSE, gain)
        whole = np.zeros(_POINTS // 2 + 1, np.complex64)
        whole[1 : len(_HZ) + 1] = waves * scale.astype(np.float32)
        humid_s = sensor.humid_response_s * humid_share(self._weather["rh"])
        if response_s := float(sensor.response_s + humid_s):
            whole[1 : len(_HZ) + 1] /= 1 + 2j * np.pi * response_s * _HZ.astype(np.float32)
        return np.asarray(np.fft.irfft(whole), np.float32)

    def _crosswind_m(self, sensor: Sensor) -> float:
        direction = math.radians(self._weather["wind_direction"])
        across_m = sensor.east_m * math.cos(direction) - sensor.north_m * math.sin(direction)
        return math.hypot(across_m, sensor.up_m)

    def _waves(self, variable: str, cycles_apart: Series) -> Waves:
        ustar = self._weather["ustar"]
        if variable == "w":
            return _times(self._w, ustar * np.sqrt(self._w_variances))
        if variable == "v":
            return _times(self._draw("v"), ustar * np.sqrt(self._variances("v")))
        if variable == "u":
            with_w, apart, _ = self._split("u")
            return np.asarray(-ustar * (with_w + apart))
        with_w, shared, apart_sd = self._split("scalar")
        if cycles_apart.any():
            kept = spectra.separation_gain(cycles_apart)
            with_w = _times(with_w, np.interp(_LOG_HZ, _LOG_COARSE, kept))
        scale = self._weather[f"w_{variable}"] / ustar
        floor = _PATCHINESS[variable] / spectra.deviation("scalar", self._stability)
        own_scale = math.hypot(scale * math.sqrt(1 - _LIKENESS**2), floor)
        own = _times(self._draw(variable), own_scale * apart_sd)
        return np.asarray(scale * (with_w + _LIKENESS * shared) + own)

    def _split(self, kind: str) -> tuple[Waves, Waves, Series]:
        """Waves of unit flux: the part in step with w, the rest, and the heights of the rest."""
        if kind not in self._parts:
            flux = self._shares(spectra.cospectrum(kind, self._stability))
            top = len(flux) // 4
            flux[-top:] += (1 - flux.sum()) / top  # what lies beyond the band is not lost
            with_w_sd = flux / np.sqrt(self._w_variances)
            variances = self._variances(kind)
            apart_sd = np.sqrt(np.maximum(variances - with_w_sd**2, 0.05 * variances))
            apart = _times(self._draw(kind), apart_sd)
            self._parts[kind] = _times(self._w, with_w_sd), apart, apart_sd
        return self._parts[kind]

    def _variances(self, variable: str) -> Series:
        shares = self._shares(spectra.spectrum(variable, self._stability))
        return np.asarray(shares * spectra.deviation(variable, self._stability) ** 2)

    def _shares(self, shape: spectra.Shape) -> Series:
        """The share of the whole in each wave. The slowest takes all that is slower still."""
        density = shape(self._coarse_n)
        ogive = (np.cumsum(density) - density / 2) / density.sum()
        return np.asarray(np.diff(np.interp(_LOG_UPPER_EDGES, _LOG_COARSE, ogive), prepend=0))

    def _draw(self, name: str) -> Waves:
        generator = self._chance.of(name).generator()
        return generator.standard_normal(2 * len(_HZ), np.float32).view(np.complex64)


def _times(waves: Waves, heights: Series) -> Waves:
    return np.asarray(waves * heights.astype(np.float32))
