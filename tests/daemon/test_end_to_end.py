"""The simulator's instruments, the real processes, and the files that result."""

import time

import h5py
import numpy as np

from tests.support import free_port, write_station
from tests.support.running import Daemon, listen
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower

INSTRUMENTS = """
[instruments.sonic]
driver = "gill-hs"
port = "sonic"
rate_hz = 20
height_m = 2.5

[instruments.irga]
driver = "li7200"
port = "tcp://127.0.0.1:{port}"
rate_hz = 20

[instruments.qcl]
driver = "aerodyne"
port = "qcl"
rate_hz = 10
species = ["ch4_dry", "n2o_dry", "h2o"]

# So that the air can be sampled again, to see what each record held.
[sim.instruments]
irga.gases.co2.noise_sd = 0
qcl.gases.n2o.noise_sd = 0
"""
# A variable of each, and the last digit that it is sent with.
WITNESSES = {"sonic": ("u", 0.01), "irga": ("co2_dry", 0.001), "qcl": ("n2o_dry", 0.001)}


def column(station, name, variable):
    parts = []
    for path in station.layout.raw_files():
        with h5py.File(path) as file:
            if variable in file["instruments"][name]:
                parts.append(file["instruments"][name][variable][()])
    return np.concatenate(parts)


def test_every_record_sent_is_in_the_file_exactly_once(tmp_path):
    station = write_station(tmp_path, listen() + INSTRUMENTS.format(port=free_port()))
    tower = Tower(station, time.time_ns())
    with LiveTower(tower) as live, Daemon(station) as daemon:
        for name in WITNESSES:
            daemon.wait_for_records(name, 40)
        daemon.ask("supervisor", "restart", name="synchronizer")
        daemon.wait_for_records("sonic", 60)
        assert live.pause()
        assert daemon.stop() == 0
    for name, (variable, digit) in WITNESSES.items():
        sent_ns = np.array(live.sent[name])
        sent = tower.sample(name, sent_ns)[variable]
        np.testing.assert_allclose(column(station, name, variable), sent, atol=digit, rtol=0)
        assert (np.diff(column(station, name, "time")) > 0).all()
