"""The few figures of a sealed period that the daemon keeps showing."""

import numpy as np

from towerd.core.rawfile import RawPeriod
from towerd.core.summaries import Summary
from towerd.core.variables import WIND, gas_of


def summarise(period: RawPeriod) -> dict[str, Summary]:
    return {
        name: Summary(stream.info["clock_fit"][-1], _capture(period, name))
        if stream.info["clock_fit"]
        else Summary({}, 0.0)
        for name, stream in period.instruments.items()
    }


def _capture(period: RawPeriod, name: str) -> float | None:
    """The share of the grid that the instrument filled."""
    series = period.aligned.series.get(name, {})
    # A cell's pressure is there even while the gas is rejected.
    measured = [variable for variable in series if variable in WIND or gas_of(variable)]
    return max((float(np.isfinite(series[v]).mean()) for v in measured or series), default=None)
