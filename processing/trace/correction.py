"""A trace gas's lag as a whole sample, and the spectral correction that matches it."""

import math
from typing import NamedTuple

import numpy as np

from towerd.core.station.mounting import Detrending
from towerd.processing.raw.clean import instrument_of
from towerd.processing.spectral.analytic import FREQUENCIES_HZ, correction_factor, separation
from towerd.processing.spectral.correction import Corrector, Factor
from towerd.processing.spectral.response import best_advance_s, transfer
from towerd.processing.spectral.separation import crosswind_m, separation_factor
from towerd.processing.statistics import Array, Scalar, Statistics
from towerd.processing.trace.clues import Response, lag_order
from towerd.processing.trace.cospectral_model import SiteModel
from towerd.processing.trace.plan import Choice
from towerd.processing.turbulence.lags import Lag, maximise, nearest
from towerd.processing.turbulence.reduction import searched_in
from towerd.processing.turbulence.rotation import double_rotation

_HIGHEST_HZ = 20.0  # above it the model's bins are wider than the turns of the phase
_WIDTHS_S = np.geomspace(1e-3, 30, 40)
_SEPARATIONS = separation(np.outer(_WIDTHS_S, FREQUENCIES_HZ))


class Treatment(NamedTuple):
    lag: Lag
    factor: Factor
    factor_uncertainty: float
    response: Response
    advance_s: float  # by which the lag exceeds the transport time
    lag_flag: int


def treat(
    statistics: Statistics,
    gas: Scalar,
    choice: Choice,
    model: SiteModel | None,
    corrector: Corrector,
    stability: float,
    detrending: Detrending,
) -> Treatment:
    settings, response = statistics.station.processing, choice.response
    site = model if settings.low_pass == "in-situ" else None
    cospectrum = site.cospectrum(corrector.n, stability) if site else corrector.model(stability)
    cospectrum = cospectrum * _band(settings.trace.lowest_frequency_hz)
    kept = corrector.before_analyser(detrending, only_w=response.source != "cospectra")
    if response.source == "stated":
        kept = kept * corrector.path_and_tube(gas)
    peak_s = _best_advance_s(cospectrum * kept, response.time_s)
    lag, advance_s, flag = _place(gas, choice, peak_s, statistics)

    def factor(more_s: float = 0.0, farther_m: float = 0.0) -> float:
        """Nemitz's eq. 8. The lag stays where it is, beside the peak."""
        response_s = response.time_s + more_s
        moved_s = _best_advance_s(cospectrum * kept, response_s) - peak_s if more_s else 0.0
        ahead_s = advance_s + (0.0 if choice.kind == "transport" else moved_s)
        share = transfer(FREQUENCIES_HZ, response_s, ahead_s)
        apart = _apart(statistics, gas, stability, farther_m, response.source == "cospectra")
        return correction_factor(cospectrum, kept * share * _as_transfer(apart, cospectrum))

    plain = lag_order(statistics.station) == "maximisation" and response.source == "stated"
    value = factor()
    if settings.low_pass == "none":
        found = Factor(corrector.heat(stability, detrending), "none")
    elif plain:
        share = corrector.analytic_transfer(gas, detrending)
        found = Factor(correction_factor(cospectrum, share), "analytic")
    elif response.source == "stated":
        found = Factor(value, "analytic")
    else:
        cutoff_hz = 1 / (2 * math.pi * response.time_s)
        found = Factor(value, "site-model" if site else "cutoff-model", cutoff_hz)
    shifted = factor(settings.trace.response_uncertainty_s, settings.trace.separation_uncertainty_m)
    return Treatment(lag, found, abs(shifted - value), response, advance_s, flag)  # Kroon's eq. 18


def _band(lowest_hz: float) -> Array:
    """The share of each step of the grid that lies above Nemitz's f_min."""
    steps = np.log(FREQUENCIES_HZ / max(lowest_hz, 1e-12)) / np.diff(np.log(FREQUENCIES_HZ[:2]))
    return np.asarray(np.clip(steps + 0.5, 0, 1))


def _best_advance_s(cospectrum: Array, response_s: float) -> float:
    band = (FREQUENCIES_HZ > 1e-3) & (FREQUENCIES_HZ < _HIGHEST_HZ)
    return best_advance_s(FREQUENCIES_HZ[band], cospectrum[band], response_s) if response_s else 0.0


def _place(
    gas: Scalar, choice: Choice, peak_s: float, statistics: Statistics
) -> tuple[Lag, float, int]:
    """The lag, its advance on the transport time, and its flag."""
    up = double_rotation(statistics.wind.mean)[2]
    by_lag = up @ gas.covariances[searched_in(gas.detrending)]
    maximised = maximise(gas.lags_s, by_lag, gas.nominal_lag_s)
    if lag_order(statistics.station) == "maximisation" or len(gas.lags_s) == 1:
        return maximised, peak_s, 2 * (maximised.source == "edge")
    if math.isnan(choice.lag_s):  # nothing else is known, so the flux may be inflated
        return Lag(maximised.position, "unconfirmed"), peak_s, 2
    transport_s = choice.lag_s - peak_s * (choice.kind == "peak")
    wanted_s = transport_s + peak_s * (choice.kind != "transport")
    position = nearest(gas.lags_s, wanted_s)
    missed_s = float(gas.lags_s[position]) - wanted_s
    if abs(missed_s) > 1 / statistics.rate_hz:  # the window does not reach it
        return Lag(position, "edge"), wanted_s - transport_s, 2
    return Lag(position, choice.source), wanted_s + missed_s - transport_s, 0


def _as_transfer(factor: float, cospectrum: Array) -> Array:
    """Moore's transfer function for separation, at the width that needs `factor` by itself.

    Separation and a slow analyser lose the same small eddies. Multiplying their two factors would
    restore those twice, which added 3 % to the flux of a simulated 3 m tower.
    """
    factors = cospectrum.sum() / (_SEPARATIONS @ cospectrum)
    width_s = np.interp(factor, [1, *factors], [0, *_WIDTHS_S])
    return separation(FREQUENCIES_HZ * width_s)


def _apart(
    statistics: Statistics, gas: Scalar, stability: float, farther_m: float, in_response: bool
) -> float:
    """The factor for the distance to the sonic, which only cospectra show by themselves."""
    analyser = instrument_of(statistics.station, gas.instrument)
    north_m, east_m = analyser.separation_north_m, analyser.separation_east_m
    across_m = crosswind_m(north_m, east_m, statistics.wind.direction_deg)
    across_m, up_m = (0.0, 0.0) if in_response else (across_m, analyser.separation_up_m)
    return separation_factor(across_m + farther_m, up_m, statistics.height_m, stability)
