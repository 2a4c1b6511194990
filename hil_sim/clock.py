"""An instrument's own clock, which runs fast or slow, wanders, and may be set."""

import numpy as np

from towerd.core.station.sim import SimInstrument
from towerd.hil_sim.chance import Chance, Series
from towerd.hil_sim.faults import Timeline

_FAULT_CYCLE_S = 1800


class Clock:
    def __init__(
        self, name: str, true: SimInstrument, chance: Chance, faults: Timeline, offset_s: float
    ) -> None:
        self._name, self._faults = name, faults
        self._ppm = chance.of("ppm").between(-50, 50) if true.clock_ppm is None else true.clock_ppm
        self._wander_ppm = 2.0 if true.clock_wander_ppm is None else true.clock_wander_ppm
        self._offset_s = offset_s if true.clock_offset_s is None else true.clock_offset_s
        self._cycle_s = chance.of("cycle").between(2400, 4800)

    def error_s(self, true_s: Series) -> Series:
        """How far its oscillator is ahead of the true time."""
        elapsed_s = true_s - self._faults.origin_s
        gained = self._ppm * elapsed_s + _swing(self._wander_ppm, elapsed_s, self._cycle_s)
        for span in self._faults.spans("drift", self._name):
            lasted_s = np.clip(true_s, span.start_s, span.end_s) - span.start_s
            gained += _swing(span.value, lasted_s, _FAULT_CYCLE_S)
        return self._offset_s + 1e-6 * gained

    def true_s(self, own_s: Series) -> Series:
        true_s = own_s - self._offset_s
        for _ in range(4):
            true_s = own_s - self.error_s(true_s)
        return true_s

    def shown_s(self, own_s: Series, true_s: Series) -> Series:
        """Setting the clock changes its stamps, but not the pace of the records."""
        for span in self._faults.spans("clock_step", self._name):
            own_s = own_s + span.value * ((span.start_s <= true_s) & (true_s < span.end_s))
        return own_s


def _swing(ppm: float, elapsed_s: Series, cycle_s: float) -> Series:
    """Microseconds gained by a rate that swings between +ppm and -ppm."""
    return np.asarray(ppm * cycle_s / (2 * np.pi) * (1 - np.cos(2 * np.pi * elapsed_s / cycle_s)))
