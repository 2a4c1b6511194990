"""A first-order response: its transfer functions, and its time from spectra (RINGO, section 6).

Spectra are weighted by frequency, as f·S(f), at frequencies that are even in their logarithm.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from towerd.processing.period import Values

_TRIALS_S = np.geomspace(0.005, 5.0, 61)
_ADVANCES = np.linspace(0.0, 1.2, 25)  # in response times
_SLOWEST_HZ = 0.02  # below it scalars differ for reasons other than the analyser
_FEWEST_BINS = 8


class Fit(NamedTuple):
    response_s: float
    scale: float  # RINGO's F_n
    noise: float  # the level b of white noise, which adds b·f
    uncertainty_s: float  # the standard error of the response time


def transfer(frequency_hz: Values, response_s: float, advance_s: float = 0.0) -> Values:
    """H·Hp for a lag that exceeds the transport time by `advance_s`, and so H without one."""
    omega = 2 * np.pi * frequency_hz
    phase = omega * advance_s
    return (np.cos(phase) + omega * response_s * np.sin(phase)) / (1 + (omega * response_s) ** 2)


def best_advance_s(frequency_hz: Values, cospectrum: Values, response_s: float) -> float:
    """By how much the lag of the largest covariance exceeds the transport time (Peltola 2021)."""
    omega = 2 * np.pi * frequency_hz
    weights = cospectrum / (1 + (omega * response_s) ** 2)
    advances_s = 2.5 * response_s * _ADVANCES**2
    phase = np.outer(advances_s, omega)
    retained = np.cos(phase) @ weights + np.sin(phase) @ (omega * response_s * weights)
    return 2.5 * response_s * float(_vertex(-retained) * _ADVANCES[1]) ** 2


def fit_power_spectra(frequency_hz: Values, gas: Values, reference: Values) -> Fit | None:
    """Response, scale and noise in one step (Aslan et al. 2021; RINGO eq. 9).

    None if the spectra do not show a response. Misfits count relative to the gas's spectrum, and
    by the root of the frequency, as the number of waves in a bin grows with it.
    """
    used = (frequency_hz >= _SLOWEST_HZ) & (gas > 0) & (reference > 0)
    hz, gas, reference = frequency_hz[used], gas[used], reference[used]
    weights = np.sqrt(np.minimum(hz, 0.5)) / gas

    def terms(response_s: float) -> Values:
        return np.array([reference * transfer(hz, response_s), hz])

    return _fit(gas, weights, terms)


def fit_cospectra(frequency_hz: Values, gas: Values, reference: Values) -> Fit | None:
    """From cospectra taken at the lag of the largest covariance, with H·Hp (Peltola et al. 2021).

    The response then includes the separation of the sensors.
    """
    used = (frequency_hz >= _SLOWEST_HZ) & np.isfinite(gas) & (reference > 0)
    hz, known = frequency_hz[used], np.isfinite(reference)

    def terms(response_s: float) -> Values:
        advance_s = best_advance_s(frequency_hz[known], reference[known], response_s)
        return np.array([reference[used] * transfer(hz, response_s, advance_s)])

    return _fit(gas[used], np.sqrt(np.minimum(hz, 0.5)), terms)


def _fit(measured: Values, weights: Values, terms: Callable[[float], Values]) -> Fit | None:
    """Least squares for a model that is linear in all but the response time."""
    if len(measured) < _FEWEST_BINS:
        return None

    def solve(response_s: float) -> tuple[float, Values]:
        design, target = (terms(response_s) * weights).T, measured * weights
        factors = np.linalg.lstsq(design, target)[0]
        if factors[-1] < 0 < len(factors) - 1:  # noise is never negative
            factors = np.append(np.linalg.lstsq(design[:, :-1], target)[0], 0.0)
        return float(np.sum((design @ factors - target) ** 2)), np.asarray(factors, float)

    coarse = int(np.argmin([solve(each)[0] for each in _TRIALS_S]))
    if not 0 < coarse < len(_TRIALS_S) - 1:
        return None
    trials_s = np.linspace(_TRIALS_S[coarse - 1], _TRIALS_S[coarse + 1], 9)
    misfits = np.array([solve(each)[0] for each in trials_s])
    response_s = float(np.interp(_vertex(misfits), np.arange(len(trials_s)), trials_s))
    misfit, factors = solve(response_s)
    bend = np.polynomial.polynomial.polyfit(trials_s, misfits, 2)[2]
    if factors[0] <= 0 or bend <= 0:
        return None
    uncertainty_s = math.sqrt(misfit / (len(measured) - len(factors) - 1) / bend)
    return Fit(response_s, float(factors[0]), float(factors[1:].sum()), uncertainty_s)


def _vertex(misfits: Values) -> float:
    """Where the lowest lies, between indices by a parabola."""
    index = int(np.argmin(misfits))
    if not 0 < index < len(misfits) - 1:
        return index
    left, low, right = misfits[index - 1 : index + 2]
    return index + float((left - right) / (2 * (left + right - 2 * low)))
