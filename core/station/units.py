"""The units in which other loggers write towerd's variables."""

import re
from typing import NamedTuple

from towerd.core.variables import VARIABLES, gas_of

SPEED_OF_SOUND_SQUARED_PER_K = 403.0  # Kaimal and Gaynor 1991

_MOLAR_MASS_G = {"co2": 44.01, "h2o": 18.02, "ch4": 16.04, "n2o": 44.01, "co": 28.01, "nh3": 17.03}
_FRACTIONS = {"mol/mol": 1, "mmol/mol": 1e-3, "umol/mol": 1e-6, "nmol/mol": 1e-9}
_FRACTIONS |= {"%": 1e-2, "ppm": 1e-6, "ppb": 1e-9}
_FLOWS = {"L/min": 1, "mL/min": 1e-3, "m3/s": 60_000}
_SCALES: dict[str, dict[str, float]] = {  # by towerd's own unit
    "m s-1": {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3},
    "kPa": {"kPa": 1, "hPa": 0.1, "Pa": 1e-3, "mbar": 0.1, "bar": 100, "Torr": 101.325 / 760},
    "mmol m-3": {"mol/m3": 1e3, "mmol/m3": 1, "umol/m3": 1e-3, "nmol/m3": 1e-6},
    "L min-1": _FLOWS,
    "%": {"%": 1},
}
_SYNONYMS = {
    **dict.fromkeys(["c", "°c", "ºc", "℃", "celsius", "degreesc", "degreec", "degcelsius"], "degc"),
    **dict.fromkeys(["f", "°f", "fahrenheit"], "degf"),
    **dict.fromkeys(["lpm", "slpm", "litm"], "lmin"),
    "kelvin": "k",
    "degk": "k",
    "mb": "mbar",
    "percent": "%",
    "ppmv": "ppm",
    "ppbv": "ppb",
    "msec": "ms",
    "cmsec": "cms",
    "mmsec": "mms",
    "ppth": "ppt",
}


class Conversion(NamedTuple):
    """towerd's value is `scale * value ** power + offset`."""

    scale: float
    offset: float = 0.0
    power: int = 1


def conversion(unit: str, variable: str) -> Conversion | None:
    """How `variable` gets from `unit`, in any usual spelling, to its own; None if it cannot."""
    return {_key(name): way for name, way in known_units(variable).items()}.get(_key(unit))


def known_units(variable: str) -> dict[str, Conversion]:
    own, gas = VARIABLES[variable].unit, gas_of(variable)
    if own == "K":
        units = {"K": Conversion(1), "degC": Conversion(1, 273.15)}
        units["degF"] = Conversion(5 / 9, 459.67 * 5 / 9)
        if variable == "t_sonic":
            units["m/s"] = Conversion(1 / SPEED_OF_SOUND_SQUARED_PER_K, power=2)
        return units
    if own.endswith("mol-1"):
        # Flux software writes ppt for parts per thousand, which only water is measured in.
        fractions = _FRACTIONS | ({"ppt": 1e-3} if gas == "h2o" else {})
        target = fractions[own.replace(" mol-1", "/mol")]
        return {name: Conversion(size / target) for name, size in fractions.items()}
    scales = dict(_SCALES[own])
    if gas:
        grams = {"kg/m3": 1e3, "g/m3": 1, "mg/m3": 1e-3, "ug/m3": 1e-6}
        scales |= {name: 1e3 * size / _MOLAR_MASS_G[gas] for name, size in grams.items()}
    return {name: Conversion(scale) for name, scale in scales.items()}


def _key(unit: str) -> str:
    """One spelling for "µmol mol-1", "umol/mol" and "umol+1mol-1"."""
    text = unit.lower().translate(str.maketrans("µμ³¹⁻−", "uu31--"))
    text = re.sub(r"[-+]1|[-\s/^_*·.()\[\]]", "", text)
    return _SYNONYMS.get(text, text)
