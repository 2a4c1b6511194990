"""LI-7700: `DATA` rows with `DATASTAT` rows among them."""

import math
import re

import numpy as np

from towerd.hil_sim.air.weather import GAS_CONSTANT, ZERO_CELSIUS_K
from towerd.hil_sim.chance import Series
from towerd.hil_sim.instruments import licor
from towerd.hil_sim.instruments.emulator import Batch, Emulator, LogFile, Message, fill

_COUNTS = ("MSEC", "SECONDS", "NANOSECONDS", "DIAG")
_DATA = [
    *_COUNTS,
    *("CH4D", "CH4", "TEMP", "PRESSURE", "RSSI", "DROPRATE"),
    *(f"AUX{number}" for number in range(1, 9)),
    *(f"AUXTC{number}" for number in range(1, 4)),
]
_STEADY = {
    "REFRSSI": 62.0,
    "LCTSETPT": 24.5,
    "LCTACTUAL": 24.5,
    "BCTSETPT": 30.0,
    "BCTACTUAL": 30.0,
    "CHASSISTEMP": 217.0,  # a placeholder that looks like a number
    "OPTICSTEMP": 15.0,
    "OPTICSRH": 4.0,
    **dict.fromkeys(["AUXREFTEMP", "MOTORSETPT", "MOTORACTUAL", "USB", "USBCAPACITY"], 0.0),
    **dict.fromkeys(["USBFREESPACE", "REF", "GND", "OPTICSTDELTA"], 0.0),
    **dict.fromkeys(["BOTTOMHEATERW", "TOPHEATERW"], -1.0),
}
_STATUS = [*_COUNTS, "RSSI", *_STEADY]
_STATUS_HZ = 2
_HEALTHY, _NO_SIGNAL = 15, 16384
_NO_THERMOCOUPLE = 9999.99


class Li7700(Emulator):
    usual_baud = 115200
    on_grid = True
    file_length_s = 1800

    def set_up(self) -> None:
        self._columns = [c for c in self.declared.columns if c not in ("DATAH", "CHK")] or _DATA
        self.banner = self.greeting()

    def greeting(self) -> bytes:
        if self.declared.columns:
            return b""
        return licor.header_row("DATA", _DATA) + licor.header_row("DATASTAT", _STATUS)

    def log_file(self, opened_s: float) -> LogFile:
        return licor.log_file("LI-7700", opened_s, self.zone_s, self._columns)

    def encode(self, batch: Batch) -> list[bytes]:
        air = self.tower.read(self.name, batch.measured_s, ("ch4",))
        values = self._status(batch.stamp_s, batch.ready_s) | {
            "CH4D": air["ch4_density"],
            "CH4": air["ch4_density"] * GAS_CONSTANT * air["t_air"] / air["p_air"],
            "TEMP": air["t_air"] - ZERO_CELSIUS_K,
            "PRESSURE": air["p_air"],
        }
        return _rows("DATA", self._columns, values)

    def extras(self, start_s: float, end_s: float) -> list[Message]:
        time_s = np.arange(math.ceil(start_s * _STATUS_HZ), end_s * _STATUS_HZ) / _STATUS_HZ
        if self.logging or self.declared.columns or not len(time_s):
            return []
        stamp_s = self.clock.shown_s(time_s + self.clock.error_s(time_s), time_s)
        rows = _rows("DATASTAT", _STATUS, self._status(stamp_s, time_s))
        return [Message(*pair) for pair in zip(time_s.tolist(), rows, strict=True)]

    def _status(self, stamp_s: Series, time_s: Series) -> dict[str, Series]:
        milliseconds = np.rint(stamp_s * 1e3)
        return {
            "MSEC": milliseconds % 2**32,
            "SECONDS": milliseconds // 1000,
            "NANOSECONDS": milliseconds % 1000 * 1e6,
            "DIAG": np.where(self.struck("diagnostic", time_s), _HEALTHY + _NO_SIGNAL, _HEALTHY),
            "RSSI": 46 * self.factor("low_signal", time_s),
        }

    def obey(self, command: str, now_s: float) -> list[Message]:
        found = re.search(r"<output>.*<rate>(\d{1,2}(?:\.\d+)?)</rate>", command)
        if found and 0 < float(found[1]) <= 40:
            self.rate_hz = float(found[1])
        return []


def _rows(kind: str, names: list[str], values: dict[str, Series]) -> list[bytes]:
    def steady(name: str) -> Series:
        value = _NO_THERMOCOUPLE if name.startswith("AUXTC") else _STEADY.get(name, 0.0)
        return np.full(len(values["DIAG"]), value)

    forms = ["%d" if name in _COUNTS else "%.6g" for name in names]
    columns = [values[name] if name in values else steady(name) for name in names]
    return [licor.checked(row) for row in fill("\t".join([kind, *forms, ""]), columns)]
