"""Periods for the flux chain, from the simulator or from given arrays."""

import numpy as np

from towerd.core.periods import PERIOD_NS, from_compact
from towerd.processing.context import gather
from towerd.processing.measure import measure
from towerd.processing.period import Period
from towerd.processing.results.row import rows

START_NS = from_compact("202606100000")
TOWER = """
[instruments.sonic]
model = "r3-50"
height_m = 3
rate_hz = 10

[instruments.irga]
model = "li7200"
rate_hz = 10
"""


def simulated_period(tower, end_ns, margin_s=5):
    aligned = tower.period(end_ns, margin_s).aligned
    return Period(
        start_ns=end_ns - PERIOD_NS,
        end_ns=end_ns,
        rate_hz=aligned.rate_hz,
        series=aligned.series,
        margin=round(margin_s * aligned.rate_hz),
    )


def wavy_air(margin=0, lag=3, seed=0):
    """Half an hour at 10 Hz, with covariances of 0.1 K, -0.2 µmol/mol and 0.05 mmol/mol m/s."""
    random, count = np.random.default_rng(seed), 18_000 + 2 * margin

    def eddies():
        smooth = np.convolve(random.standard_normal(count + 100), np.hanning(9), "same")
        return (smooth - smooth.mean()) / smooth.std()

    w = eddies()

    def scalar(covariance, delay=0):
        return (covariance / 0.4 * (w + eddies()))[50 - delay : 50 - delay + count]

    return {
        "sonic": {
            "u": 3 + scalar(-0.09),
            "v": 0.5 * eddies()[:count],
            "w": 0.4 * w[50 : 50 + count],
            "t_sonic": 293 + scalar(0.1),
        },
        "irga": {"co2_dry": 420 + scalar(-0.2, lag), "h2o_dry": 12 + scalar(0.05, lag)},
    }


def period_of(series, margin=0, start_ns=START_NS, **more):
    end_ns = start_ns + PERIOD_NS
    return Period(
        start_ns=start_ns, end_ns=end_ns, rate_hz=10, series=series, margin=margin, **more
    )


def rows_of(periods, station, yearly=False):
    statistics = [measure(period, station, yearly) for period in periods]
    return [row for _, row in rows(statistics, gather(lambda: statistics, station))]


def row_of(series, station, **more):
    return rows_of([period_of(series, **more)], station)[0]
