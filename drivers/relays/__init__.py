"""Relay boards and valve actuators, one module each."""

import importlib

from towerd.core.station import Station
from towerd.core.station.valves import Valve
from towerd.drivers.relays.board import Board


def open_board(station: Station, valve: Valve) -> Board:
    """Connect to the device that works `valve`, and any others on its port."""
    module = importlib.import_module(f"{__name__}.{valve.driver.replace('-', '_')}")
    board: Board = module.connect(station.port_path(valve.port), valve)
    return board
