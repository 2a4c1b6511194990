"""The cost of `towerd post` on Tharandt's year, and how often its gap-filling error holds.

Run it from the project's folder, as `python -m benchmarks.post`. It takes about two minutes.
"""

import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import PROJECT, SHARED_DATA, write_station
from towerd.processing.post.chain import post_process

TABLE = SHARED_DATA / "halfhourly/de-tha_1998.csv"
STATION = (PROJECT / "tests/reference/de-tha.toml").read_text()
NEE_ONLY = '[post.columns]\nH = ""\nLE = ""\n'
TARGET_FLOORS = 400
TRIALS = 30


def cost(folder: Path) -> float:
    """Reading, 100 bootstrap samples, scoring, filling at 11 thresholds, partitioning, sums."""
    floor_seconds = runpy.run_path(str(SHARED_DATA.parent / "bench/floor.py"))["floor_seconds"]
    station, floor = write_station(folder, NEE_ONLY, STATION), floor_seconds()
    start = time.process_time()
    post_process(TABLE, station)
    seconds = time.process_time() - start
    print(f"NEE of one year: {seconds:.2f} s, {seconds / floor:.0f} floors of {TARGET_FLOORS}")
    return seconds / floor


def coverage(folder: Path) -> None:
    """The year's gaps, moved by some days, are cut from it again. The sum then errs by as much."""
    table = pd.read_csv(TABLE)
    text = STATION.replace("daytime = false", 'method = "off"')
    station = write_station(folder, f"candidates = []\n[post]\npartitioning = []\n{NEE_ONLY}", text)
    ratios = {"year": [], "month": [], "day": []}
    for days in np.random.default_rng(0).choice(np.arange(20, 345), TRIALS, replace=False):
        hidden = np.roll(table.NEE.isna(), 48 * days) & table.NEE.notna().to_numpy()
        table.assign(NEE=table.NEE.mask(hidden)).to_csv(folder / "cut.csv", index=False)
        flux = post_process(folder / "cut.csv", station).fluxes["NEE"]
        hidden &= np.isfinite(flux.filled)
        errors = np.where(hidden, flux.filled - table.NEE, 0)
        for name, found in ratios.items():
            group = np.unique(flux.context.grid.dates(name[0].upper()), return_inverse=True)[1]
            stated = flux.errors.gaps.of_sums(group, hidden)
            found += list(np.bincount(group, errors)[stated > 0] / stated[stated > 0])
    for name, found in ratios.items():
        within, rms = np.mean(np.abs(found) < 1.96), np.sqrt(np.mean(np.square(found)))
        print(
            f"By {name}: {within:.0%} of {len(found)} errors are within the 95 % interval; "
            f"error over stated error has an RMS of {rms:.2f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        floors = cost(Path(scratch))
        coverage(Path(scratch))
    raise SystemExit(floors > TARGET_FLOORS)
