"""The .metadata member of a .ghg archive: its keys, and which of its columns make fluxes."""

import math
import re
from collections import defaultdict
from functools import lru_cache

from towerd.core.errors import InputError
from towerd.core.station.files import DIAGNOSTIC
from towerd.core.variables import GASES, WIND, gas_of
from towerd.processing.inputs.recording import Reading, licor_family
from towerd.processing.inputs.text.numbers import MISSING_WORDS

_VARIABLES = {
    **{name: name for name in ("u", "v", "w")},
    "ts": "t_sonic",
    "sos": "t_sonic",
    "cell_t": "t_cell",
    "int_p": "p_cell",
    "air_t": "t_air",
    "air_p": "p_air",
    "flowrate": "flow",
    **dict.fromkeys(["diag_72", "diag_75", "diag_77", "anemometer_diagnostic"], DIAGNOSTIC),
    **dict.fromkeys(["rssi_77", "avg_signal_strength_7200"], "signal_strength"),
}
_LINE = re.compile(r"(?mi)^[ \t]*(?:(instr|col)_(\d+)_)?(\w+)[ \t]*=(.*)$")
_MEASURES = {"mixing_ratio": "_dry", "mole_fraction": "", "molar_density": "_density"}


class Keys(dict[str, str]):
    def number(self, key: str) -> float | None:
        if (text := self.get(key, "")).lower() in MISSING_WORDS:
            return None
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise InputError(f"the .ghg metadata has {key}={text}, which is no number.") from None
        return value if math.isfinite(value) and value != -9999 else None


@lru_cache(maxsize=8)  # a logger repeats it in every file
def _parse(text: str) -> tuple[Keys, dict[str, dict[int, Keys]]]:
    """The plain keys, and those of each numbered "instr" and "col"."""
    plain = Keys()
    numbered: dict[str, dict[int, Keys]] = defaultdict(lambda: defaultdict(Keys))
    for kind, number, key, value in _LINE.findall(text):
        value = re.split(r"\s[;#]", value)[0].strip().strip("\"'")
        if kind:
            numbered[kind.lower()][int(number)][key.lower()] = value.lower()
        else:
            plain[key.lower()] = value
    return plain, numbered


class Metadata:
    def __init__(self, text: str, origin: str) -> None:
        self.origin = origin
        self.site, numbered = _parse(text)
        self.instruments = {keys.get("model", ""): keys for keys in numbered["instr"].values()}
        self.columns = self._choose(numbered["col"])
        winds = {variable for _, variable in self.columns if variable in WIND}
        if winds != set(WIND):
            raise InputError(f"{origin}: its metadata does not name the sonic's four columns.")
        self.sonic = next(model for model, variable in self.columns if variable == "w")
        stated = self.instruments[self.sonic].get("wref")
        is_gill = self.sonic.startswith(("hs", "r2", "r3", "wm"))
        self.alignment = stated if is_gill and stated in ("axis", "spar") else None

    def readings(self, width: int) -> list[Reading]:
        """Each with its instrument named as in the metadata, such as "li7200_1"."""
        readings = []
        for (model, variable), (number, keys) in self.columns.items():
            if number >= width:  # the row's label is not counted
                raise InputError(
                    f"{self.origin}: its metadata describes other columns than it has."
                )
            reading = Reading(model, variable, number, keys.get("unit_in") or None)
            conversion = keys.get("conversion") or "none"
            if conversion == "gain_offset":
                gain, offset = keys.number("a_value") or 0.0, keys.number("b_value") or 0.0
                reading = reading._replace(unit=keys.get("unit_out"), gain=gain, offset=offset)
            elif conversion != "none":
                raise InputError(f"{self.origin}: column {number} needs an unknown {conversion=}.")
            readings.append(
                reading._replace(unit=None) if variable == "signal_strength" else reading
            )
        return readings

    def _choose(self, columns: dict[int, Keys]) -> dict[tuple[str, str], tuple[int, Keys]]:
        """By instrument and variable, the column to read: one for each gas."""
        offered: dict[tuple[str, str], tuple[int, Keys]] = {}
        for number, keys in sorted(columns.items()):
            model, name = keys.get("instrument", ""), keys.get("variable", "")
            variable = _VARIABLES.get(name)
            if name in GASES and keys.get("measure_type") in _MEASURES:
                variable = name + _MEASURES[keys["measure_type"]]
            if variable and model in self.instruments:
                offered.setdefault((model, variable), (number, keys))
        return {key: column for key, column in offered.items() if self._is_best(key, offered)}

    def _is_best(
        self, key: tuple[str, str], offered: dict[tuple[str, str], tuple[int, Keys]]
    ) -> bool:
        model, variable = key
        if not (gas := gas_of(variable)):
            return True
        # An open path's mole fractions come from a slow thermometer, so they make no flux.
        endings = ["_density"] if self.is_open_path(model) else ["_dry", "", "_density"]
        return variable == next((gas + e for e in endings if (model, gas + e) in offered), None)

    def is_open_path(self, model: str) -> bool:
        return licor_family(model) in ("li7500", "li7700") or "open_path" in model
