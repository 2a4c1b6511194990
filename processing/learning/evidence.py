"""Sums over periods, from which the tower learns. They take no more room for more periods."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from towerd.core.periods import DAY_NS
from towerd.core.station import Station
from towerd.processing.learning.learned import humidity_class, topic
from towerd.processing.spectral.reference import undamped
from towerd.processing.spectral.spectra import weighted_density
from towerd.processing.statistics import Array, Quality, Scalar, Statistics
from towerd.processing.trace import learning as trace
from towerd.processing.turbulence.conversion import flux_per_covariance
from towerd.processing.turbulence.lags import nearest
from towerd.processing.turbulence.rotation import double_rotation
from towerd.processing.turbulence.similarity import obukhov_length_m

# Sabbatini et al. 2018, table 3: the least in unstable air, the least in stable air, the most.
_HEAT_W_M2 = (20, 5, 1000)
_USTAR_M_S = (0.2, 0.05, 5)
_GAS = {"h2o": (20, 3, 1000), "co2": (2, 0.5, 100)}  # W/m² and µmol/m²/s
_CLEAR_ERRORS = 4  # other gases count when their flux is this many times its error
_CALM_M_S = 0.5
_HIGHEST_SHARE = 0.2  # of the rate; aliasing lifts the spectra above it


class Conditions(NamedTuple):
    stable: bool
    stability: float
    up: Array  # the vertical after double rotation
    heat_covariance: float


class Evidence:
    """`sums[topic][kind][class]`."""

    def __init__(self) -> None:
        self.sums: dict[str, dict[str, dict[Any, Array]]] = defaultdict(lambda: defaultdict(dict))
        self.sonics: dict[str, str] = {}  # the sonic's topic for each gas's
        self.setups: dict[str, Station] = {}  # the latest of each topic

    def add(self, statistics: Statistics, current: Station | None) -> None:
        sonic = topic(statistics, None, current)
        self._attend(sonic, statistics)
        self._add_wind(sonic, statistics)
        if conditions := suited_for_spectra(statistics):
            self._add_heat(sonic, statistics, conditions)
        for gas in statistics.gases:
            name = topic(statistics, gas, current)
            self.sonics[name] = sonic
            self._attend(name, statistics)
            if conditions and has_large_flux(statistics, gas, conditions):
                self._add_gas(name, statistics, gas)

    def merge(self, later: "Evidence") -> None:
        for name, kinds in later.sums.items():
            for kind, classes in kinds.items():
                for key, values in classes.items():
                    self._add(name, kind, key, values)
        self.sonics |= later.sonics
        self.setups |= later.setups

    def _add(self, name: str, kind: str, key: Hashable, values: Any) -> None:
        classes = self.sums[name][kind]
        classes[key] = classes.get(key, 0.0) + np.asarray(values, float)

    def _attend(self, name: str, statistics: Statistics) -> None:
        self.setups[name] = statistics.station
        self._add(name, "days", statistics.start_ns // DAY_NS, statistics.duration_s / 86_400)

    def _add_wind(self, name: str, statistics: Statistics) -> None:
        wind = statistics.wind
        u, v, w = wind.mean
        if math.hypot(u, v) >= _CALM_M_S and abs(w) <= 1 and 2 not in wind.quality.flags.values():
            row = np.array([1, u, v, w])
            self._add(name, "wind", int(wind.direction_deg) % 360, np.outer(row, row))

    def _add_heat(self, name: str, statistics: Statistics, conditions: Conditions) -> None:
        assert statistics.temperature
        hz, heat = statistics.frequencies_hz, statistics.temperature.cospectrum
        speed = math.hypot(*statistics.wind.mean)
        # Weighted by the flux, so that a small and ragged one cannot dominate.
        rows = [~np.isnan(hz), np.nan_to_num(hz), heat * np.sign(conditions.heat_covariance)]
        key = (conditions.stable, round(3 * math.log2(max(speed, _CALM_M_S))))
        self._add(name, "heat", key, rows)
        self._add(name, "speed", key, [1, speed])
        for addition in trace.heat_sums(statistics, conditions.stability):
            self._add(name, *addition)

    def _add_gas(self, name: str, statistics: Statistics, gas: Scalar) -> None:
        assert statistics.temperature
        if gas.peak_lag_s is None:
            return
        rh, hz = statistics.air.rh_percent, statistics.frequencies_hz
        humidity = humidity_class(gas.name, rh)
        self._add(name, "lag", (humidity, round(gas.peak_lag_s, 3)), 1)
        used = hz <= _HIGHEST_SHARE * min(gas.rate_hz, statistics.rate_hz)
        spectra = [
            weighted_density(power / power.sum(), hz, statistics.duration_s)
            for power in (gas.power, undamped(statistics.temperature.power, statistics))
        ]
        self._add(name, "spectra", humidity, np.where(used, [used, hz, *spectra], 0))
        self._add(name, "humidity", humidity, [1, rh])
        for addition in trace.gas_sums(statistics, gas):
            self._add(name, *addition)


def _is_sound(quality: Quality) -> bool:
    """The limits of skewness and kurtosis are those of Vickers and Mahrt (1997)."""
    shapely = abs(quality.skewness) <= 2 and 1 <= quality.kurtosis <= 8
    return shapely and 2 not in quality.flags.values()


def _within(value: float, limits: tuple[float, float, float], stable: bool) -> bool:
    return limits[stable] <= abs(value) <= limits[2]


def suited_for_spectra(statistics: Statistics) -> Conditions | None:
    """None unless wind and heat flux pass table 3."""
    wind, temperature, air = statistics.wind, statistics.temperature, statistics.air
    if not (temperature and _is_sound(wind.quality) and _is_sound(temperature.quality)):
        return None
    rotation = double_rotation(wind.mean)
    ustar = math.hypot(*(rotation[:2] @ wind.covariances["block"] @ rotation[2])) ** 0.5
    heat = float(rotation[2] @ temperature.covariances["block"][:, 0])
    length_m = obukhov_length_m(ustar, heat, air.potential_temperature_k)
    stable, heat_w_m2 = length_m > 0, heat * air.kg_m3 * air.heat_capacity
    strong = _within(ustar, _USTAR_M_S, stable) and _within(heat_w_m2, _HEAT_W_M2, stable)
    conditions = Conditions(stable, statistics.height_m / length_m, rotation[2], heat)
    return conditions if strong and -650 < length_m < 1000 else None


def has_large_flux(statistics: Statistics, gas: Scalar, conditions: Conditions) -> bool:
    if gas.peak_lag_s is None or not _is_sound(gas.quality):
        return False
    by_lag = conditions.up @ gas.covariances[gas.detrending]
    covariance = by_lag[nearest(gas.lags_s, gas.peak_lag_s)]
    if gas.name not in _GAS:
        return bool(abs(covariance) > _CLEAR_ERRORS * gas.errors[gas.detrending])
    flux = covariance * flux_per_covariance(gas, statistics.air)
    scale = statistics.air.latent_j_mmol if gas.name == "h2o" else 1.0
    return _within(flux * scale, _GAS[gas.name], conditions.stable)
