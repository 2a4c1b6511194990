"""Aerodyne TILDAS: the serial stream, or `.str` files with `.stc` files beside them."""

import math

import numpy as np
from numpy.typing import NDArray

from towerd.hil_sim.chance import Series
from towerd.hil_sim.instruments.emulator import (
    TORR_PER_KPA,
    Batch,
    Emulator,
    LogFile,
    Message,
    fill,
    iso_stamps,
)
from towerd.hil_sim.models import gas_in

_SECONDS_1904_TO_1970 = 2_082_844_800
_SLOTS = 8
_PPB = {"co2": 1e3, "h2o": 1e6}
_UNKNOWN_SPECIES_PPB = 1000.0
_BACKGROUND_EVERY_S, _BACKGROUND_S, _BACKGROUND_VALVE = 120, 2.8, 1 << 7
_SETTINGS_WORD = 12716
_STC_NAMES = (
    "time, Range_F 1_L 1, Zero_F 1, Praw, Traw, Tref, AD6, StatusW, ValveW, VICI_W, SPEFile,"
    " T Laser 1,  dT1,  ConvergenceWord\r\n"
)
_STC_ROW = "%.6f ,%.2f,-240.00,%.5f,%.5f,%.5f,-99.99000,%d,%d,0,,-20.00000,.000 ,%d \r\n"


class Aerodyne(Emulator):
    usual_baud = 38400
    formats = ("c", "a", "background")
    clock_offset_s = -44.0  # its count runs free of the PC's clock

    def set_up(self) -> None:
        usual = [
            gas if gas == "h2o" else f"{gas}_dry" for gas in self.tower.models[self.name].gases
        ]
        self._species: list[str] = list(self.declared.species) or usual

    def encode(self, batch: Batch) -> list[bytes]:
        gases = {gas for name in self._species if (gas := gas_in(name))}
        air = self.tower.read(self.name, batch.measured_s, sorted({"h2o", *gases}))
        slots = self.in_column_order([_ppb(name, air) for name in self._species], batch.ready_s)
        counts = self._count(batch.stamp_s)
        if self.logging:
            texts = [[_shortest(value) for value in slot.tolist()] for slot in slots]
            lines = fill("%.6f " + "%s " * len(slots) + "\r\n", [counts, *texts])
        else:
            texts = [[_two_digit(value) for value in slot.tolist()] for slot in slots]
            template = "%.3f" + ",%s" * len(slots) + "," * (_SLOTS - len(slots))
            cell = [air["t_cell"], air["p_cell"] * TORR_PER_KPA]
            if self.format == "a":
                lines = fill(f"a{template}\r\n", [counts, *texts])
            else:
                lines = fill(f"c{template},%.3f,%.3f\r\n", [counts, *texts, *cell])
        paused = self._in_background(batch.ready_s)
        return [b"" if pause else line for line, pause in zip(lines, paused, strict=True)]

    def extras(self, start_s: float, end_s: float) -> list[Message]:
        """A row of diagnostics each second, which goes on while the records pause."""
        batches = self.batches(start_s, end_s) if self.logging else ()
        return [row for batch in batches for row in self._diagnostics(batch)]

    def _diagnostics(self, batch: Batch) -> list[Message]:
        chosen = batch.numbers % math.ceil(self.rate_hz) == 0
        if not len(time_s := batch.ready_s[chosen]):
            return []
        cell = self.tower.read(self.name, time_s, ())
        valves = _BACKGROUND_VALVE * self._in_background(time_s)
        columns = [
            self._count(batch.stamp_s[chosen]),
            300 * self.factor("low_signal", time_s),
            cell["p_cell"] * TORR_PER_KPA,
            cell["t_cell"],
            self.tower.enclosure(self.name, time_s),
            _SETTINGS_WORD + (valves << 16),
            valves,
            ~self.struck("diagnostic", time_s),
        ]
        rows = zip(time_s.tolist(), fill(_STC_ROW, columns), strict=True)
        return [Message(at_s, row, (), self._stc_file(at_s, batch.started_s)) for at_s, row in rows]

    def log_file(self, opened_s: float) -> LogFile:
        local, utc = iso_stamps(np.array([opened_s + self.zone_s, opened_s]))
        year, month, day = local[:10].split("-")
        count = self._count(opened_s + self.clock.error_s(np.array([opened_s])))[0]
        utc_time = f"{utc[12:19]}\0" if utc[11] == "0" else utc[11:19]
        names = ",".join((gas_in(name) or name or "X").upper() for name in self._species)
        header = (
            f"{month}-{day}-{year} {local[11:19]} {(opened_s + self.zone_s) % 86_400:.3f} "
            f"{count:.3f} {utc_time} SPEC:{names}\r\n"
        )
        return LogFile(
            f"{year[2:]}{month}{day}_{local[11:19].replace(':', '')}.str", header.encode()
        )

    def _stc_file(self, time_s: float, started_s: float) -> LogFile:
        name, header, *_ = self.log_file(self.file_at(time_s, started_s))
        return LogFile(name.replace(".str", ".stc"), header + _STC_NAMES.encode(), companion=True)

    def _count(self, stamp_s: Series) -> Series:
        return stamp_s + self.zone_s + _SECONDS_1904_TO_1970

    def _in_background(self, time_s: Series) -> NDArray[np.bool_]:
        return (time_s % _BACKGROUND_EVERY_S < _BACKGROUND_S) & (self.format == "background")


def _ppb(species: str, air: dict[str, Series]) -> Series:
    if (gas := gas_in(species)) is None:
        return np.full(len(air["t_cell"]), _UNKNOWN_SPECIES_PPB)
    return air[f"{gas}_dry" if "_dry" in species else gas] * _PPB.get(gas, 1)


def _two_digit(value: float) -> str:
    """321.969 as 32.1969e+01."""
    mantissa, exponent = f"{value:.5e}".split("e")
    return f"{mantissa[:-6]}{mantissa[-5]}.{mantissa[-4:]}e{int(exponent) - 1:+03d}"


def _shortest(value: float) -> str:
    """469843 as 4.69843e5, and zero as 0.e0."""
    mantissa, exponent = f"{value:.6e}".split("e")
    return f"{mantissa.rstrip('0')}e{int(exponent)}"
