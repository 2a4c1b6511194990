"""Slow measurements as a logger or a transmitter gives them, in units of its own."""

import numpy as np

from towerd.core.station.units import Conversion, conversion
from towerd.core.variables import VARIABLES
from towerd.hil_sim.chance import Series
from towerd.hil_sim.instruments.emulator import Emulator

_OF_SUNSHINE = {"sw_in": 1.0, "rg": 1.0, "ppfd": 2.1, "ppfd_in": 2.1}


def read_slow(emulator: Emulator, name: str, unit: str | None, time_s: Series) -> Series:
    """A quantity that the simulation does not know reads zero."""
    values = emulator.tower.read(emulator.name, time_s).get(name)
    if values is None:
        sunshine = emulator.tower.atmosphere.weather.value("sunshine", time_s)
        return sunshine * _OF_SUNSHINE.get(name, 0.0)
    way = (unit and name in VARIABLES and conversion(unit, name)) or Conversion(1)
    return np.asarray((values - way.offset) / way.scale)
