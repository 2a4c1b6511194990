"""What changes slowly: the mean state of the air and the fluxes that the surface gives."""

import functools
import math

import numpy as np

from towerd.core.station.sim import Sim
from towerd.core.station.site import Site
from towerd.hil_sim.chance import Chance, Series

GAS_CONSTANT = 8.314462  # J/mol/K
ZERO_CELSIUS_K = 273.15
DRY_AIR_KG_MOL = 0.028965
WATER_KG_MOL = 0.018015
KARMAN = 0.4

# In each gas's unit: its dry mole fraction in clean air, and how far that rises by dawn.
BACKGROUND = {"co2": 425.0, "h2o": 0.0, "ch4": 2010.0, "n2o": 338.0, "co": 120.0, "nh3": 2.0}
_NIGHTLY_RISE = {"co2": 15.0, "h2o": 0.3, "ch4": 30.0, "n2o": 0.8, "co": 8.0, "nh3": 0.5}

_KNOT_S = 60
_HOUR_S = 3600
_DAY_S = 86_400


class Weather:
    """Named series: the means, the fluxes, and `w_<scalar>`, each flux as a covariance."""

    def __init__(self, site: Site, settings: Sim, height_m: float) -> None:
        self._site, self._settings = site, settings
        self._chance = Chance(settings.seed, "weather")
        self.height_m = height_m
        self.above_displacement_m = max(height_m - site.displacement_m, 0.1 * height_m)
        self.pressure_kpa: float = 101.325 * (1 - 2.25577e-5 * site.altitude_m) ** 5.25588
        self._knots = functools.lru_cache(maxsize=8)(self._between)

    def value(self, name: str, time_s: Series) -> Series:
        first, last = int(time_s.min() // _KNOT_S), int(time_s.max() // _KNOT_S) + 1
        state = self._knots(first, last)
        return np.asarray(np.interp(time_s, state["time_s"], state[name]))

    def at(self, time_s: float) -> dict[str, float]:
        return {name: float(series[0]) for name, series in self._state(np.array([time_s])).items()}

    def _between(self, first: int, last: int) -> dict[str, Series]:
        return self._state(np.arange(first, last + 1.0) * _KNOT_S)

    def _state(self, time_s: Series) -> dict[str, Series]:
        state = self._daily_cycle(time_s)
        settings = self._settings
        for name, constant in {
            "wind_speed": settings.wind_speed_m_s,
            "wind_direction": settings.wind_direction_deg,
            "t_air": settings.t_air_k,
            "rh": settings.rh_percent,
            "H": settings.h_w_m2,
            "LE": settings.le_w_m2,
            "flux_co2": settings.fc_umol_m2_s,
            "flux_ch4": settings.fch4_nmol_m2_s,
            "flux_n2o": settings.fn2o_nmol_m2_s,
        }.items():
            if constant is not None:
                state[name] = np.full(len(time_s), constant)
        self._add_properties(state)
        self._add_covariances(state)
        return state

    def _daily_cycle(self, time_s: Series) -> dict[str, Series]:
        def wander(name: str, hours: float) -> Series:
            return self._chance.of(name).wander(time_s, hours * _HOUR_S)

        hour_angle = 2 * np.pi * (time_s / _DAY_S - 0.5) + math.radians(self._site.longitude)
        declination = -0.409 * np.cos(2 * np.pi * (time_s / _DAY_S + 10) / 365.2422)
        latitude = math.radians(self._site.latitude)
        sun = math.sin(latitude) * np.sin(declination)
        sun += math.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        light = np.maximum(sun, 0) * (0.8 + 0.2 * wander("cloud", 9))
        warmth = np.cos(hour_angle - 0.6)  # greatest in the early afternoon
        wind_speed = 3.2 + 0.7 * warmth + 1.2 * wander("wind", 7)
        warming_k = 4 * warmth + 3 * wander("temperature", 40)
        state = {
            "time_s": time_s,
            "sunshine": 1000 * light,
            "wind_speed": wind_speed,
            "wind_direction": 230 + 200 * wander("front", 30) + 40 * wander("veer", 5),
            "t_air": 286 + warming_k,
            "rh": 68 - 20 * warmth + 8 * wander("humidity", 20),
            "H": 300 * light - 6 * wind_speed,
            "LE": 320 * light + 10,
            "flux_co2": 3 * 2 ** (warming_k / 10) - 30 * light / (light + 0.45),
            "flux_ch4": 40 * 2 ** (warming_k / 10),
            "flux_n2o": 1.5 + 0.3 * warmth + wander("n2o", 36),
            "flux_co": np.full(len(time_s), 2.0),
            "flux_nh3": np.full(len(time_s), 1.0),
        }
        for gas, rise in _NIGHTLY_RISE.items():
            state[gas] = BACKGROUND[gas] - rise * warmth
            state[f"{gas}_at_ground"] = 2 * rise * (0.5 - warmth)  # above that at the top
        return state

    def _add_properties(self, state: dict[str, Series]) -> None:
        t_air = state["t_air"]
        celsius = t_air - ZERO_CELSIUS_K
        vapour_kpa = state["rh"] / 100 * 0.6112 * np.exp(17.62 * celsius / (243.12 + celsius))
        dry_kpa = self.pressure_kpa - vapour_kpa
        state["h2o"] = 1000 * vapour_kpa / dry_kpa
        state["dry_mol_m3"] = dry = 1000 * dry_kpa / (GAS_CONSTANT * t_air)
        dry_kg, vapour_kg = dry * DRY_AIR_KG_MOL, dry * state["h2o"] / 1000 * WATER_KG_MOL
        state["air_kg_m3"] = dry_kg + vapour_kg
        state["heat_j_m3_k"] = 1005.5 * dry_kg + 1865 * vapour_kg
        state["latent_j_mmol"] = (2501 - 2.37 * celsius) * WATER_KG_MOL

    def _add_covariances(self, state: dict[str, Series]) -> None:
        state["flux_h2o"] = state["LE"] / state["latent_j_mmol"]
        state["w_t_air"] = state["H"] / state["heat_j_m3_k"]
        for gas in BACKGROUND:
            state[f"w_{gas}"] = state[f"flux_{gas}"] / state["dry_mol_m3"]
        profile = max(math.log(self.above_displacement_m / self._site.roughness_m), 1.5)
        state["ustar"] = ustar = KARMAN * state["wind_speed"] / profile
        buoyancy = 9.81 * state["w_t_air"] / state["t_air"]
        state["stability"] = -KARMAN * self.above_displacement_m * buoyancy / ustar**3
