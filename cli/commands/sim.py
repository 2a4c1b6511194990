"""Emulate the instruments and relays of a station on its ports, until interrupted."""

import argparse
import signal
import time
from pathlib import Path

from towerd.core.station import load_station
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, help="the station file")


def run(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with LiveTower(Tower(load_station(arguments.station), time.time_ns())) as live:
        for name, channel in live.channels.items():
            print(f"{name}: {channel.port.description}", flush=True)
        try:
            while True:
                time.sleep(0.2)
                live.check()
        except KeyboardInterrupt:
            return 0
