"""Small simulated towers for the simulator's own tests."""

from pathlib import Path

import numpy as np

from tests.support import SITE
from towerd.core.station import parse_station
from towerd.hil_sim.faults import Fault
from towerd.hil_sim.instruments import emulator_for
from towerd.hil_sim.tower import Tower

START_S = 1_782_036_000  # 2026-06-21 10:00 UTC
START_NS = START_S * 10**9
SONIC = """
[instruments.sonic]
driver = "gill-hs"
port = "ports/sonic"
height_m = 2.5
"""


def tower_of(text, *faults, folder="/nowhere", start_ns=START_NS, replay=None):
    """Each fault is the keys of one, as a dict."""
    station = parse_station(SITE + text, Path(folder) / "station.toml")
    return Tower(station, start_ns, [Fault(**fault) for fault in faults], replay)


def one(driver, *faults, port="ports/x", keys="", sim=""):
    """The emulator of a tower with one instrument, called x."""
    text = (
        f'[instruments.x]\ndriver = "{driver}"\nport = "{port}"\n{keys}\n[sim.instruments.x]\n{sim}'
    )
    return emulator_for(tower_of(text, *faults), "x")


def said(emulator, start_s=0, end_s=1):
    """The messages that hold a record."""
    return [each for each in emulator.messages(START_S + start_s, START_S + end_s) if each.records]


def answer(emulator, command, at_s=0):
    return b"".join(message.data for message in emulator.hear(command, START_S + at_s))


def times_ns(seconds, rate_hz=20, start_s=0):
    return START_NS + np.rint((start_s + np.arange(seconds * rate_hz) / rate_hz) * 1e9).astype(int)


def truly(emulator, messages):
    """What the instrument read for these records."""
    return emulator.tower.sample("x", [message.records[0] for message in messages])
