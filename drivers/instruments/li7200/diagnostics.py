"""What follows from a record's values: those that it leaves out, and its flags."""

import functools
import re

from towerd.core.variables import VARIABLES
from towerd.drivers.decoding.ranges import RANGE_FLAGS, bits
from towerd.drivers.driver import Flag
from towerd.drivers.instruments.licor import LI7700_UNUSABLE

_FRACTIONS = ("co2", "co2_dry", "h2o", "h2o_dry")
_GASES = (*_FRACTIONS, "co2_density", "h2o_density")

# Bits 4 to 12 of DiagVal, each of which is clear when its part fails.
_PARTS = (
    Flag("sync_lost"),
    Flag("chopper_unlocked", _GASES),
    Flag("detector_temperature", _GASES),
    Flag("chopper_temperature", _GASES),
    Flag("pressure_sensor", (*_GASES, "p_cell")),
    Flag("reference_voltages"),
    Flag("inlet_thermocouple"),
    Flag("outlet_thermocouple"),
    Flag("head_absent", (*_GASES, "t_cell", "p_cell")),
)
FLAGS = (
    *RANGE_FLAGS,
    *_PARTS,
    Flag("cell_state_wrong", (*_FRACTIONS, "t_cell", "p_cell", "p_air")),
    Flag("flow_drive_at_maximum"),
    Flag("ch4_unusable", ("ch4", "ch4_density")),
)
_BITS = bits(FLAGS)

_ENCLOSED_ONLY = frozenset({"p_head", "t_cell", "t_cell_in", "t_cell_out"})
_OPEN_PATH_PARTS = 4
_PERCENT_PER_STEP = 100 / 15
# Before 5.3 the same bits are the gain, which rises with dirt.
_REPORTS_GAIN = re.compile(r"[0-4]\.|5\.[0-2](?!\d)")
_GAIN_PER_STEP = 6.25
_CELL_LIMITS = [
    ("t_cell", VARIABLES["t_cell"].low, VARIABLES["t_cell"].high),
    ("p_cell", 20.0, VARIABLES["p_cell"].high),
]


def is_open_path(values: dict[str, float]) -> bool:
    """An LI-7500 has one byte of diagnostics, and no cell."""
    return 0 < values.get("diagnostic", 0) < 256 and _ENCLOSED_ONLY.isdisjoint(values)


def complete(values: dict[str, float], open_path: bool, firmware: str) -> None:
    """Add what the analyser would have sent, had it been asked to."""
    if open_path:
        for enclosed, name in (("t_block", "t_air"), ("p_cell", "p_air")):
            if enclosed in values:
                values[name] = values.pop(enclosed)
    if "t_cell" not in values and "t_cell_in" in values and "t_cell_out" in values:
        values["t_cell"] = _cell_temperature(values)
    if "p_head" in values and "p_cell" in values:
        values.setdefault("p_air", values["p_cell"] - values["p_head"])
    elif "p_head" in values and "p_air" in values:
        values["p_cell"] = values["p_air"] + values["p_head"]
    if "signal_strength" not in values:
        values.update(_signal(values, open_path, firmware))
    if values.get("ch4") == 0:  # a SmartFlux sends zeros while it has no LI-7700
        for name in [name for name in values if name.startswith("ch4")]:
            del values[name]


def _signal(values: dict[str, float], open_path: bool, firmware: str) -> dict[str, float]:
    if (co2 := values.get("co2_signal_strength")) is not None:
        return {"signal_strength": (co2 + values.get("h2o_signal_strength", co2)) / 2}
    if open_path or "diagnostic" not in values:
        return {}
    steps = int(values["diagnostic"]) % 16
    if _REPORTS_GAIN.match(firmware):
        return {"agc": steps * _GAIN_PER_STEP}
    return {"signal_strength": steps * _PERCENT_PER_STEP}


def _cell_temperature(values: dict[str, float]) -> float:
    working = int(values.get("diagnostic", -1)) >> 10 & 0b11
    inlet_share = {0b01: 1.0, 0b10: 0.0}.get(working, 0.2)
    return inlet_share * values["t_cell_in"] + (1 - inlet_share) * values["t_cell_out"]


def flags(values: dict[str, float], open_path: bool) -> int:
    found = _failed_parts(values["diagnostic"], open_path) if "diagnostic" in values else 0
    # Such records have come with a healthy DiagVal, and with densities that were right.
    for name, low, high in _CELL_LIMITS:
        if not low <= values.get(name, low) <= high:
            found |= _BITS["cell_state_wrong"]
    if values.get("flow_drive", 0) >= 100:
        found |= _BITS["flow_drive_at_maximum"]
    if int(values.get("ch4_diagnostic", 0)) & LI7700_UNUSABLE:
        found |= _BITS["ch4_unusable"]
    return found


@functools.lru_cache(maxsize=64)
def _failed_parts(diagnostic: float, open_path: bool) -> int:
    parts = _OPEN_PATH_PARTS if open_path else len(_PARTS)
    failed = (~int(diagnostic) >> 4 & (1 << parts) - 1) << len(RANGE_FLAGS)
    if failed & _BITS["inlet_thermocouple"] and failed & _BITS["outlet_thermocouple"]:
        failed |= _BITS["cell_state_wrong"]
    return failed
