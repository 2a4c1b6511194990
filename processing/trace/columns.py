"""The columns that a trace gas adds to its row. `docs/trace-gases.md` describes each."""

import math
from typing import NamedTuple

from towerd.processing.fluxes import Fluxes, GasFlux
from towerd.processing.statistics import Statistics
from towerd.processing.trace import noise
from towerd.processing.trace.clues import covariance_noise
from towerd.processing.trace.open_path import is_open_path_methane

UNMEASURED = ("tube", "nominal", "unconfirmed", "edge")  # sources of lag
_NOISIEST = {"ch4": 10.0, "n2o": 1.0}  # nmol/mol at 10 Hz (Nemitz et al. 2018, table 4)
_SMALL_N2O = 0.5  # nmol/m²/s


class Extras(NamedTuple):
    columns: dict[str, float | str]
    flags: dict[str, int]
    stationarity: float  # the one that the flux's flag is made from


def extras(name: str, label: str, statistics: Statistics, fluxes: Fluxes, flux: GasFlux) -> Extras:
    gas, record, treatment = flux.gas, flux.gas.trace, flux.treatment
    if not (record and treatment):
        return Extras({}, {}, flux.stationarity)
    limit = noise.DETECTION_SIGMAS * flux.error
    below = not abs(flux.value) >= limit
    stationarity, judged_by = _stationarity(statistics, fluxes, flux, below)
    noise_sd = record.noise_sd * abs(flux.scale) / statistics.air.dry_mol_m3
    noise_sd *= math.sqrt(10 / record.rate_hz)
    noise_error = covariance_noise(statistics, gas, fluxes.rotation.matrix[2])
    columns: dict[str, float | str] = {
        f"{name}_LOD": limit,
        f"{name}_BELOW_LOD": int(below),
        f"{name}_SSITC_SOURCE": judged_by,
        f"{name}_RANDUNC_NOISE": noise_error * flux.corrected_scale,
        f"{name}_RANDUNC_WIENHOLD": math.hypot(
            record.far_error * flux.corrected_scale, flux.density_error
        ),
        **{f"{name}_UNC_{term}": value for term, value in _budget(flux).items()},
        f"{label}_NOISE": noise_sd,
        f"{label}_RESPONSE": treatment.response.time_s,
        f"{label}_RESPONSE_SOURCE": treatment.response.source,
        f"{label}_LAG_ADVANCE": round(treatment.advance_s, 3),
    }
    flags = {"lag": treatment.lag_flag, "noise": int(noise_sd > _NOISIEST.get(gas.name, math.inf))}
    if is_open_path_methane(gas.name, gas.form):
        columns |= zip(
            (f"{label}_{x}" for x in "ABC"), flux.multipliers or [math.nan] * 3, strict=True
        )
        flags["spectroscopy"] = 0 if flux.multipliers else 1 + (flux.density_doubt > flux.error)
    return Extras(columns, flags, stationarity)


def _stationarity(
    statistics: Statistics, fluxes: Fluxes, flux: GasFlux, below_limit: bool
) -> tuple[float, str]:
    """The test divides by the flux, so a small one would fail it for its noise alone."""
    small = below_limit or (flux.gas.name == "n2o" and abs(flux.value) < _SMALL_N2O)
    if not small and statistics.station.processing.trace.stationarity == "by-size":
        return flux.stationarity, "own"
    for other in fluxes.gases:
        if other.gas.name == "co2" and other is not flux:
            return other.stationarity, "co2"
    if fluxes.heat:
        return fluxes.heat.stationarity, "heat"
    return fluxes.momentum.stationarity, "momentum"


def _budget(flux: GasFlux) -> dict[str, float]:
    """The four terms of Kroon et al. 2010, eq. 13, and their sum in quadrature."""
    assert flux.treatment
    span, _, span_error = flux.calibration or (1.0, 0.0, None)
    calibration = math.nan if span_error is None else abs(flux.value) * span_error / span
    per_factor = abs(flux.covariance) * flux.corrected_scale / flux.factor.value
    terms = {
        "SAMPLING": flux.sampling_error * flux.corrected_scale,
        "RESPONSE": flux.treatment.factor_uncertainty * per_factor,
        "WEBB": math.hypot(flux.density_error, flux.density_doubt),
        "CALIBRATION": calibration,
    }
    known = [each for term, each in terms.items() if term != "CALIBRATION" or each >= 0]
    return terms | {"TOTAL": math.hypot(*known)}
