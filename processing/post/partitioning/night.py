"""Night-time partitioning (Reichstein et al. 2005)."""

import numpy as np

from towerd.processing.post.partitioning.respiration import NO_FIT, Fit, Partition, fit, warmth
from towerd.processing.post.record import Mask, Series

_FEWEST = 7


def partition_by_night(
    measured: Series, filled: Series, temperature_c: Series, night: Mask, per_day: int
) -> Partition | None:
    """None if no window shows how respiration depends on temperature."""
    warm = warmth(temperature_c)
    rows = np.flatnonzero(night & np.isfinite(measured + warm))
    day = (rows + 1) // per_day
    last_day = len(measured) // per_day

    fits = []
    for middle in range(8, max(last_day, 9), 5):
        within = rows[np.abs(day - middle) <= 7]
        if len(within) >= _FEWEST and np.ptp(temperature_c[within]) >= 5:
            fits.append(_trimmed_fit(measured[within], warm[within]))
    sound = [f for f in fits if f.e0_k - f.e0_error_k > 30 and f.e0_k + f.e0_error_k < 450]
    if not sound:
        return None
    e0_k = float(np.mean([f.e0_k for f in sorted(sound, key=lambda f: f.e0_error_k)[:3]]))

    shape, references = np.exp(e0_k * warm), {}
    for middle in range(4, max(last_day, 5), 4):
        within = rows[np.abs(day - middle) <= 3]
        if len(within) >= _FEWEST:
            value = measured[within] @ shape[within] / (shape[within] @ shape[within])
            if value >= 0:
                references[round(within.mean())] = value
    if not references:
        return None
    respiration = shape * np.interp(
        np.arange(len(shape)), list(references), list(references.values())
    )
    return Partition(respiration - filled, respiration, e0_k)


def _trimmed_fit(flux: Series, warm: Series) -> Fit:
    first = fit(flux, warm)
    if first is NO_FIT:
        return first
    residuals = flux - first.reference * np.exp(first.e0_k * warm)
    low, high = np.quantile(residuals, [0.05, 0.95])
    kept = (residuals >= low) & (residuals <= high)
    return fit(flux[kept], warm[kept])
