"""The real DE-HoH half-hour, as Gill and LI-7200 bytes, through decoders, synchronizer and HDF5."""

import csv
import re

import numpy as np
import pytest

from tests.support import PROJECT
from towerd.cli.main import main
from towerd.core.periods import PERIOD_NS, SECOND_NS, from_compact
from towerd.core.station import load_station
from towerd.daemon import virtual
from towerd.hil_sim.replay import Replay
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries

REFERENCE = PROJECT / "tests/reference/de-hoh_icos_li7200.toml"
LINKS = {
    "sonic": 'driver = "gill-hs"\nport = "sonic"\n',
    "irga": 'driver = "li7200"\nport = "tcp://127.0.0.1:1"\n',
}


def fluxes(path, station, out):
    assert (
        main(["process", str(path), "--station", str(station), "--out", str(out), "--jobs", "1"])
        == 0
    )
    with (out / "fluxes.csv").open() as file:
        (row,) = csv.DictReader(file)
    return row


def test_it_gives_the_fluxes_of_the_file_itself(shared_data, tmp_path):
    source = shared_data / "raw/de-hoh_icos_li7200/raw/DE-HoH_EC_201907301200_v01.csv"
    direct = fluxes(source, REFERENCE, tmp_path / "direct")

    text = re.sub(r"\[instruments\.(\w+)]\n", lambda m: m[0] + LINKS[m[1]], REFERENCE.read_text())
    (tmp_path / "station.toml").write_text(text)
    station = load_station(tmp_path / "station.toml")
    end_ns = from_compact("201907301200", station.site.utc_offset_h)
    start_ns = end_ns - PERIOD_NS
    table = np.genfromtxt(source, delimiter=",", names=True)
    series = {
        "sonic": {"u": table["U"], "v": table["V"], "w": table["W"], "t_sonic": table["T_SONIC"]},
        "irga": {
            "co2_dry": table["CO2"],
            "h2o_dry": table["H2O"],
            "t_cell": table["T_CELL"] + 273.15,
            "p_cell": table["PRESS_CELL"],
        },
    }
    tower = Tower(station, start_ns, replay=Replay(start_ns, 20, series))
    span_ns = (start_ns - 5 * SECOND_NS, end_ns + 5 * SECOND_NS)
    assert (
        len(list(virtual.record(station, {n: deliveries(tower, n, *span_ns) for n in LINKS}))) == 3
    )

    replayed = fluxes(station.layout.raw_file(end_ns), station.path, tmp_path / "replayed")
    assert replayed["TIMESTAMP_END"] == direct["TIMESTAMP_END"] == "201907301200"
    for name in ("H", "LE", "FC", "TAU", "USTAR"):
        print(name, float(replayed[name]) / float(direct[name]) - 1)
        assert float(direct[name]) != -9999
        assert float(replayed[name]) == pytest.approx(float(direct[name]), rel=0.005)
