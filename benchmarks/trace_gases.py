"""What a trace gas costs, and what the robust despiking takes out of the real sets.

python -m benchmarks.trace_gases floors
python -m benchmarks.trace_gases despiking

A floor is the CPU time of ../shared/bench/floor.py.
"""

import runpy
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.ringo import spiked_series
from tests.support import PROJECT, SHARED_DATA, write_station
from tests.support.chain import START_NS, simulated_period
from towerd.core.periods import PERIOD_NS
from towerd.core.station import load_station
from towerd.core.variables import WIND, gas_of
from towerd.hil_sim.tower import Tower
from towerd.processing.inputs.reader import read_periods
from towerd.processing.measure import measure
from towerd.processing.raw.despiking import find_spikes
from towerd.processing.results import write_fluxes
from towerd.processing.statistics import decode, encode

ROUNDS, PERIODS = 7, 24
STATION = """
[instruments.sonic]
model = "r3-50"
height_m = 3
rate_hz = 20
[instruments.irga]
model = "li7200"
rate_hz = 20
[instruments.qcl]
rate_hz = 20
gases.n2o.lag_s = 2
gases.co2.lag_s = 2
[sim]
fn2o_nmol_m2_s = 0.02
"""


def cpu_s(work):
    start = time.thread_time()
    work()
    return time.thread_time() - start


def floors():
    """From arrays to the written table, for half-hours at 20 Hz whose flux is too small to show."""
    floor_seconds = runpy.run_path(str(SHARED_DATA.parent / "bench/floor.py"))["floor_seconds"]
    with tempfile.TemporaryDirectory() as folder:
        station = write_station(folder, STATION)
        bootstrap = write_station(folder, STATION + "[processing.trace]\nbootstrap = true")
        tower = Tower(station, START_NS)
        periods = [simulated_period(tower, START_NS + n * PERIOD_NS) for n in range(1, PERIODS + 1)]

        def chain(setup, *gases):
            stored = []
            for period in periods:
                laser = {f"{gas}_dry": period.series["qcl"][f"{gas}_dry"] for gas in gases}
                reduced = replace(period, series=period.series | {"qcl": laser})
                stored.append(encode(measure(reduced, setup)))
            write_fluxes(Path(folder) / "fluxes.csv", lambda: map(decode, stored), setup)

        cases = {
            "N2O": (station, "n2o"),
            "N2O and CO2 as its proxy": (station, "n2o", "co2"),
            "N2O with the bootstrap": (bootstrap, "n2o"),
        }
        ((spiky, _),) = spiked_series(1, np.random.default_rng(0))
        ratios = defaultdict(list)
        for _ in range(ROUNDS):
            floor_s, without_s = floor_seconds(15), cpu_s(lambda: chain(station))
            for name, case in cases.items():
                added_s = cpu_s(lambda case=case: chain(*case)) - without_s
                ratios[f"{name} adds"].append(added_s / PERIODS / floor_s)
            ratios["Despiking 18,000 samples"].append(cpu_s(lambda: find_spikes(spiky)) / floor_s)
    for name, found in ratios.items():
        print(f"{name:32}{statistics.median(found):5.2f} floors")


def despiking():
    """The share of samples that are taken out, and the largest loss of a period's variance."""
    for folder in sorted((SHARED_DATA / "raw").iterdir()):
        station = load_station(PROJECT / "tests/reference" / f"{folder.name}.toml")
        shares, losses = defaultdict(list), defaultdict(list)
        for period, _ in read_periods([folder / "raw"], station):
            for name, series in (pair for own in period.series.values() for pair in own.items()):
                if name in WIND or gas_of(name):
                    values = series[np.isfinite(series)].astype(float)
                    spikes = find_spikes(values)
                    shares[name].append(spikes.mean())
                    losses[name].append(1 - values[~spikes].var() / values.var())
        print(f"\n{folder.name}: % of samples; % of variance at most")
        for name in shares:
            print(f"  {name:14}{100 * np.mean(shares[name]):7.3f}{100 * max(losses[name]):7.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        {"floors": floors, "despiking": despiking}[sys.argv[1]]()
