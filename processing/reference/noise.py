"""An analyser's noise, from its reading of a constant gas."""

import numpy as np

from towerd.processing.reference.step import Series, Trace

_BLOCK_S = 120.0


def noise_sd(trace: Trace) -> float:
    """About a straight line through every two minutes, the span that RINGO takes it over."""
    blocks = max(round((trace.time_s[-1] - trace.time_s[0]) / _BLOCK_S), 1)
    squares = 0.0
    for rows in np.array_split(np.arange(len(trace.values)), blocks):
        time_s, values = trace.time_s[rows] - trace.time_s[rows].mean(), trace.values[rows]
        line = values.mean() + time_s * (time_s @ values) / (time_s @ time_s)
        squares += np.sum((values - line) ** 2)
    return float(np.sqrt(squares / (len(trace.values) - 2 * blocks)))


def allan_deviation(values: Series, rate_hz: float) -> tuple[Series, Series]:
    """Averaging times in octaves, up to a fifth of the series, and the overlapping estimate."""
    sizes = 2 ** np.arange(int(np.log2(len(values) / 5)) + 1)
    sums = np.concatenate([[0], np.cumsum(values - values.mean())])
    deviations = [
        np.sqrt(np.mean((sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]) ** 2) / 2) / m
        for m in sizes
    ]
    return sizes / rate_hz, np.array(deviations)


def structure(values: Series, samples: int) -> float:
    """Half the mean square difference of values that lie `samples` apart."""
    return float(np.mean((values[samples:] - values[:-samples]) ** 2) / 2)
