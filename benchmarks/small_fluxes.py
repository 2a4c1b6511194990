"""The bias of N2O fluxes near the detection limit, on simulated and on real turbulence.

python -m benchmarks.small_fluxes simulated [--periods 720]
python -m benchmarks.small_fluxes finse [--periods 528]

Each takes a few minutes. Four analysers draw the same air through the same wandering lag, and
differ in their flux and their noise. The exit status is 1 if a mean or an interval is wrong.
"""

import argparse
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tests.support import PROJECT, SHARED_DATA, write_station
from towerd.core import reference
from towerd.core.periods import PERIOD_NS
from towerd.hil_sim.air.truth import prescribed
from towerd.hil_sim.tower import Tower
from towerd.processing.context import gather
from towerd.processing.inputs.reader import read_periods
from towerd.processing.measure import measure
from towerd.processing.period import Period
from towerd.processing.results.row import make_row

LEVELS = {"a": 0.0, "b": 0.3, "c": 1.0, "d": 3.0}  # by analyser, in detection limits
NOISE_SD, AMBIENT = 0.3, 335.0
START_NS = 1_750_000_000 * 10**9 // PERIOD_NS * PERIOD_NS
RATE_HZ, MARGIN, SAMPLES = 10.0, 60, 18_000
WANDER_S = 0.5
TEST_EVERY = 6  # half-hours
TEST_ERROR_S = 0.03
FINSE_PEAK_S, FINSE_TRANSPORT_S = 0.2, 0.11  # of its CO2; the second with a response of 0.1 s
CASES = ("proxy gas", "reference gas", "neither", "maximisation")

_SONIC = """
[instruments.sonic]
model = "hs-50"
height_m = 3
rate_hz = 10
[processing]
distorted_sectors_deg = []
"""
_LASER = """
[instruments.{name}]
rate_hz = 10
separation_east_m = 0.15
response_time_s = 0.2
inlet = {{ tube_length_m = 40, tube_diameter_mm = 4, flow_lpm = 15 }}
gases = {{ n2o = {{}}, co2 = {{}} }}
"""
_TRUTH = f"""
[sim]
seed = {{seed}}
fn2o_nmol_m2_s = 10
[sim.instruments.a]
lag_wander_s = {WANDER_S}
gases.n2o.noise_sd = 0
gases.co2.noise_sd = 0.3
"""


class Sample(NamedTuple):
    statistics: object
    truths: dict  # the flux of each analyser
    transport_s: float  # the tube's lag at the period's start


class Score(NamedTuple):
    """Fluxes are in nmol/m²/s, and count in the direction of the true flux."""

    truth: float
    mean: float
    standard_error: float
    coverage: float
    inflation: float  # the mean square of errors over that of their stated size
    sources: Counter

    @property
    def unbiased(self):
        return abs(self.mean - self.truth) <= max(0.03 * self.truth, 3 * self.standard_error)

    @property
    def covers(self):
        return 0.92 <= self.coverage <= 0.98


def detection_limit(w_sd):
    """Three times Nemitz's eq. 1, in nmol/m²/s."""
    return 3 * 41.0 * NOISE_SD * w_sd / math.sqrt(SAMPLES)


def simulated(folder, periods, levels=LEVELS, seed=1):
    """The simulator's air in its daily cycle. The truth is what its surface emits."""
    lasers = "".join(_LASER.format(name=name) for name in {"a": 0} | levels)
    station = write_station(folder, _SONIC + lasers + _TRUTH.format(seed=seed))
    tower, random = Tower(station, START_NS), np.random.default_rng(seed)
    samples = []
    for start_ns in range(START_NS, START_NS + periods * PERIOD_NS, PERIOD_NS):
        time_ns = start_ns + np.arange(-MARGIN, SAMPLES + MARGIN) * 10**8
        air = tower.sample("a", time_ns, ["n2o", "co2"])
        n2o = air["n2o_dry"] - tower.atmosphere.weather.value("n2o", time_ns / 1e9)
        true = prescribed(tower.atmosphere, start_ns / 1e9 + 1800)
        truths = {n: level * detection_limit(1.25 * true["USTAR"]) for n, level in levels.items()}
        series = {"sonic": tower.sample("sonic", time_ns)}
        for name, flux in truths.items():
            read = AMBIENT + n2o * flux / true["FN2O"] + random.normal(0, NOISE_SD, len(n2o))
            series[name] = {"n2o_dry": read, "co2_dry": air["co2_dry"]}
        transport_s = float(tower.inlets["a"].lag_s("n2o", start_ns)[0])
        samples.append(Sample(measure(_period(start_ns, series), station), truths, transport_s))
    return station, samples


def finse(folder, periods, levels=LEVELS, seed=1):
    """Finse's day over and over, with new noise and lags. The truth is its CO2 flux, scaled."""
    text = (PROJECT / "tests/reference/finse-n2o.toml").read_text()
    text, files = text.split("[instruments.laser]")[0], text[text.index("[files") :]
    plain = write_station(folder, files.split("[files.columns.laser]")[0], text)
    day = [each for each, _ in read_periods([SHARED_DATA / "raw/finse_csv_li7200/raw"], plain)]
    measured = [measure(each, plain) for each in day]
    context = gather(lambda: measured, None)
    rows = [make_row(each, context) for each in measured]
    limit = np.mean([detection_limit(row["W_SIGMA"]) for row in rows])
    per_level = limit / np.mean([abs(row["FC"]) for row in rows])

    gases = "gases = { n2o.lag_s = 2, co2.lag_s = 2 }"
    lasers = "".join(f"[instruments.{n}]\nseparation_east_m = 0.1\n{gases}\n" for n in levels)
    station, random = write_station(folder, lasers, text), np.random.default_rng(seed)
    knots = random.uniform(-WANDER_S, WANDER_S, periods // 12 + 2)  # a new lag every six hours
    samples = []
    for count in range(periods):
        real, fc = day[count % len(day)], rows[count % len(day)]["FC"]
        delay_s = 2 - FINSE_PEAK_S + np.interp(count / 12, np.arange(len(knots)), knots)
        co2 = delayed(real.series["irga"]["co2_dry"], delay_s)
        series = {"sonic": real.series["sonic"]}
        for name, level in levels.items():
            read = level * per_level * (co2 - np.nanmean(co2)) + random.normal(0, NOISE_SD, SAMPLES)
            series[name] = {"n2o_dry": AMBIENT + read, "co2_dry": co2}
        period = _period(START_NS + count * PERIOD_NS, series, margin=0)
        truths = {name: level * per_level * fc for name, level in levels.items()}
        samples.append(Sample(measure(period, station), truths, delay_s + FINSE_TRANSPORT_S))
    return station, samples


def delayed(values, delay_s):
    """By any fraction of a sample, without damping."""
    known = np.flatnonzero(np.isfinite(values))
    whole = np.interp(np.arange(len(values)), known, values[known])
    mirrored = np.concatenate([whole, whole[::-1]])
    turns = np.fft.rfftfreq(len(mirrored), 1 / RATE_HZ) * delay_s
    return np.fft.irfft(np.fft.rfft(mirrored) * np.exp(-2j * np.pi * turns))[: len(values)]


def _period(start_ns, series, margin=MARGIN):
    end_ns = start_ns + PERIOD_NS
    return Period(start_ns=start_ns, end_ns=end_ns, rate_hz=RATE_HZ, series=series, margin=margin)


def rows_of(case, station, samples):
    """The same statistics as a station with a proxy gas, with tests, or with neither has them."""
    periods = [each.statistics for each in samples]
    if case != "proxy gas":
        periods = [replace(p, gases=[g for g in p.gases if g.name == "n2o"]) for p in periods]
    if case == "maximisation":
        text = station.text + '\n[processing.trace]\nlag = "maximisation"\n'
        periods = [replace(each, station_text=text) for each in periods]
    with tempfile.TemporaryDirectory() as folder:
        here = write_station(folder, station.text, "")
        if case == "reference gas":
            _add_tests(here, samples)
        context = gather(lambda: periods, here)
    context.is_main = lambda *_: False
    return [make_row(each, context) for each in periods]


def _add_tests(station, samples):
    random = np.random.default_rng(0)
    for run, sample in enumerate(samples[::TEST_EVERY]):
        for name in sample.truths:
            lag_s = float(sample.transport_s + random.normal(0, TEST_ERROR_S))
            response_s = station.instruments[name].response_time_s
            result = reference.Result(
                run=run,
                time_ns=sample.statistics.start_ns,
                valve="reference",
                analyser=name,
                kind="pulse",
                gases={"n2o": reference.GasResult(ambient=335, lag_s=lag_s, response_s=response_s)},
                leading_gas="n2o",
            )
            reference.add(station.layout, result)


def score(rows, samples, name, error="RANDUNC"):
    truths = np.array([each.truths[name] for each in samples])
    fluxes, stated = (np.array([r[f"FN2O_{name}{end}"] for r in rows]) for end in ("", f"_{error}"))
    misses = (fluxes - truths) * np.where(truths < 0, -1, 1)
    return Score(
        truth=np.abs(truths).mean(),
        mean=np.abs(truths).mean() + misses.mean(),
        standard_error=misses.std() / math.sqrt(len(misses)),
        coverage=np.mean(np.abs(misses) <= 1.96 * stated),
        inflation=np.mean((misses / stated) ** 2),
        sources=Counter(row[f"N2O_{name}_LAG_SOURCE"] for row in rows),
    )


def report(station, samples, error):
    """Prints the table, and says whether every case but maximisation is right."""
    print(f"{len(samples)} half-hours. Fluxes in nmol/m²/s; the intervals are ±1.96 {error}.")
    print("case           limits   truth    mean  bias %  in s.e.  covered %  sources of lag, %")
    right = True
    for case in CASES:
        rows = rows_of(case, station, samples)
        for name in samples[0].truths:
            found = score(rows, samples, name, error)
            bias = found.mean - found.truth
            percent = f"{100 * bias / found.truth:+8.1f}" if found.truth else " " * 8
            shares = (f"{n} {100 * c / len(rows):.0f}" for n, c in found.sources.most_common(3))
            print(
                f"{case:15}{LEVELS[name]:6g}{found.truth:8.4f}{found.mean:8.4f}{percent}"
                f"{bias / found.standard_error:+9.1f}{100 * found.coverage:11.1f}  "
                + ", ".join(shares)
            )
            right &= case == "maximisation" or (found.unbiased and found.covers)
    return right


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("turbulence", choices=["simulated", "finse"])
    parser.add_argument("--periods", type=int)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    # Finse's truth is a measured flux, which has the same sampling error. Only the noise differs.
    make, periods, error = {
        "simulated": (simulated, 720, "RANDUNC"),
        "finse": (finse, 528, "RANDUNC_NOISE"),
    }[options.turbulence]
    with tempfile.TemporaryDirectory() as folder:
        station, samples = make(Path(folder), options.periods or periods, seed=options.seed)
        return 0 if report(station, samples, error) else 1


if __name__ == "__main__":
    sys.exit(main())
