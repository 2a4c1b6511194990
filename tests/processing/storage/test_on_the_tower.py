"""The daemon steps a simulated profile, and its own fluxes.csv has the column's true storage."""

import pandas as pd
import pytest

from tests.support.valves import Rig, S
from towerd.core.periods import PERIOD_NS, from_compact
from towerd.core.rawfile import encode_raw
from towerd.core.storage import write_atomically
from towerd.hil_sim.air import truth
from towerd.processing import nrt

STATION = """
[instruments.sonic]
driver = "gill-hs"
port = "sonic"
rate_hz = 10
height_m = 10
[instruments.irga]
driver = "li7200"
port = "irga"
rate_hz = 10
[instruments.profiler]
driver = "li7200"
port = "profiler"
rate_hz = 10
[profile]
configuration = "sequential"
heights_m = [1.25, 3.54, 6.5, 10]
analyser = "profiler"
valves = ["level1", "level2", "level3", "level4"]
""" + "".join(
    f'[valves.level{n}]\ndriver = "lcus"\nport = "manifold"\nchannel = {n}\n' for n in range(1, 5)
)


def test_near_real_time_nee_has_the_profiles_storage(tmp_path):
    start_ns = from_compact("202606210600")  # the night's CO2 is being vented
    rig = Rig(tmp_path, STATION, start_ns)
    for end_ns in range(start_ns + PERIOD_NS, start_ns + 4 * PERIOD_NS, PERIOD_NS):
        rig.run(1800)
        period = rig.read_span(end_ns - PERIOD_NS, end_ns)
        for name, stream in period.instruments.items():
            period.aligned.series[name] = {k: v for k, v in stream.columns.items() if k != "time"}
        write_atomically(rig.station.layout.raw_file(end_ns), encode_raw(period))
    nrt.update(rig.station, end_ns + 60 * S)
    row = pd.read_csv(rig.station.layout.fluxes, na_values=-9999).iloc[1]
    true = truth.storage(rig.tower.atmosphere, (end_ns - PERIOD_NS) / S, "co2")
    assert (row.SC_METHOD, row.FC_INSTRUMENT) == ("profile", "irga")
    assert row["SC"] == pytest.approx(true, rel=0.05)
    assert row["NEE"] == pytest.approx(row.FC + row.SC, abs=1e-3)
