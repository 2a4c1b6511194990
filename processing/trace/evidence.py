"""What pre-whitened cross-correlations say of a lag, and how surely (RINGO D3.5, section 5).

The gas is compared with the vertical wind, as in RINGO, and with the sonic temperature, as in
Vitale et al. 2024. Temperature resembles a gas more closely than the wind does, and only its part
that is unrelated to the wind is used: noise that happens to match it adds nothing to the flux.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from towerd.processing.period import Values
from towerd.processing.trace.whitening import residuals, whitening_filter, without_gaps

SIGNIFICANCE = 0.01
WIDEST_INTERVAL_S = 0.5
_SLOWEST_HZ = 0.03  # slower changes say nothing of a lag, and differ from scalar to scalar
_CLEAN_BAND = 0.4  # of a slower analyser's rate; above it the grid holds artefacts of resampling
_INTERVAL_DROP = 3.84  # of twice the log-likelihood, for 95 %
_BLOCKS = 60


class Peak(NamedTuple):
    place: int
    chance: float  # of a peak so high anywhere in the window, were the series unrelated
    interval: int  # the width in samples of the 95 % interval of its place
    inside: bool  # it is not on an edge of the window

    def is_confident(self, rate_hz: float) -> bool:
        narrow = self.interval < WIDEST_INTERVAL_S * rate_hz
        return self.inside and self.chance < SIGNIFICANCE and narrow


def whitened_scores(
    gas: Values, drivers: Values, lags: NDArray[np.intp], rate_hz: float, own_rate_hz: float
) -> Values:
    """Cross-correlations after the gas's own filter, in standard errors: a row for each driver.

    At a positive lag the gas is late. Each driver is first freed of those before it, so the rows
    are independent. A row is zero if its driver, or the gas, does not vary.
    """
    series = np.vstack([gas, drivers])
    filled = np.array([without_gaps(each) for each in series])
    white = residuals(filled, whitening_filter(filled[0]), np.isfinite(series))
    length = fft.next_fast_len(len(gas) + int(np.abs(lags).max()), real=True)
    gas_waves, *driver_waves = fft.rfft(white, length)
    squared_hz = fft.rfftfreq(length, 1 / rate_hz) ** 2
    gas_waves *= squared_hz / (squared_hz + _SLOWEST_HZ**2)
    if own_rate_hz < 0.95 * rate_hz:
        gas_waves[squared_hz > (_CLEAN_BAND * own_rate_hz) ** 2] = 0

    scores = np.zeros((len(driver_waves), len(lags)))
    earlier: list[Values] = []
    for row, waves in enumerate(driver_waves):
        covariance = fft.irfft(gas_waves * waves.conj(), length).astype(np.float64)
        before = covariance @ covariance
        for other in earlier:
            covariance -= other * (covariance @ other) / (other @ other)
        if (total := covariance @ covariance) > 1e-9 * before:
            earlier.append(covariance)
            variance = total * _crowding(white[0], white[row + 1]) / len(gas)
            scores[row] = covariance[lags] / math.sqrt(variance)
    return scores


def _crowding(first: Values, second: Values) -> float:
    """How much more products vary near lag 0 than at all lags, as both gust or pause together."""
    size = len(first) // _BLOCKS * _BLOCKS
    one, other = (np.sum(each[:size].reshape(_BLOCKS, -1) ** 2, axis=1) for each in (first, second))
    return max(float(_BLOCKS * (one @ other) / (one.sum() * other.sum())), 1.0)


def find_peak(squares: Values, freedom: int) -> Peak:
    """Judge a window of lags, each a sum of `freedom` squared scores.

    The sum is twice the log-likelihood of a lag, whatever the sign and size of the flux. RINGO's
    limit holds for one lag, so the chance is multiplied by the number that were searched.
    """
    index = int(np.argmax(squares))
    top = float(squares[index])
    chance = min(len(squares) * float(special.chdtrc(freedom, top)), 1.0) if freedom else 1.0
    # In a sum of many weak periods, only this share of a difference is not noise.
    signal_share = max(1 - freedom / top, 0.0) if top else 0.0
    likely = np.flatnonzero(signal_share * (top - squares) <= _INTERVAL_DROP)
    return Peak(index, chance, int(likely[-1] - likely[0]), 0 < index < len(squares) - 1)


def without_response(scores: Values, response_samples: float) -> Values:
    """Move the peak of each row back to the pure transport time.

    A first-order response delays each frequency differently, so where a peak lies depends on the
    whitening. The same response run backwards cancels every delay and leaves the peak symmetric.
    """
    if response_samples <= 0:
        return scores
    # The exact weights of an exponential on a curve that is straight between its samples.
    kept = math.exp(-1 / response_samples)
    reach = min(math.ceil(8 * response_samples), scores.shape[-1])
    weights = response_samples * (1 - kept) ** 2 * kept ** np.arange(-1.0, reach).clip(0)
    weights[0] = 1 - response_samples * (1 - kept)
    padded = np.pad(scores, [(0, 0)] * (scores.ndim - 1) + [(0, reach)], mode="edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, reach + 1, -1) @ weights)


def summit(curve: Values, start: int) -> float:
    """The top of the hill on which `start` lies, between samples by a parabola."""
    index = start
    while index > 0 and curve[index - 1] > curve[index]:
        index -= 1
    while index < len(curve) - 1 and curve[index + 1] > curve[index]:
        index += 1
    if not 0 < index < len(curve) - 1:
        return float(index)
    left, top, right = curve[index - 1 : index + 2]
    bend = 2 * top - left - right
    return index + float((right - left) / (2 * bend)) if bend > 0 else float(index)
