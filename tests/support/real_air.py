"""Real turbulence around a made-up pulse, or around none, as with an empty cylinder."""

import numpy as np

from tests.support import PROJECT, SHARED_DATA
from towerd.core.station import load_station
from towerd.core.station.valves import Valve
from towerd.processing.inputs.reader import read_periods
from towerd.processing.reference.analysis import Sampled, analyse
from towerd.processing.reference.step import Trace

# Each set's gas, a cylinder of it, and the noise of an analyser.
SETS = {
    "ch-das_qcl_ch4": ("ch4", 2500, 1.5),
    "de-hoh_icos_li7200": ("co2", 600, 0.11),
    "de-geb_ghg_li7200": ("co2", 600, 0.11),
    "finse_csv_li7200": ("co2", 600, 0.11),
}


def windows(name):
    """Every 80 s without a gap, timed from a moment 20 s into it."""
    gas, station = SETS[name][0], load_station(PROJECT / f"tests/reference/{name}.toml")
    read = read_periods([SHARED_DATA / "raw" / name / "raw"], station, report=lambda _: None)
    for period, _ in read:
        found = (own.get(v) for v in (f"{gas}_dry", gas) for own in period.series.values())
        values = next(series for series in found if series is not None).astype(float)
        time_s = np.arange(round(80 * period.rate_hz)) / period.rate_hz - 20
        for air in values[: len(values) // len(time_s) * len(time_s)].reshape(-1, len(time_s)):
            if np.isfinite(air).all():
                yield Trace(time_s, air)


def finding(name, air, lag_s=None, response_s=None, random=None):
    """Without a lag, no gas comes."""
    gas, cylinder, noise_sd = SETS[name]
    values = air.values
    if lag_s is not None:
        left = [np.exp(-np.maximum(air.time_s - lag_s - at_s, 0) / response_s) for at_s in (0, 30)]
        supplied = cylinder + random.normal(0, noise_sd, len(values))
        values = values + (left[1] - left[0]) * (supplied - values)
    sampled = Sampled({gas: Trace(air.time_s, values)}, {}, 30, 60)
    return analyse(sampled, Valve(driver="lcus", port="relay"))
