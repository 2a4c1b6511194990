"""Picarro analysers: the serial stream, the command interface in both dialects, and DataLogs."""

from collections import deque
from typing import Any

import numpy as np

from towerd.hil_sim.air.weather import ZERO_CELSIUS_K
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

_GASES = ["CO2", "CO2_dry", "CH4", "CH4_dry", "H2O"]
_LOG_FORMS = {
    "DATE": "%-26s",
    "TIME": "%-26s",
    "FRAC_DAYS_SINCE_JAN1": "%-26.8f",
    "FRAC_HRS_SINCE_JAN1": "%-26.6f",
    "JULIAN_DAYS": "%-26.8f",
    "EPOCH_TIME": "%-26.3f",
    "ALARM_STATUS": "%-26d",
    "INST_STATUS": "%-26d",
}
_SCALES = {"co2": 1.0, "h2o": 0.1, "nh3": 1.0}  # water in percent, ammonia in ppb, the rest in ppm
_CYCLE = ("co2", "h2o", "ch4")
_CODES = {"g2311": (10, 28, 25), "other": (1, 3, 2)}
_HEALTHY, _PRESSURE_LOCKED = 963, 128
_BUFFER = 512
_ERRORS = {1002: "Command not recognized", 3002: "No measurement data exists"}


class Picarro(Emulator):
    usual_baud = 19200
    formats = ("host", "guide")  # dialects of the command interface
    file_length_s = 3600

    def set_up(self) -> None:
        columns = [name for name in self.declared.columns if name.lower() not in ("ymd", "hms")]
        by_species = self.logging or "species" in columns
        self._interleaved = by_species if self.true.interleaved is None else self.true.interleaved
        self.on_grid, self.unevenness = not self._interleaved, 0.2 * self._interleaved
        self._columns = columns or _GASES
        if self.logging:
            gases = ["species", *_GASES] if self._interleaved else [f"{g}_sync" for g in _GASES]
            self._columns = [*_LOG_FORMS, "CavityPressure", "CavityTemp", "MPVPosition", *gases]
        self.poll_s = 0.5 if self.declared.polled else None
        self._ending = b"\r" if self.format == "guide" else b"\n\r"
        self._buffer: deque[Message] = deque(maxlen=_BUFFER)
        self._buffered_s: float | None = None

    def encode(self, batch: Batch) -> list[bytes]:
        values = self._values(batch)
        columns = [values.get(name.lower().removesuffix("_sync")) for name in self._columns]
        columns = [np.zeros(len(batch.numbers)) if each is None else each for each in columns]
        if self.logging:
            forms = (_LOG_FORMS.get(name, "%-26.10E") for name in self._columns)
            return fill("".join(forms) + "\r\n", columns)
        stamps = iso_stamps(batch.stamp_s)
        if self.poll_s:
            template = "%s;" + "%.3f;" * len(columns) + self._ending.decode()
            return fill(template, [[self._spelt(stamp) for stamp in stamps], *columns])
        days = [stamp[:10].replace("-", "") for stamp in stamps]
        times = [float(stamp[11:].replace(":", "")) for stamp in stamps]
        template = "%15.2f" + " %10.4f" * len(columns) + " %s.0000 %10.4f\r\n"
        return fill(template, [batch.stamp_s, *columns, days, times])

    def log_file(self, opened_s: float) -> LogFile:
        stamp = iso_stamps(np.array([opened_s]))[0][:19].replace("-", "").replace(":", "")
        name = (
            f"SIM0001-{stamp.replace('T', '-')}Z-DataLog_User{'' if self._interleaved else '_Sync'}"
        )
        header = "".join(column.ljust(26) for column in self._columns)
        return LogFile(f"{name}.dat", f"{header}\r\n".encode())

    def _values(self, batch: Batch) -> dict[str, Any]:
        """By the column's name in lower case."""
        time_s = batch.measured_s
        values = self._in_turn(batch) if self._interleaved else self._together(time_s)
        names = [name for name in values if gas_in(name)]
        scaled = [values[name] * _SCALES.get(gas_in(name) or "", 1e-3) for name in names]
        values |= zip(names, self.in_column_order(scaled, time_s), strict=True)
        cell = self.tower.read(self.name, time_s, ())
        unlocked = self.struck("diagnostic", time_s) | self.struck("cavity_pressure", time_s)
        return (self._log_times(batch.stamp_s) if self.logging else {}) | {
            **values,
            "cavitypressure": cell["p_cell"] * TORR_PER_KPA,
            "cavitytemp": cell["t_cell"] - ZERO_CELSIUS_K,
            "inst_status": _HEALTHY - _PRESSURE_LOCKED * unlocked,
        }

    def _together(self, time_s: Series) -> dict[str, Series]:
        gases = {gas for name in self._columns if (gas := gas_in(name))}
        air = self.tower.read(self.name, time_s, sorted({"h2o", *gases}))
        return {name: air[name] for name in sorted(air) if gas_in(name) and name != "h2o_dry"}

    def _in_turn(self, batch: Batch) -> dict[str, Series]:
        """Each row renews one gas and repeats the rest. Dry values change with the water."""
        first = batch.numbers[0] - 2 * len(_CYCLE)
        numbers = np.arange(first, batch.numbers[-1] + 1)
        air = self._together(self.batch(numbers, batch.started_s).measured_s)

        def latest(gas: str, rows: np.typing.NDArray[np.int64]) -> np.typing.NDArray[np.int64]:
            turn = _CYCLE.index(gas) if gas in _CYCLE else 0
            return rows - (rows - turn) % len(_CYCLE)

        wet_rows = latest("h2o", batch.numbers)
        values = {}
        for gas in filter(lambda name: "_" not in name, air):
            values[gas] = air[gas][latest(gas, batch.numbers) - first]
            if gas != "h2o":
                wet = air[gas][latest(gas, wet_rows) - first]
                values[f"{gas}_dry"] = wet / (1 - air["h2o"][wet_rows - first] / 1000)
        codes = _CODES.get((self.declared.model or "").lower()[:5], _CODES["other"])
        return values | {"species": np.array(codes, np.float64)[batch.numbers % len(_CYCLE)]}

    def _log_times(self, stamp_s: Series) -> dict[str, Any]:
        stamps = iso_stamps(stamp_s)
        new_year = stamp_s.astype("datetime64[s]").astype("datetime64[Y]").astype("datetime64[s]")
        days = (stamp_s - new_year.astype(np.int64)) / 86_400
        return {
            "date": [stamp[:10] for stamp in stamps],
            "time": [stamp[11:] for stamp in stamps],
            "frac_days_since_jan1": days,
            "frac_hrs_since_jan1": 24 * days,
            "julian_days": days + 1,
            "epoch_time": stamp_s,
        }

    def request(self, now_s: float) -> bytes:
        return b"_Meas_GetBuffer\r\n"

    def obey(self, command: str, now_s: float) -> list[Message]:
        if not self.poll_s:
            return []
        since_s = now_s if self._buffered_s is None else self._buffered_s
        self._buffer += self.records(max(since_s, now_s - 2 * _BUFFER / self.rate_hz), now_s)
        self._buffered_s = now_s
        name = command.split()[0].lower()
        if name == "_meas_getbuffer":
            rows = [row._replace(ready_s=now_s) for row in self._buffer]
            self._buffer.clear()
            closing = [Message(now_s, self._ending)] * (self.format == "guide" and bool(rows))
            return [Message(now_s, b"%d;%s" % (len(rows), self._ending)), *rows, *closing]
        if name == "_meas_getbufferfirst" and self._buffer:
            return [self._buffer.popleft()._replace(ready_s=now_s)]
        return [Message(now_s, self._answer(name, now_s).encode() + self._ending)]

    def _answer(self, name: str, now_s: float) -> str:
        latest = self.batch(np.array([self.number_at(now_s, -np.inf) - 1]), -np.inf)
        row = self.encode(latest)[0].decode().rstrip(";\r\n")
        if name == "_meas_clearbuffer":
            self._buffer.clear()
        answers = {
            "_meas_clearbuffer": "OK",
            "_meas_getconc": row.partition(";")[2],
            "_meas_getconcex": row,
            "_meas_getscantime": f"{1 / self.rate_hz:.3f}",
            "_instr_getstatus": str(self._values(latest)["inst_status"][0]),
        }
        code = 3002 if name == "_meas_getbufferfirst" else 1002
        text = "" if self.format == "guide" else f"  {_ERRORS[code]}"
        return answers.get(name, f"ERR:{code}{text}\t{row.partition(';')[0]}")

    def _spelt(self, stamp: str) -> str:
        day = stamp[2:10].replace("-", "/") if self.format == "guide" else stamp[:10]
        return f"{day} {stamp[11:]}"
