"""The second half of the chain: from a period's statistics to its fluxes, by one scheme."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

from towerd.core.calibration import Correction, correction
from towerd.core.errors import InputError
from towerd.core.station.mounting import Detrending
from towerd.processing.context import Context
from towerd.processing.learning.learned import topic
from towerd.processing.raw.clean import instrument_of
from towerd.processing.raw.screening import in_sectors, is_spoilt
from towerd.processing.spectral.correction import Corrector, Factor
from towerd.processing.statistics import Array, Scalar, Statistics
from towerd.processing.trace import open_path
from towerd.processing.trace.correction import Treatment, treat
from towerd.processing.trace.learning import Spectral
from towerd.processing.trace.plan import choose_alone
from towerd.processing.turbulence import conversion, lags
from towerd.processing.turbulence.reduction import searched_in
from towerd.processing.turbulence.rotation import double_rotation, planar_rotation
from towerd.processing.turbulence.similarity import obukhov_length_m, stationarity_percent

_LARGE_W_M2 = 20.0  # Sabbatini's bounds of "small" fluxes, for eq. 41
_LARGE_CO2 = 2.0
_FOREIGN_WATER = 0.2  # the doubt of a term from another analyser's water flux (Kroon et al. 2010)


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
    treatment: Treatment | None  # of a trace gas
    multipliers: open_path.Multipliers | None = None
    density_terms: str = "none needed"
    density_error: float = 0.0  # random, from the fluxes of water and heat in those terms
    density_doubt: float = 0.0  # of the terms' method

    @property
    def gain(self) -> float:
        """McDermitt's A, by which an open path misreads all that it sees of methane."""
        return self.multipliers.a if self.multipliers else 1.0

    @property
    def corrected_scale(self) -> float:
        """What becomes of the covariance, and so of its errors."""
        return self.gain * abs(self.scale) * self.factor.value

    @property
    def error(self) -> float:
        return math.hypot(self.sampling_error * self.corrected_scale, self.density_error)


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
    treatment = None
    if gas.trace and gas.name in statistics.station.processing.trace.gases:
        choice = context.trace.get((statistics.end_ns, gas.instrument, gas.name))
        model = context.learned.trace.get(name, Spectral()).model
        choice = choice or choose_alone(statistics, gas)
        treatment = treat(statistics, gas, choice, model, corrector, fluxes.stability, detrending)
        lag = treatment.lag
    middle_ns = (statistics.start_ns + statistics.end_ns) // 2
    calibration = correction(context.calibrations, gas.instrument, gas.name, middle_ns)
    covariance = float(fluxes.rotation.matrix[2] @ gas.covariances[detrending][:, lag.position])
    scale = conversion.flux_per_covariance(gas, air) * (calibration.span if calibration else 1.0)
    least = {"co2": _LARGE_CO2, "h2o": _LARGE_W_M2 / air.latent_j_mmol}.get(gas.name, 0.0)
    large = bool(fluxes.heat and abs(fluxes.heat.uncorrected) >= _LARGE_W_M2)
    large &= abs(covariance * scale) >= least
    response = context.learned.responses.get(name)
    factor = treatment.factor if treatment else None
    return GasFlux(
        gas=gas,
        treatment=treatment,
        multipliers=_multipliers(statistics, gas),
        lag=lag,
        calibration=calibration,
        covariance=covariance,
        scale=scale,
        sampling_error=gas.errors[detrending],
        stationarity=_stationarity(gas, fluxes.rotation, lag.position),
        factor=factor or corrector.gas(gas, fluxes.stability, detrending, response, large),
    )


def _multipliers(statistics: Statistics, gas: Scalar) -> open_path.Multipliers | None:
    if open_path.is_open_path_methane(gas.name, gas.form):
        analyser = instrument_of(statistics.station, gas.instrument)
        with contextlib.suppress(InputError):  # the user was warned when it was measured
            return open_path.multipliers(gas.instrument, analyser, statistics.air)
    return None


def _lag(
    statistics: Statistics, context: Context, rotation: Rotation, gas: Scalar, name: str
) -> lags.Lag:
    by_lag = rotation.matrix[2] @ gas.covariances[searched_in(gas.detrending)]
    lag = widest = lags.maximise(gas.lags_s, by_lag, gas.nominal_lag_s)
    if statistics.station.processing.lag == "optimisation" and (
        window := context.learned.lag_window(name, gas.name, statistics.air.rh_percent)
    ):
        lag = lags.optimise(gas.lags_s, by_lag, window)
    if lags.misses_a_peak(by_lag, lag, gas.errors[searched_in(gas.detrending)]):
        return widest if widest.source == "maximisation" else lag._replace(source="edge")
    return lag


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
            needed = [water and water.gas, *[temperature] * (each.gas.form == "density")]
            lacking = any(not scalar or is_spoilt(scalar.quality) for scalar in needed)
            each.density_terms = "incomplete" if lacking else each.gas.form
        if each.treatment:
            errors = (water.error if water else 0.0, heat.error / heat.scale if heat else 0.0)
            _add_density_errors(each, statistics, (water_mmol, w_t_air), errors)


def _with_density_terms(
    flux: GasFlux, statistics: Statistics, water_mmol: float, w_t_air: float
) -> float:
    terms = _density_terms(flux, statistics, water_mmol, w_t_air)
    return flux.gain * flux.uncorrected * flux.factor.value + terms


def _density_terms(
    flux: GasFlux, statistics: Statistics, water_mmol: float, w_t_air: float
) -> float:
    terms = conversion.density_terms(flux.gas, statistics.air, water_mmol, w_t_air)
    span = flux.calibration.span if flux.calibration else 1.0
    if flux.multipliers:
        return span * open_path.density_terms(terms, flux.multipliers, statistics.air)
    return span * sum(terms)


def _add_density_errors(
    flux: GasFlux, statistics: Statistics, drivers: tuple[float, float], errors: tuple[float, float]
) -> None:
    """Each pair is of the water flux and the kinematic heat flux (Nemitz 2018, appendix)."""
    by_water = _density_terms(flux, statistics, errors[0], 0.0)
    flux.density_error = math.hypot(by_water, _density_terms(flux, statistics, 0.0, errors[1]))
    share = _FOREIGN_WATER if flux.gas.form == "wet" else 0.0
    if open_path.is_open_path_methane(flux.gas.name, flux.gas.form) and not flux.multipliers:
        share = open_path.OMITTED_SHARE
    flux.density_doubt = share * abs(_density_terms(flux, statistics, *drivers))
