"""Files of slow meteorology. They add to the periods of the fast files, and make none."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.variables import WIND, gas_of
from towerd.processing.inputs.recording import Recording

_FAST_NS = 2 * SECOND_NS
_MINUTE_NS = 60 * SECOND_NS
_LONGEST_MEAN_NS = 60 * _MINUTE_NS


def slow_step_ns(time: NDArray[np.int64]) -> int | None:
    """The usual time between rows, if they are not fast data."""
    steps = np.diff(np.sort(time)[:200])
    step = int(np.median(steps)) if len(steps) else 0
    return min(step, _LONGEST_MEAN_NS) if step > _FAST_NS else None


def by_minute(recording: Recording, stamps_start: bool) -> Recording:
    """Rows more than a minute apart are means, each of which stands for its whole interval."""
    step = slow_step_ns(recording.time) or 0
    if step <= _MINUTE_NS:
        return recording
    names = [name for variables in recording.series.values() for name in variables]
    if fast := [name for name in names if name in WIND or gas_of(name)]:
        raise InputError(f"{recording.origin} has {fast[0]} in rows too far apart for raw data.")
    within = np.arange(_MINUTE_NS // 2, step, _MINUTE_NS) - (0 if stamps_start else step)
    series = {
        instrument: {name: np.repeat(values, len(within)) for name, values in variables.items()}
        for instrument, variables in recording.series.items()
    }
    return replace(recording, time=(recording.time[:, None] + within).ravel(), series=series)
