"""Los Gatos Research analysers: the layouts of five firmwares, streamed or logged."""

import base64
import re
from typing import Any

import numpy as np

from towerd.hil_sim.air.weather import ZERO_CELSIUS_K
from towerd.hil_sim.chance import Series
from towerd.hil_sim.instruments.emulator import (
    TORR_PER_KPA,
    Batch,
    Emulator,
    LogFile,
    fill,
    iso_stamps,
)
from towerd.hil_sim.models import gas_in


def _layout(first: str, measured: str, last: str) -> list[str]:
    pairs = (column for name in measured.split() for column in (name, f"{name}_sd"))
    return [*first.split(), *pairs, *last.split()]


_CELL = "GasP_torr GasT_C AmbT_C RD0_us"
_GGA = f"[CH4]_ppm [H2O]_ppm [CO2]_ppm [CH4]d_ppm [CO2]d_ppm {_CELL} RD1_us"
_MICRO = f"[CH4]_ppm [CO2]_ppm [H2O]_ppm [CH4]d_ppm [CO2]d_ppm {_CELL} RD1_us LTC0_v LTC1_v"
_N2O = f"[CH4]_ppm [H2O]_ppm [N2O]_ppm [N2O]d_ppm [CH4]d_ppm {_CELL} LTC0_v AIN5"
_CURRENTS = "Temp_Status_mA Analyzer_Status_mA"
_END = "Fit_Flag MIU_VALVE MIU_DESC"
_LAYOUTS = {
    "gga": _layout("Time", _GGA, _END),
    "gga-2013": _layout("Time", _GGA, "Fit_Flag MIU"),
    "micro": _layout("SysTime Time", f"{_MICRO} Batt_v BATT_PERCENT", f"{_CURRENTS} {_END}"),
    "n2o": _layout("Time", f"{_N2O} AIN6 DetOff", _END),
    "n2o-2018": _layout("Time", f"{_N2O} DetOff {_CURRENTS}", _END),
}
_PPM = {"co2": 1.0, "h2o": 1e3}
_STEADY = {"MIU": "Disabled", "MIU_DESC": "Disabled", "MIU_VALVE": "-1"}
_DATES = {"dmy": "{2}/{1}/{0}", "mdy": "{1}/{2}/{0}", "ymd": "{0}/{1}/{2}"}
_SHORT_EXPONENT = re.compile(rb" (\S+e[+-])0(\d)")


class Lgr(Emulator):
    usual_baud = 115200
    formats = tuple(_LAYOUTS)
    clock_offset_s = 7.0
    unevenness = 0.03

    def set_up(self) -> None:
        if not self.true.format and "n2o" in self.tower.models[self.name].gases:
            self.format = "n2o"
        self._columns: list[str] = list(self.declared.columns) or _LAYOUTS[self.format]
        self._date = _DATES[self.declared.date_order or ("dmy" if self.logging else "ymd")]
        names = ",".join(name.rjust(25 if "Time" in name else 15) for name in self._columns)
        self._header = f"VC:0000000 BD:Jan 01 2020 SN:LGR-SIM-0001\n{names}\n".encode()
        self.banner = b"\x00\xff\r\n" + self._header.replace(b"\n", b"\r\n")

    def encode(self, batch: Batch) -> list[bytes]:
        values = self._values(batch)
        columns = [values[name] for name in self._columns if name in values]
        template = ",".join(_form(name, name in values) for name in self._columns)
        lines = fill(template + ("\n" if self.logging else "\r\n"), columns)
        if self.format.startswith("n2o"):
            return [_SHORT_EXPONENT.sub(rb"  \1\2", line) for line in lines]
        return lines

    def log_file(self, opened_s: float) -> LogFile:
        day = iso_stamps(np.array([opened_s + self.zone_s]))[0][:10]
        ends_s = (span.end_s for span in self.faults.spans("restart", self.name))
        number = sum(end_s <= opened_s for end_s in ends_s)
        settings = base64.encodebytes(self.chance.generator().bytes(900))
        trailer = b"\n-----BEGIN PGP MESSAGE-----\n\n%s-----END PGP MESSAGE-----\n" % settings
        return LogFile(f"gga_{day}_f{number:04d}.txt", self._header, trailer)

    def _values(self, batch: Batch) -> dict[str, Any]:
        time_s = batch.measured_s
        gases = {n: gas for n in self._columns if (gas := gas_in(n)) and not n.endswith("_sd")}
        air = self.tower.read(self.name, time_s, sorted({"h2o", *gases.values()}))
        unfitted = self.struck("diagnostic", time_s)
        ppm = [
            _PPM.get(gas, 1e-3) * (air[f"{gas}_dry"] * ~unfitted if "]d" in name else air[gas])
            for name, gas in gases.items()
        ]
        ring_down = self.factor("ring_down", time_s)
        values: dict[str, Any] = dict(zip(gases, self.in_column_order(ppm, time_s), strict=True))
        if "SysTime" in self._columns:
            values["SysTime"] = self._stamps(batch.stamp_s + 0.2)
        return values | {
            "Time": self._stamps(batch.stamp_s),
            "GasP_torr": air["p_cell"] * TORR_PER_KPA,
            "GasT_C": air["t_cell"] - ZERO_CELSIUS_K,
            "AmbT_C": self.tower.enclosure(self.name, time_s) - ZERO_CELSIUS_K,
            "RD0_us": 9.6 * ring_down,
            "RD1_us": 10.8 * ring_down,
            "Fit_Flag": 3 - unfitted,
        }

    def _stamps(self, stamp_s: Series) -> list[str]:
        stamps = iso_stamps(stamp_s + self.zone_s)
        return [f"{self._date.format(*stamp[:10].split('-'))} {stamp[11:]}" for stamp in stamps]


def _form(name: str, varies: bool) -> str:
    if not varies:
        return _STEADY.get(name, f"{0:e}").rjust(15)
    return {"Time": "%25s", "SysTime": "%25s", "Fit_Flag": "%15d"}.get(name, "%15.6e")
