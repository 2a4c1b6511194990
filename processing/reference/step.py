"""The steps that a valve makes in a concentration: where they are, and how they decay."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

Series = NDArray[np.float64]

LEVEL_S = 4.0  # over which the level on either side of a step is taken
_SEARCH_STEP_S = 0.1
_EARLIEST_LAG_S = -1.0  # an analyser's stamps may run a little ahead
_TAIL = 7  # response times after its start, by which a step is complete to 0.1 %


class Trace(NamedTuple):
    """One gas's own samples, in seconds from the opening of the valve."""

    time_s: Series
    values: Series

    def between(self, start_s: float, end_s: float) -> "Trace":
        rows = slice(*np.searchsorted(self.time_s, [start_s, end_s]))
        return Trace(self.time_s[rows], self.values[rows])

    def level(self, start_s: float, end_s: float) -> float:
        values = self.between(start_s, end_s).values
        return float(np.median(values)) if len(values) else math.nan

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))


class Edge(NamedTuple):
    start_s: float
    response_s: float
    start_error_s: float  # standard errors
    response_error_s: float

    @property
    def settled_s(self) -> float:
        return self.start_s + _TAIL * self.response_s


def contrast(trace: Trace, at_s: Series) -> Series:
    """The mean just after each moment, less the mean just before it."""
    sums = np.concatenate([[0], np.cumsum(trace.values - trace.values[0])])
    first, middle, last = np.searchsorted(trace.time_s, [at_s - LEVEL_S, at_s, at_s + LEVEL_S])
    before = (sums[middle] - sums[first]) / np.maximum(middle - first, 1)
    after = (sums[last] - sums[middle]) / np.maximum(last - middle, 1)
    return np.where((first < middle) & (middle < last), after - before, 0.0)


def rough_lag_s(trace: Trace, open_s: float, longest_s: float) -> float:
    """Where a step is followed by its mirror image, as long after as the valve was open."""
    lags_s = np.arange(_EARLIEST_LAG_S, longest_s, _SEARCH_STEP_S)
    # The opening weighs more, so that it is found even if the valve closed late or never.
    score = 1.5 * contrast(trace, lags_s) - contrast(trace, lags_s + open_s)
    return float(lags_s[np.argmax(np.abs(score))])


def fit_edge(trace: Trace, near_s: float, limit_s: float) -> Edge | None:
    """A level, and from `start_s` an exponential approach to another (RINGO D3.5, eq. 4).

    The window follows the fit, from a little before the start to the end of the decay, and never
    past `limit_s`. A fixed window would turn a change of lag into a change of response time.
    """
    interval_s = trace.interval_s
    edge = Edge(near_s - 0.3, 0.5, math.inf, math.inf)
    before_s = 3.0
    for _ in range(3):
        end_s = max(edge.settled_s + edge.response_s, edge.start_s + max(1.0, 8 * interval_s))
        window = trace.between(edge.start_s - max(before_s, 3 * interval_s), min(end_s, limit_s))
        if len(window.time_s) < 8 or np.ptp(window.values) == 0:
            return None
        # The model has a corner at its start, so a fit can be caught between the wrong samples.
        guesses_s = edge.start_s + interval_s * np.array([0, -0.6, 0.6])
        fits = [_fit(window, start_s, edge.response_s) for start_s in guesses_s]
        edge = min(fits, key=lambda fit: fit[0])[1]
        before_s = max(0.6, 0.5 * edge.response_s)
    return edge


def _fit(window: Trace, start_s: float, response_s: float) -> tuple[float, Edge]:
    time_s, scale = window.time_s - start_s, np.ptp(window.values)
    values = (window.values - window.values[0]) / scale

    def misfit(parameters: Series) -> Series:
        before, after, start, response = parameters
        remaining = np.exp(-np.maximum(time_s - start, 0) / response)
        return np.asarray(after + (before - after) * remaining - values)

    lowest = (-np.inf, -np.inf, time_s[0], 0.005)
    highest = (np.inf, np.inf, time_s[-1], 30.0)
    guess = np.clip([0, values[-1], 0, response_s], lowest, highest)
    fit = least_squares(misfit, guess, bounds=(lowest, highest))
    variance = 2 * fit.cost / (len(values) - 4)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(fit.jac.T @ fit.jac + 1e-12 * np.eye(4))))
    return fit.cost, Edge(float(start_s + fit.x[2]), float(fit.x[3]), *map(float, errors[2:]))
