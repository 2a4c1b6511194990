"""What is kept of a trace gas's raw data, beyond what is kept of every gas."""

from collections.abc import Iterable

import numpy as np

from towerd.core.station import Station
from towerd.core.variables import gas_of
from towerd.processing.period import Period
from towerd.processing.raw.clean import Channel
from towerd.processing.statistics import Array, TraceRecord
from towerd.processing.trace import noise
from towerd.processing.trace.bootstrap import bootstrap_lag
from towerd.processing.trace.evidence import whitened_scores

INERT = ("co2", "ch4", "n2o", "co")  # they do not stick to a tube, so they share a lag
_OVERHANG_S = 2.0  # of scores beyond the window, for taking out the analyser's response
_TURBULENCE_S = 60.0  # beyond this lag the wind and the gas are unrelated


def is_recorded(channel: Channel, channels: Iterable[Channel], station: Station) -> bool:
    """A trace gas, or a gas that can be the proxy of one."""
    treated = station.processing.trace.gases
    beside = {each.name for each in channels if each.instrument == channel.instrument}
    can_speak = channel.name in INERT and beside.intersection(INERT, treated)
    return channel.name in treated or bool(can_speak)


def make_record(
    period: Period,
    station: Station,
    channel: Channel,
    drivers: Array,
    lags: Array,
    cross_covariance: Array,
) -> TraceRecord:
    """`drivers` are the rotated w and, if there is one, the sonic temperature.

    `cross_covariance` is centred on the lag of the largest covariance.
    """
    rate_hz, gas = period.rate_hz, channel.values[period.inside].astype(float)
    own = _own_samples(period, channel)
    fresh = np.count_nonzero(noise.fresh_samples(own))
    own_rate_hz = float(rate_hz * fresh / np.count_nonzero(np.isfinite(gas))) or rate_hz
    scored = np.arange(lags[0], lags[-1] + round(_OVERHANG_S * rate_hz) + 1)
    bootstrap = None
    if station.processing.trace.bootstrap:
        bootstrap = bootstrap_lag(gas, drivers[0], drivers[-1], (lags[0], lags[-1]), rate_hz)
    reach = len(cross_covariance) // 2
    near = min(round(_TURBULENCE_S * rate_hz), reach // 2)
    return TraceRecord(
        scores=whitened_scores(gas, drivers, scored, rate_hz, own_rate_hz),
        bootstrap=bootstrap,
        noise_sd=noise.lenschow_noise(own),
        rate_hz=own_rate_hz,
        far_error=noise.wienhold_langford(
            np.delete(cross_covariance, slice(reach - near + 1, reach + near))
        ),
    )


def _own_samples(period: Period, channel: Channel) -> Array:
    """As the analyser measured them, where the grid passed screening, in the channel's unit.

    Resampling smooths noise and ties neighbouring samples together, which would hide it.
    """
    grid = channel.values[period.inside].astype(float)
    own = period.own_samples.get(channel.instrument)
    forms = [x for name, x in own.values.items() if gas_of(name) == channel.name] if own else []
    if own is None or not forms:
        return np.asarray(grid[np.isfinite(grid)])
    values = np.asarray(max(forms, key=lambda each: np.count_nonzero(np.isfinite(each))), float)
    rows = np.rint((own.time - period.start_ns) * (period.rate_hz / 1e9)).astype(np.intp)
    within = (rows >= 0) & (rows < len(grid))
    values, beside = values[within], grid[rows[within]]
    passed = np.isfinite(values) & np.isfinite(beside)
    values, beside = values[passed], beside[passed]
    if not len(values):
        return np.asarray(values)
    values = values * (np.median(beside[::10]) / (np.median(values[::10]) or 1.0))
    # A value that screening removed was bridged on the grid, and lies far outside its range.
    return np.asarray(values[np.abs(values - beside) <= np.ptp(beside)])
