"""The second half of the chain: from a period's statistics to its fluxes, by one scheme."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from towerd.core.calibration import Correction, correction
from towerd.core.station.mounting import Detrending
from towerd.processing.context import Context
from towerd.processing.learning.learned import topic
from towerd.processing.raw.screening import in_sectors
from towerd.processing.spectral.correction import Corrector, Factor
from towerd.processing.statistics import Array, Scalar, Statistics
from towerd.processing.turbulence import conversion, lags
from towerd.processing.turbulence.reduction import searched_in
from towerd.processing.turbulence.rotation import double_rotation, planar_rotation
from towerd.processing.turbulence.similarity import obukhov_length_m, stationarity_percent

_LARGE_W_M2 = 20.0  # Sabbatini's bounds of "small" fluxes, for eq. 41
_LARGE_CO2 = 2.0


class Rotation(NamedTuple):
    matrix: Array
    method: str


@dataclass(kw_only=True)
class Flux:
    """In FLUXNET's unit, but water in mmol/m²/s."""

    covariance: float
    scale: float  # the flux per covariance, before any correction
    sampling_error: float  # of the covariance
    stationarity: float  # in %
    factor: Factor
    value: float = math.nan

    @property
    def uncorrected(self) -> float:
        return self.covariance * self.scale

    @property
    def error(self) -> float:
        return self.sampling_error * abs(self.scale) * self.factor.value


@dataclass(kw_only=True)
class GasFlux(Flux):
    gas: Scalar
    lag: lags.Lag
    calibration: Correction | None
    density_terms: str = "none needed"


@dataclass(kw_only=True)
class Fluxes:
    rotation: Rotation
    wind_m_s: float
    stress: Array  # the wind's covariances after rotation
    ustar: float
    obukhov_m: float
    stability: float
    momentum: Flux
    heat: Flux | None
    gases: list[GasFlux]


def best_rotation(statistics: Statistics, context: Context) -> Rotation:
    planar = statistics.station.processing.rotation == "planar-fit"
    return (planar and planar_fit(statistics, context)) or double(statistics)


def double(statistics: Statistics) -> Rotation:
    return Rotation(double_rotation(statistics.wind.mean), "double")


def planar_fit(statistics: Statistics, context: Context) -> Rotation | None:
    """With the station file's plane for this wind, or else the learned one."""
    wind, given = statistics.wind, statistics.station.processing.planes
    for plane in (
        *given,
        *context.learned.planes.get(topic(statistics, None, context.station), ()),
    ):
        if in_sectors(wind.direction_deg, [(plane.from_deg, plane.to_deg)]):
            return Rotation(planar_rotation(wind.mean, plane.b1, plane.b2), "planar-fit")
    return None


def compute(
    statistics: Statistics,
    context: Context,
    rotation: Rotation,
    detrending: Detrending | None = None,
) -> Fluxes:
    """`detrending` replaces the station file's, for all variables."""
    chosen = detrending or statistics.station.processing.detrending
    wind_m_s = float(rotation.matrix[0] @ statistics.wind.mean)
    corrector = Corrector(statistics, wind_m_s)
    stress = rotation.matrix @ statistics.wind.covariances[chosen] @ rotation.matrix.T
    momentum = _momentum(statistics, rotation, stress, chosen)
    heat = _heat(statistics, rotation, chosen)
    ustar, obukhov_m = _settle_stability(statistics, corrector, momentum, heat, chosen)
    fluxes = Fluxes(
        rotation=rotation,
        wind_m_s=wind_m_s,
        stress=stress,
        ustar=ustar,
        obukhov_m=obukhov_m if heat else math.nan,
        stability=statistics.height_m / obukhov_m,
        momentum=momentum,
        heat=heat,
        gases=[],
    )
    for gas in statistics.gases:
        method = detrending or gas.detrending
        fluxes.gases.append(_gas(statistics, context, fluxes, corrector, gas, method))
    _add_humidity_and_density_terms(statistics, fluxes)
    return fluxes


def _momentum(
    statistics: Statistics, rotation: Rotation, stress: Array, chosen: Detrending
) -> Flux:
    """Eq. 20. It is negative when momentum goes down. The steady-state test compares u*."""
    wind, matrix = statistics.wind, rotation.matrix
    whole, parts = (
        math.hypot(*(matrix[:2] @ each @ matrix[2])) ** 0.5
        for each in (wind.covariances["block"], wind.parts)
    )
    return Flux(
        covariance=math.copysign(math.hypot(stress[0, 2], stress[1, 2]), stress[0, 2]),
        scale=statistics.air.kg_m3,
        sampling_error=wind.errors[chosen],
        stationarity=stationarity_percent(whole, parts),
        factor=Factor(1.0, "none"),
    )


def _heat(statistics: Statistics, rotation: Rotation, chosen: Detrending) -> Flux | None:
    """Eq. 15."""
    if (temperature := statistics.temperature) is None:
        return None
    return Flux(
        covariance=float(rotation.matrix[2] @ temperature.covariances[chosen][:, 0]),
        scale=statistics.air.kg_m3 * statistics.air.heat_capacity,
        sampling_error=temperature.errors[chosen],
        stationarity=_stationarity(temperature, rotation, 0),
        factor=Factor(1.0, "none"),
    )


def _stationarity(scalar: Scalar, rotation: Rotation, position: int) -> float:
    whole = scalar.covariances[searched_in(scalar.detrending)][:, position]
    up = rotation.matrix[2]
    return stationarity_percent(float(up @ whole), float(up @ scalar.parts[:, position]))


def _settle_stability(
    statistics: Statistics,
    corrector: Corrector,
    momentum: Flux,
    heat: Flux | None,
    chosen: Detrending,
) -> tuple[float, float]:
    """Step 12: the sonic's corrections depend on the stability, and it on them. Gives u* and L."""
    previous = math.inf
    for _ in range(10):
        ustar = math.sqrt(abs(momentum.covariance) * momentum.factor.value)
        buoyancy = heat.covariance * heat.factor.value if heat else 0.0
        obukhov_m = obukhov_length_m(ustar, buoyancy, statistics.air.potential_temperature_k)
        stability = statistics.height_m / obukhov_m
        if math.isclose(stability, previous, rel_tol=1e-3):
            break
        previous = stability
        momentum.factor = Factor(corrector.momentum(stability, chosen), "analytic")
        if heat:
            heat.factor = Factor(corrector.heat(stability, chosen), "analytic")
    momentum.value = momentum.uncorrected * momentum.factor.value
    return ustar, obukhov_m


def _gas(
    statistics: Statistics,
    context: Context,
    fluxes: Fluxes,
    corrector: Corrector,
    gas: Scalar,
    detrending: Detrending,
) -> GasFlux:
    name, air = topic(statistics, gas, context.station), statistics.air
    lag = _lag(statistics, context, fluxes.rotation, gas, name)
    middle_ns = (statistics.start_ns + statistics.end_ns) // 2
    calibration = correction(context.calibrations, gas.instrument, gas.name, middle_ns)
    covariance = float(fluxes.rotation.matrix[2] @ gas.covariances[detrending][:, lag.position])
    scale = conversion.flux_per_covariance(gas, air) * (calibration.span if calibration else 1.0)
    least = {"co2": _LARGE_CO2, "h2o": _LARGE_W_M2 / air.latent_j_mmol}.get(gas.name, 0.0)
    large = bool(fluxes.heat and abs(fluxes.heat.uncorrected) >= _LARGE_W_M2)
    large &= abs(covariance * scale) >= least
    response = context.learned.responses.get(name)
    return GasFlux(
        gas=gas,
        lag=lag,
        calibration=calibration,
        covariance=covariance,
        scale=scale,
        sampling_error=gas.errors[detrending],
        stationarity=_stationarity(gas, fluxes.rotation, lag.position),
        factor=corrector.gas(gas, fluxes.stability, detrending, response, large),
    )


def _lag(
    statistics: Statistics, context: Context, rotation: Rotation, gas: Scalar, name: str
) -> lags.Lag:
    by_lag = rotation.matrix[2] @ gas.covariances[searched_in(gas.detrending)]
    if statistics.station.processing.lag == "optimisation" and (
        window := context.learned.lag_window(name, gas.name, statistics.air.rh_percent)
    ):
        return lags.optimise(gas.lags_s, by_lag, window)
    return lags.maximise(gas.lags_s, by_lag, gas.nominal_lag_s)


def _add_humidity_and_density_terms(statistics: Statistics, fluxes: Fluxes) -> None:
    """Step 11, and Webb's terms. Over an open path, heat and water each need the other."""
    air, heat, temperature = statistics.air, fluxes.heat, statistics.temperature
    water = next((each for each in fluxes.gases if each.gas.name == "h2o"), None)
    water_mmol = w_t_air = 0.0
    for _ in range(8 if water and water.gas.form == "density" else 1):
        if water:
            water_mmol = _with_density_terms(water, statistics, water_mmol, w_t_air)
        if heat and temperature:
            buoyancy = heat.covariance * heat.factor.value
            w_t_air = conversion.kinematic_heat(buoyancy, temperature.mean, water_mmol, air)
            heat.value = w_t_air * heat.scale
    for each in fluxes.gases:
        each.value = _with_density_terms(each, statistics, water_mmol, w_t_air)
        if each.gas.form != "dry":
            lacking = not water or (each.gas.form == "density" and not heat)
            each.density_terms = "incomplete" if lacking else each.gas.form


def _with_density_terms(
    flux: GasFlux, statistics: Statistics, water_mmol: float, w_t_air: float
) -> float:
    terms = conversion.density_terms(flux.gas, statistics.air, water_mmol, w_t_air)
    span = flux.calibration.span if flux.calibration else 1.0
    return flux.uncorrected * flux.factor.value + span * sum(terms)
