"""LI-7200: labelled or bare live records, logged tab files, and the `(Outputs ...)` commands."""

import math
from typing import Any

import numpy as np

from towerd.hil_sim.air.weather import GAS_CONSTANT, ZERO_CELSIUS_K
from towerd.hil_sim.instruments import licor
from towerd.hil_sim.instruments.emulator import Batch, Emulator, LogFile, Message, fill, iso_stamps

# Each field's label, and its heading in a logged file, in the order of live output.
_FIELDS = {
    "Seconds": "Seconds",
    "Nanoseconds": "Nanoseconds",
    "Ndx": "Sequence Number",
    "DiagVal": "Diagnostic Value",
    "DiagVal2": "Diagnostic Value 2",
    "Date": "Date",
    "Time": "Time",
    "CO2Raw": "CO2 Absorptance",
    "H2ORaw": "H2O Absorptance",
    "CO2D": "CO2 (mmol/m^3)",
    "CO2MG": "CO2 (mg/m^3)",
    "H2OD": "H2O (mmol/m^3)",
    "H2OG": "H2O (g/m^3)",
    "Temp": "Block Temperature (C)",
    "Pres": "Total Pressure (kPa)",
    "APres": "Box Pressure (kPa)",
    "DPres": "Head Pressure (kPa)",
    "Cooler": "Cooler Voltage (V)",
    "CO2MF": "CO2 (umol/mol)",
    "CO2MFd": "CO2 dry(umol/mol)",
    "H2OMF": "H2O (mmol/mol)",
    "H2OMFd": "H2O dry(mmol/mol)",
    "DewPt": "Dew Point (C)",
    "AvgTemp": "Cell Temperature (C)",
    "TempIn": "Temperature In (C)",
    "TempOut": "Temperature Out (C)",
    "AvgSS": "Average Signal Strength",
    "CO2SS": "CO2 Signal Strength",
    "H2OSS": "H2O Signal Strength",
    "DeltaSS": "Delta Signal Strength",
    "MeasFlowRate": "Flow Rate (slpm)",
    "VolFlowRate": "Flow Rate (lpm)",
    "FlowPressure": "Flow Pressure (kPa)",
    "FlowPower": "Flow Power (V)",
    "FlowDrive": "Flow Drive (%)",
    "H2OAW": "H2O Sample",
    "H2OAWO": "H2O Reference",
    "CO2AW": "CO2 Sample",
    "CO2AWO": "CO2 Reference",
}
_FEW = "Ndx DiagVal Date Time Pres CO2MFd H2OMFd TempIn TempOut CO2SS H2OSS"
_USUAL = f"{_FEW} DiagVal2 CO2Raw H2ORaw CO2D H2OD Temp DPres Cooler VolFlowRate FlowDrive"
_FORMS = {"Date": "%s", "Time": "%s", "Seconds": "%d", "Nanoseconds": "%d", "Ndx": "%d"}
_SWITCHES = {"TRUE": True, "FALSE": False}
_NDX_HZ = 300
_ALL_WELL, _CHOPPER_WELL = 0x1FF0, 0x80
_ACK, _ERROR = "(Ack (Received TRUE))", "(Error (Received TRUE))"


class Li7200(Emulator):
    usual_baud = 115200
    on_grid = True
    file_length_s = 1800
    banner = b"\x00\xff\nLI-7550 starting\n"

    def set_up(self) -> None:
        self._ending = "\n"
        self._labels = not self.declared.columns
        self._fields = list(self.declared.columns) or _in_order(_USUAL.split())
        if self.logging:
            self._fields = list(_FIELDS)
        elif self._labels and self.baud and self.needed_baud() > self.baud:
            self._fields = _in_order(_FEW.split())

    def encode(self, batch: Batch) -> list[bytes]:
        values = self._values(batch)
        columns = [values.get(field, np.zeros(len(batch.numbers))) for field in self._fields]
        forms = [_FORMS.get(field, "%.6g") for field in self._fields]
        if self.logging:
            return [licor.checked(row) for row in fill("\t".join(["DATA", *forms, ""]), columns)]
        if not self._labels:
            return fill("\t".join(forms) + self._ending, columns)
        nodes = "".join(
            f"({field} {form})" for field, form in zip(self._fields, forms, strict=True)
        )
        return fill(f"(Data {nodes})(CH4Data ){self._ending}", columns)

    def log_file(self, opened_s: float) -> LogFile:
        model = "LI-7200 Enclosed CO2/H2O Analyzer"
        return licor.log_file(model, opened_s, self.zone_s, list(_FIELDS.values()))

    def _values(self, batch: Batch) -> dict[str, Any]:
        time_s = batch.measured_s
        air = self.tower.read(self.name, time_s, ("co2", "h2o"))
        box_kpa = self.tower.atmosphere.weather.pressure_kpa
        celsius = air["t_cell"] - ZERO_CELSIUS_K
        mol_m3 = 1000 * air["p_cell"] / (GAS_CONSTANT * air["t_cell"])
        co2_density, h2o_density = air["co2"] * mol_m3 / 1000, air["h2o"] * mol_m3
        saturation = np.log(np.maximum(air["h2o"] * air["p_cell"] / 611.2, 1e-6))
        signal = 100.8 * self.factor("low_signal", time_s)
        flow = self.tower.flow(self.name, time_s)
        diagnostic = _ALL_WELL - _CHOPPER_WELL * self.struck("diagnostic", time_s)
        dry = [air["co2_dry"], air["h2o_dry"]]
        dry = dry if self._labels else self.in_column_order(dry, time_s)
        return self._times(batch) | {
            "DiagVal": diagnostic + np.minimum(signal // 6.67, 15),
            "CO2Raw": co2_density / 196,
            "H2ORaw": h2o_density / 11_300,
            "CO2D": co2_density,
            "CO2MG": co2_density * 44,
            "H2OD": h2o_density,
            "H2OG": h2o_density * 0.018,
            "Temp": celsius - 1.0,
            "Pres": air["p_cell"],
            "APres": np.full(len(time_s), box_kpa),
            "DPres": air["p_cell"] - box_kpa,
            "Cooler": 1.8 + celsius / 80,
            "CO2MF": air["co2"],
            "CO2MFd": dry[0],
            "H2OMF": air["h2o"],
            "H2OMFd": dry[1],
            "DewPt": 243.12 * saturation / (17.62 - saturation),
            "AvgTemp": celsius,
            "TempIn": celsius + 2.4,
            "TempOut": celsius - 0.6,
            "AvgSS": signal - 0.3,
            "CO2SS": signal,
            "H2OSS": signal - 0.6,
            "DeltaSS": np.full(len(time_s), 0.6),
            "MeasFlowRate": flow * air["p_cell"] / 101.325 * ZERO_CELSIUS_K / air["t_cell"],
            "VolFlowRate": flow,
            "FlowPressure": box_kpa - air["p_cell"],
            "FlowPower": np.full(len(time_s), 12.05),
            "FlowDrive": np.minimum(55 / self.factor("inlet_flow", time_s), 100),
            "H2OAW": np.rint(340 * signal),
            "H2OAWO": np.rint(380 * signal),
            "CO2AW": np.rint(297 * signal),
            "CO2AWO": np.rint(300 * signal),
        }

    def _times(self, batch: Batch) -> dict[str, Any]:
        stamps = iso_stamps(batch.stamp_s + self.zone_s)
        milliseconds = np.rint(batch.stamp_s * 1e3).astype(np.int64)
        started_s = batch.started_s if batch.started_s > -math.inf else self.faults.origin_s - 1e6
        counts = (batch.numbers - self.number_at(started_s, batch.started_s)) / self.rate_hz
        return {
            "Seconds": milliseconds // 1000,
            "Nanoseconds": milliseconds % 1000 * 1_000_000,
            "Ndx": np.rint(counts * _NDX_HZ) % 2**31,
            "Date": [stamp[:10] for stamp in stamps],
            "Time": [f"{stamp[11:19]}:{stamp[20:]}" for stamp in stamps],
        }

    def obey(self, command: str, now_s: float) -> list[Message]:
        tree = licor.parse(command)
        answer = _ERROR
        if tree and tree.name == "EmbeddedSW" and tree.value == "?":
            answer = "(EmbeddedSW (Version 8.0.0)(Model LI-7200 Enclosed CO2/H2O Analyzer))"
        elif tree and tree.name == "Outputs":
            answer = self._outputs(tree)
        return [Message(now_s, (answer + self._ending).encode("latin-1"))]

    def _outputs(self, tree: licor.Node) -> str:
        own = "ENet" if self.networked else "RS232"
        port = next((node for node in tree.children if node.name == own), licor.Node(own, "", []))
        asked = [node.name for node in port.children if node.value == "?"]
        if asked or "?" in (tree.value, port.value):
            settings = self._settings()
            nodes = "".join(f"({k} {v})" for k, v in settings.items() if k in asked or not asked)
            return f"(Outputs ({own} {nodes}))"
        known = all(node.name in ("ENet", "RS232", "BW", "Delay") for node in tree.children)
        return _ACK if known and self._set({n.name: n.value for n in port.children}) else _ERROR

    def _settings(self) -> dict[str, str]:
        switches = {"Labels": self._labels, "DiagRec": False}
        switches |= {field: field in self._fields for field in _FIELDS}
        return {
            "Freq": f"{self.rate_hz * self.streaming:.2f}",
            "EOL": self._ending.encode().hex().upper(),
            **{name: str(on).upper() for name, on in switches.items()},
        }

    def _set(self, changes: dict[str, str]) -> bool:
        settings = self._settings()
        if not changes.keys() <= settings.keys():
            return False
        settings |= changes
        try:
            rate_hz = float(settings.pop("Freq"))
            ending = bytes.fromhex(settings.pop("EOL").strip('"')).decode("ascii")
            switches = {name: _SWITCHES[value.upper()] for name, value in settings.items()}
        except (ValueError, KeyError):
            return False
        fields = [field for field in _FIELDS if switches[field]]
        if not (0 <= rate_hz <= 20 and fields) or "%" in ending:
            return False
        self.streaming, self.rate_hz = rate_hz > 0, rate_hz or self.rate_hz
        self._ending, self._labels, self._fields = ending, switches["Labels"], fields
        return True


def _in_order(fields: list[str]) -> list[str]:
    return [field for field in _FIELDS if field in fields]
