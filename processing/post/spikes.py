"""The spike test for half-hourly fluxes (Papale et al. 2006)."""

import numpy as np

from towerd.processing.post.record import Mask, Series

_BLOCK_DAYS = 13
_FEWEST = 20


def find_spikes(values: Series, night: Mask, per_day: int, z: float, largest_step: float) -> Mask:
    """Beside a gap, a value is a spike if it steps by more than `largest_step` to a neighbour
    that has sound company on its other side."""
    padded = np.pad(values, 1, constant_values=np.nan)
    rise, fall = values - padded[:-2], values - padded[2:]
    curvature = rise + fall
    blocks = max(round(len(values) / (_BLOCK_DAYS * per_day)), 1)
    group = 2 * np.minimum(np.arange(len(values)) // (_BLOCK_DAYS * per_day), blocks - 1) + night
    spikes = np.zeros(len(values), bool)
    for number in np.unique(group):
        rows = np.flatnonzero((group == number) & np.isfinite(curvature))
        if len(rows) >= _FEWEST:
            deviation = np.abs(curvature[rows] - np.median(curvature[rows]))
            if spread := np.median(deviation) / 0.6745:
                spikes[rows] = deviation > z * spread
    sound = np.pad(np.isfinite(curvature) & ~spikes, 1)
    lone_step = np.where(np.isnan(rise), fall * sound[2:], rise * sound[:-2])
    return np.asarray(spikes | (np.isnan(curvature) & (np.abs(lone_step) > largest_step)))
