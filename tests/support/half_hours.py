"""A made-up site whose fluxes follow known laws, for the tests of `towerd post`."""

import numpy as np
import pandas as pd

from tests.support import write_station
from towerd.core.periods import PERIOD_NS
from towerd.processing.post.chain import post_process
from towerd.processing.post.record import Grid

THRESHOLD = 0.25  # below this u*, the night's flux is partly lost
E0_K = 180.0
QUICK = '[post]\npartitioning = []\n[post.ustar]\nmethod = "off"\n'


def grid_of(days, start="2025-06-01"):
    return Grid(pd.Timestamp(start).value + PERIOD_NS, PERIOD_NS, round(days * 48))


def made_up(days, start="2025-06-01", seed=0, noise=0.5):
    """A table without gaps, and beside it the true GPP and respiration."""
    random, grid = np.random.default_rng(seed), grid_of(days, start)
    size, hour = grid.size, (grid.slots + 0.5) / 2

    def by_day(low, high):
        return np.interp(
            np.arange(size) / 48, np.arange(days + 1), random.uniform(low, high, days + 1)
        )

    light = 800 * np.maximum(np.cos((hour - 12.2) * np.pi / 12), 0) * by_day(0.4, 1)
    air = by_day(6, 18) + 4 * np.cos((hour - 14) * np.pi / 12)
    deficit = np.maximum(air - 5, 0) * by_day(0.3, 1.2)
    ustar = random.gamma(3, 0.12, size)
    respiration = 4 * np.exp(E0_K * (1 / 61.02 - 1 / (air + 46.02)))
    most = 25 * np.exp(-0.05 * np.maximum(deficit - 10, 0))
    gpp = 0.06 * light * most / (0.06 * light + most)
    seen = np.where(light < 10, np.minimum(ustar / THRESHOLD, 1), 1)
    table = pd.DataFrame(
        {
            "TIMESTAMP_END": pd.to_datetime(grid.end_ns).strftime("%Y%m%d%H%M"),
            "NEE": seen * (respiration - gpp) + random.normal(0, noise, size),
            "SW_IN": light,
            "TA": air,
            "VPD": deficit,
            "USTAR": ustar,
        }
    )
    return table.round(4), gpp, respiration


def with_gaps(values, share=0.2, length=1, seed=0):
    blocks = np.random.default_rng(seed).random(len(values) // length + 1) < share
    return np.where(np.repeat(blocks, length)[: len(values)], np.nan, values)


def run_post(folder, table, settings=QUICK, **options):
    path = folder / "table.csv"
    table.to_csv(path, index=False)
    return post_process(path, write_station(folder, settings), **options)


def annual(result, variable, period=None):
    rows = result.annual[variable == result.annual.VARIABLE]
    return (rows[period == rows.PERIOD] if period else rows).iloc[0]
