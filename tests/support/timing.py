"""A half-hour on a 2 m tower with bad clocks and links, from the simulator's bytes to raw files."""

from typing import NamedTuple

import numpy as np

from tests.support import write_station
from towerd.core.periods import PERIOD_NS, SECOND_NS
from towerd.core.rawfile import read_raw
from towerd.daemon.timing.align import align
from towerd.daemon.virtual import record
from towerd.hil_sim.faults import Fault
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries

START_NS = 1_781_524_800 * SECOND_NS  # noon in June
END_NS = START_NS + PERIOD_NS
_BEFORE_S, _AFTER_S = 70, 40

INSTRUMENTS = {
    "sonic": 'driver = "gill-hs"\nport = "sonic"\nrate_hz = 20\nheight_m = 2.0',
    "irga": 'driver = "li7200"\nport = "tcp://127.0.0.1:7200"\nrate_hz = 20',
    "qcl": 'driver = "aerodyne"\nport = "qcl"\nspecies = ["n2o_dry", "ch4_dry", "h2o"]',
    "lgr": 'driver = "lgr"\nport = "lgr"',
    "picarro": 'driver = "picarro"\nport = "picarro"',
}
SCALARS = {
    "sonic": ["u", "t_sonic"],
    "irga": ["co2_dry", "h2o_dry"],
    "qcl": ["n2o_dry"],
    "lgr": ["ch4_dry"],
    "picarro": ["ch4_dry"],
}


class Run(NamedTuple):
    tower: Tower
    period: object  # the RawPeriod of the half-hour
    true_ns: dict  # by instrument: when each of its records in that period was measured


def troubles(names, host_step_s=-3.0):
    """The host's clock is wrong by `host_step_s` until it is stepped, mid-way through."""
    faults = [Fault(kind="batching"), Fault(kind="lost_records", value=0.001)]
    faults.append(Fault(kind="host_clock_step", value=host_step_s, for_s=1000))
    for number, name in enumerate(names):
        faults += [
            Fault(kind="drift", target=name, value=200 if name == "sonic" else -200),
            Fault(kind="stall", target=name, at_s=300 + 100 * number, for_s=12),
            Fault(kind="stall", target=name, at_s=1300 + 100 * number, for_s=2),
        ]
    return faults


def station_text(names, seed=0, wind_m_s=3):
    """The gases have no noise, which would differ between two samplers by more than the target."""
    text = f"[sim]\nseed = {seed}\nwind_speed_m_s = {wind_m_s}\nwind_direction_deg = 180\n"
    text += "fch4_nmol_m2_s = 50\nfn2o_nmol_m2_s = 1.5\n"
    for name in names:
        text += f"[instruments.{name}]\n{INSTRUMENTS[name]}\n"
        for gas in ("co2", "h2o", "ch4", "n2o") if name != "sonic" else ():
            text += f"[sim.instruments.{name}.gases.{gas}]\nnoise_sd = 0\n"
    return text


def run_tower(folder, text, faults, replay=None):
    station = write_station(folder, text)
    first_ns, last_ns = START_NS - _BEFORE_S * SECOND_NS, END_NS + _AFTER_S * SECOND_NS
    tower = Tower(station, first_ns, faults, replay)
    sent = {name: [] for name in station.instruments}

    def noted(name):
        for delivery in deliveries(tower, name, first_ns, last_ns):
            sent[name] += delivery.records
            yield delivery

    paths = sorted(set(record(station, {name: noted(name) for name in sent})))
    before, period, after = map(read_raw, paths)
    true_ns = {}
    for name in sent:
        counts = [len(each.instruments[name].columns["time"]) for each in (before, period, after)]
        assert sum(counts) == len(sent[name]), f"{name}: records were lost or doubled"
        true_ns[name] = np.array(sent[name][counts[0] :][: counts[1]])
    return Run(tower, period, true_ns)


def time_errors_ms(run, name, column="time"):
    """How far each stored time is from the truth, apart from a constant."""
    error_ms = (run.period.instruments[name].columns[column] - run.true_ns[name]) / 1e6
    return np.abs(error_ms - np.median(error_ms))


def covariance(w, scalar, lag):
    w, scalar = (w[: len(w) - lag], scalar[lag:]) if lag >= 0 else (w[-lag:], scalar[:lag])
    both = np.isfinite(w + scalar)
    return np.cov(w[both], scalar[both])[0, 1]


def peak_covariance(w, scalar, lags=range(-5, 60)):
    return max((covariance(w, scalar, lag) for lag in lags), key=abs)


def flux_errors_percent(run, name, variable, *candidates):
    """Each set of series against the same sensors, read at the grid's instants.

    Each finds its own lag. The reference has the same gaps, whose effect is random and no clock's.
    """
    grid_ns = run.period.aligned.time
    perfect_w = run.tower.sample("sonic", grid_ns)["w"]
    perfect = run.tower.sample(name, grid_ns)[variable]
    gaps = run.period.aligned.series
    no_w, no_scalar = 0 * gaps["sonic"]["w"], 0 * gaps[name][variable]
    reference = peak_covariance(perfect_w + no_w, perfect + no_scalar)
    fluxes = [
        peak_covariance(series["sonic"]["w"] + no_w, series[name][variable] + no_scalar)
        for series in candidates
    ]
    return 100 * (np.array(fluxes) / reference - 1)


def resampled_series(run):
    """Perfect clocks again, half a sample later: the scatter that sampling alone causes."""
    later_ns = run.period.aligned.time + 25_000_000
    return {name: run.tower.sample(name, later_ns) for name in run.period.instruments}


def truly_timed_series(run):
    """The same records, aligned by the times at which they were really measured."""
    grid_ns, series = run.period.aligned.time, {}
    for name, stream in run.period.instruments.items():
        wanted = {"w", *SCALARS[name]} & set(stream.columns)
        columns = {variable: stream.columns[variable].astype(float) for variable in wanted}
        series[name] = align(run.true_ns[name], columns, grid_ns, 10)
    return series


def plain_series(run, column="arrival_time", linear=False):
    """What a simple logger makes of the same records: the nearest one, or a line between two."""
    series, grid_s = {}, (run.period.aligned.time - START_NS) / 1e9
    for name, stream in run.period.instruments.items():
        series[name] = {}
        for variable in {"w", *SCALARS[name]} & set(stream.columns):
            present = np.isfinite(stream.columns[variable])
            values = stream.columns[variable][present]
            time_s = (stream.columns[column][present] - START_NS) / 1e9
            position = np.interp(grid_s, time_s, np.arange(len(values)))
            position = position if linear else np.round(position)
            series[name][variable] = np.interp(position, np.arange(len(values)), values)
    return series
