"""An analyser's noise, and the random errors and detection limit of a small flux."""

import math

import numpy as np
from numpy.typing import NDArray

from towerd.processing.period import Values

DETECTION_SIGMAS = 3.0
_LAGS = np.arange(1, 6)
_FEWEST_SAMPLES = 300
_WILD = 6.0  # mean steps, or 4.8 standard deviations of white noise


def lenschow_noise(values: Values) -> float:
    """The standard deviation of white noise in an analyser's own samples (Nemitz 2018, eq. 3).

    The autocovariance at lags 1 to 5 is extended to lag 0 by a line. It is taken from squared
    differences, which a trend or a gap does not upset, and without those of spikes and bursts.
    NaN if turbulence hides the noise.
    """
    values = values[fresh_samples(values)]
    halved_squares = []
    for lag in _LAGS:
        steps = values[lag:] - values[:-lag]
        steps = steps[np.isfinite(steps)]
        if len(steps) < _FEWEST_SAMPLES:
            return math.nan
        sizes = np.abs(steps)
        steps = steps[sizes <= _WILD * sizes.mean()]
        halved_squares.append(steps @ steps / (2 * len(steps)))
    variance = np.polynomial.polynomial.polyfit(_LAGS, halved_squares, 1)[0]
    return math.sqrt(variance) if variance > 0 else math.nan


def noise_error(noise_sd: float, w_sd: float, samples: float) -> float:
    """Random error of a covariance from white instrument noise (Nemitz et al. 2018, eq. 1)."""
    return noise_sd * w_sd / math.sqrt(samples)


def wienhold_langford(far_covariances: Values) -> float:
    """Total random error: the root mean square of the cross-covariance far from its peak.

    Langford et al. 2015 keep the offset from zero, which Wienhold's standard deviation drops.
    """
    return math.sqrt(np.mean(far_covariances**2))


def resolution(values: Values) -> float:
    """The smallest step that the series takes."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    return float(steps.min()) if len(steps) else 0.0


def fresh_samples(values: Values) -> NDArray[np.bool_]:
    """False where a faster logger repeated the analyser's last value.

    A coarse resolution repeats values too, but then the smallest step is about as common.
    """
    fresh = np.ones(len(values), bool)
    steps = np.abs(np.diff(values))
    repeats = np.count_nonzero(steps == 0)
    if repeats > 0.05 * len(values):
        smallest = np.count_nonzero(steps < 1.5 * resolution(values)) - repeats
        if repeats > 4 * smallest > 0:
            fresh[1:] = steps != 0
    return fresh
