"""The true fluxes of a half-hour, in the names and units of FLUXNET."""

import math
from typing import NamedTuple

import numpy as np

from towerd.hil_sim.air.atmosphere import Atmosphere

_PERIOD_S = 1800
_SAMPLER_HZ = 20
_STORAGE_WINDOW_S = 180  # around each end of the period (Montagnani et al. 2018)
_GAS_FLUXES = {"FC": "co2", "FCH4": "ch4", "FN2O": "n2o"}


class Truth(NamedTuple):
    prescribed: dict[str, float]  # what the surface gave: the mean over all possible turbulence
    realised: dict[str, float]  # what perfect sensors at one point would have measured


def prescribed(atmosphere: Atmosphere, end_s: float) -> dict[str, float]:
    # The eddies drawn for the period's two ends weigh equally over it.
    start, end = (atmosphere.weather.at(time_s) for time_s in (end_s - _PERIOD_S, end_s))
    names = ("t_air", "h2o", *_GAS_FLUXES.values())
    covariances = {name: (start[f"w_{name}"] + end[f"w_{name}"]) / 2 for name in names}
    stress = (start["ustar"] ** 2 + end["ustar"] ** 2) / 2
    return _fluxes(atmosphere, end_s, covariances, stress)


def realised(atmosphere: Atmosphere, end_s: float) -> dict[str, float]:
    time_s = end_s - _PERIOD_S + np.arange(_PERIOD_S * _SAMPLER_HZ) / _SAMPLER_HZ
    w = atmosphere.read("w", time_s)
    w -= w.mean()
    names = ("u", "v", "t_air", "h2o", *_GAS_FLUXES.values())
    covariances = {name: float(np.mean(w * atmosphere.read(name, time_s))) for name in names}
    fluxes = _fluxes(atmosphere, end_s, covariances, math.hypot(covariances["u"], covariances["v"]))
    before, after = (_passing_eddies(atmosphere, edge_s) for edge_s in (end_s - _PERIOD_S, end_s))
    return fluxes | {"SC": fluxes["SC"] + _gain(atmosphere, end_s, after - before)}


def storage(atmosphere: Atmosphere, end_s: float, gas: str) -> float:
    """The gain of the air below the sonic, in the gas's unit times mol/m²/s."""
    before, after = atmosphere.column_mean(gas, np.array([end_s - _PERIOD_S, end_s]))
    return _gain(atmosphere, end_s, after - before)


def _passing_eddies(atmosphere: Atmosphere, edge_s: float) -> float:
    """What turbulence adds to a window's mean CO2. It is the same at every height."""
    time_s = edge_s + np.arange(-_STORAGE_WINDOW_S / 2, _STORAGE_WINDOW_S / 2, 1 / _SAMPLER_HZ)
    return float(np.mean(atmosphere.read("co2", time_s) - atmosphere.weather.value("co2", time_s)))


def _gain(atmosphere: Atmosphere, end_s: float, rise: float) -> float:
    weather = atmosphere.weather
    column_mol_m2 = weather.at(end_s - _PERIOD_S / 2)["dry_mol_m3"] * weather.height_m
    return float(column_mol_m2 * rise / _PERIOD_S)


def _fluxes(
    atmosphere: Atmosphere, end_s: float, covariances: dict[str, float], stress: float
) -> dict[str, float]:
    air = atmosphere.weather.at(end_s - _PERIOD_S / 2)
    return {
        "H": air["heat_j_m3_k"] * covariances["t_air"],
        "LE": air["latent_j_mmol"] * air["dry_mol_m3"] * covariances["h2o"],
        "TAU": -air["air_kg_m3"] * stress,  # downward
        "USTAR": math.sqrt(stress),
        **{name: air["dry_mol_m3"] * covariances[gas] for name, gas in _GAS_FLUXES.items()},
        "SC": storage(atmosphere, end_s, "co2"),
    }
