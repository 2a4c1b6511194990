"""Interpolation that weighs the neighbours by how long the series remembers."""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import nnls

from towerd.processing.post.record import Series

_MEMORIES_DAYS = np.array([0.06, 0.25, 1.0, 4.0, 16.0])


def krige(values: Series, per_day: int) -> Series:
    """The series without its noise, taken as a sum of first-order autoregressions.

    Their inverse covariances are tridiagonal, so the cost is linear in the record's length.
    """
    known, mean = np.isfinite(values), float(np.nanmean(values))
    memories = _MEMORIES_DAYS * per_day
    noise, variances = _fit_variogram(values, memories)
    used = variances > 1e-6 * noise
    if not noise or not used.any():
        return np.full(len(values), mean)
    count, kept = int(used.sum()), np.exp(-1 / memories[used])
    precision = noise / (variances[used] * (1 - kept**2))
    bands = np.zeros((count + 1, len(values), count))  # by band, row and component
    for band in range(count):
        bands[band, known, : count - band] = 1
    bands[0] += precision
    bands[0, 1:-1] += precision * kept**2
    bands[count] = -precision * kept
    deviations = np.repeat(np.where(known, values - mean, 0), count)
    components = solveh_banded(bands.reshape(count + 1, -1), deviations, lower=True)
    return np.asarray(mean + components.reshape(-1, count).sum(axis=1))


def _fit_variogram(values: Series, memories: Series) -> tuple[float, Series]:
    """The variance of the noise and that of each component."""
    lags = np.unique(np.geomspace(1, min(memories[-1], len(values) / 2), 40).astype(int))
    squares = [(values[lag:] - values[:-lag]) ** 2 / 2 for lag in lags]
    pairs = np.array([np.isfinite(each).sum() for each in squares])
    seen = np.array([np.nansum(each) for each in squares]) / np.maximum(pairs, 1)
    usable = (pairs >= 10) & (seen > 0)
    if not usable.any():
        return 0.0, 0 * memories
    shapes = np.column_stack([np.ones(len(lags)), 1 - np.exp(-lags[:, None] / memories)])
    variances = nnls(shapes[usable] / seen[usable, None], np.ones(usable.sum()), maxiter=1000)[0]
    return max(variances[0], 0.1 * seen[usable][0]), variances[1:]
