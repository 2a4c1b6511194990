"""Methods that need nothing but the flux."""

import numpy as np
import pandas as pd

from towerd.processing.post.filling.context import Context
from towerd.processing.post.record import Series, interpolated

_DAYS = 2.5  # to each side: short enough to follow an emission peak (RINGO D3.5, table 3)


def linear(values: Series, context: Context) -> Series:
    return interpolated(values)


def running_mean(values: Series, context: Context) -> Series:
    return running(values, context.half_window(_DAYS), "mean")


def running_median(values: Series, context: Context) -> Series:
    return running(values, context.half_window(_DAYS), "median")


def running(values: Series, half_window: int, statistic: str = "mean") -> Series:
    """A centred window of which a twentieth must be measured, as in RINGO's table 3."""
    window = pd.Series(values).rolling(2 * half_window + 1, max(half_window // 10, 1), center=True)
    return np.array(window.agg(statistic), float)
