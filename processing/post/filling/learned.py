"""Methods that learn the flux from its drivers. They need scikit-learn."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.signal import lfilter

from towerd.processing.post.filling.context import Context
from towerd.processing.post.filling.kriging import krige
from towerd.processing.post.record import Series

INSTALL = "Install it with: pip install 'towerd[learn]'"

_NETWORKS = 3


def available() -> bool:
    try:
        return find_spec("sklearn") is not None
    except ImportError:
        return False


def forest(values: Series, context: Context) -> Series:
    """A random forest (Breiman 2001) on the drivers and time, as in RINGO D3.5, section 8.2."""
    from sklearn.ensemble import RandomForestRegressor

    model = RandomForestRegressor(100, min_samples_leaf=5)
    return _by_trees(model, _plain(context), values, context.seed)


def blend(values: Series, context: Context) -> Series:
    """A forest and randomised trees that also see the drivers' past, plus their kriged errors.

    The trees carry long gaps, and the errors at a short gap's edges correct them within it.
    """
    from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor

    estimate, errors = np.zeros(len(values)), values.copy()
    for weight, model, features in (
        (2 / 3, ExtraTreesRegressor(80, min_samples_leaf=4), _with_history(context)),
        (1 / 3, RandomForestRegressor(40, min_samples_leaf=5), _plain(context)),
    ):
        model.set_params(bootstrap=True, oob_score=True)
        estimate += weight * _by_trees(model, features, values, context.seed)
        errors[np.isfinite(values)] -= weight * model.oob_prediction_
    errors = np.clip(errors, *np.nanquantile(errors, [0.05, 0.95]))  # a burst must not spread
    return estimate + krige(errors, context.grid.per_day)


def _by_trees(model: Any, features: Series, values: Series, seed: int) -> Series:
    known, estimate = np.isfinite(values), values.copy()
    model.set_params(max_features=1 / 3, random_state=seed).fit(features[known], values[known])
    estimate[~known] = model.predict(features[~known])
    return estimate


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


def _plain(context: Context) -> Series:
    return np.column_stack([*context.drivers.values(), np.arange(context.grid.size)])


def _with_history(context: Context) -> Series:
    """Also the time of day, each driver's last day, and its change over hours and over days."""
    grid = context.grid
    angle = 2 * np.pi * grid.slots / grid.per_day
    columns = [_plain(context), np.sin(angle), np.cos(angle)]
    for driver in context.drivers.values():
        hours, day, days = (_past(driver, span * grid.per_day) for span in (0.25, 1, 3))
        columns += [day, driver - hours, driver - days]
    return np.column_stack(columns)


def _past(driver: Series, rows: float) -> Series:
    kept = np.exp(-1 / rows)
    return np.asarray(driver[0] + lfilter([1 - kept], [1, -kept], driver - driver[0]))
