"""A Campbell logger's table, as a growing TOA5 file."""

import math
from collections.abc import Iterable

import numpy as np

from towerd.core.variables import VARIABLES
from towerd.hil_sim.instruments.emulator import Batch, Emulator, LogFile, fill, iso_stamps
from towerd.hil_sim.instruments.slow import read_slow

_COLUMNS = {"t_air": "TA", "rh": "RH", "p_air": "PA", "t_enclosure": "T_ENCLOSURE"}
_UNITS = {"K": "Deg C", "kPa": "hPa", "%": "%", "L min-1": "L/min"}


class Toa5(Emulator):
    on_grid = True

    def set_up(self) -> None:
        self._columns: dict[str, str] = self.declared.variables or _COLUMNS
        usual = {name: _UNITS.get(variable.unit, "") for name, variable in VARIABLES.items()}
        self._units: dict[str, str] = usual | self.declared.units
        self.banner = self.greeting()

    def encode(self, batch: Batch) -> list[bytes]:
        failed = self.struck("diagnostic", batch.measured_s).tolist()
        columns = []
        for name in self._columns:
            values = read_slow(self, name, self._units.get(name), batch.measured_s).tolist()
            columns.append(
                ['"NAN"' if f else f"{v:.7g}" for v, f in zip(values, failed, strict=True)]
            )
        stamps = iso_stamps(batch.stamp_s + self.zone_s)
        stamps = [stamp.replace("T", " ").rstrip("0").rstrip(".") for stamp in stamps]
        started_s = batch.started_s if batch.started_s > -math.inf else self.faults.origin_s - 1e6
        records = batch.numbers - self.number_at(started_s, batch.started_s)
        return fill('"%s",%d' + ",%s" * len(columns) + "\r\n", [stamps, records, *columns])

    def greeting(self) -> bytes:
        rows = [
            ["TOA5", "Simulated", "CR1000X", "1", "CR1000X.Std.06", "CPU:sim.CR1X", "1", "Met"],
            ["TIMESTAMP", "RECORD", *self._columns.values()],
            ["TS", "RN", *(self._units.get(name, "") for name in self._columns)],
            ["", "", *("Smp" for _ in self._columns)],
        ]
        return "".join(map(_quoted, rows)).encode()

    def log_file(self, opened_s: float) -> LogFile:
        day = iso_stamps(np.array([opened_s + self.zone_s]))[0][:10]
        return LogFile(f"Simulated_Met_{day}.dat", self.greeting())


def _quoted(fields: Iterable[str]) -> str:
    return ",".join(f'"{field}"' for field in fields) + "\r\n"
