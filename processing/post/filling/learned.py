"""Methods that learn the flux from its drivers. They need scikit-learn."""

import warnings
from importlib.util import find_spec

import numpy as np
from scipy.signal import lfilter

from towerd.processing.post.filling.context import Context
from towerd.processing.post.filling.kriging import krige
from towerd.processing.post.record import Series

INSTALL = "Install it with: pip install 'towerd[learn]'"

_TREES = 100
_NETWORKS = 3


def available() -> bool:
    try:
        return find_spec("sklearn") is not None
    except ImportError:
        return False


def forest(values: Series, context: Context) -> Series:
    """A random forest (Breiman 2001) on the drivers and time, as in RINGO D3.5, section 8.2."""
    from sklearn.ensemble import RandomForestRegressor

    features = np.column_stack([*context.drivers.values(), np.arange(len(values))])
    known = np.isfinite(values)
    model = RandomForestRegressor(
        _TREES, min_samples_leaf=5, max_features=1 / 3, random_state=context.seed
    )
    return np.asarray(model.fit(features[known], values[known]).predict(features))


def blend(values: Series, context: Context) -> Series:
    """Randomised trees on the drivers and their recent past, plus the trees' kriged errors.

    The trees carry long gaps, and the errors at a short gap's edges correct them within it.
    """
    from sklearn.ensemble import ExtraTreesRegressor

    features, known = _with_history(context), np.isfinite(values)
    model = ExtraTreesRegressor(
        _TREES,
        min_samples_leaf=4,
        max_features=1 / 3,
        bootstrap=True,
        oob_score=True,
        random_state=context.seed,
    ).fit(features[known], values[known])
    errors = context.grid.blank()
    errors[known] = values[known] - model.oob_prediction_
    errors = np.clip(errors, *np.nanquantile(errors, [0.05, 0.95]))  # a burst must not spread
    return np.asarray(model.predict(features) + krige(errors, context.grid.per_day))


def network(values: Series, context: Context) -> Series:
    """The mean of a few small neural networks, each stopped when held-out values stop gaining."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor
    from sklearn.preprocessing import StandardScaler

    known = np.isfinite(values)
    features = _with_history(context)
    low, high = features[known].min(axis=0), features[known].max(axis=0)
    features = StandardScaler().fit_transform(np.clip(features, low, high))  # no extrapolation
    mean, scale = values[known].mean(), values[known].std() or 1.0
    estimates = []
    for number in range(_NETWORKS):
        model = MLPRegressor(
            hidden_layer_sizes=(24, 12),
            activation="tanh",
            alpha=0.1,
            learning_rate_init=0.01,
            early_stopping=True,
            random_state=context.seed + number,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(features[known], (values[known] - mean) / scale)
        estimates.append(model.predict(features))
    return np.asarray(mean + scale * np.mean(estimates, axis=0))


def _with_history(context: Context) -> Series:
    """Time, time of day, and each driver with its last day's mean and its last hours' change."""
    grid = context.grid
    angle = 2 * np.pi * grid.slots / grid.per_day
    columns = [np.arange(grid.size, dtype=float), np.sin(angle), np.cos(angle)]
    for driver in context.drivers.values():
        columns += [driver, _past(driver, grid.per_day), driver - _past(driver, grid.per_day / 4)]
    return np.column_stack(columns)


def _past(driver: Series, rows: float) -> Series:
    kept = np.exp(-1 / rows)
    return np.asarray(driver[0] + lfilter([1 - kept], [1, -kept], driver - driver[0]))
