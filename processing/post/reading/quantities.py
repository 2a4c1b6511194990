"""The units and physical limits of half-hourly variables."""

import math
import re
import unicodedata
from typing import NamedTuple


class Quantity(NamedTuple):
    unit: str  # the one that is used from here on
    others: dict[str, float]  # and what each is in that unit
    low: float = -math.inf
    high: float = math.inf

    def conversion(self, unit: str) -> tuple[float, float] | None:
        """The scale and offset from a unit in any usual spelling."""
        key = _key(unit)
        if self is TEMPERATURE:
            return _TEMPERATURES.get(key.removeprefix("degrees").removeprefix("deg"))
        scales = {_key(name): size for name, size in {self.unit: 1.0, **self.others}.items()}
        return (scales[key], 0.0) if key in scales else None


def _key(unit: str) -> str:
    """One spelling for "µmol+1s-1m-2", "umol/(m^2 s)" and "µmol CO₂ m⁻² s⁻¹"."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower()
    text = text.replace("μ", "u").replace("−", "-").replace("micro", "u").replace("meter", "m")
    text = re.sub(r"[^a-z0-9%]", "", re.sub(r"co2|ch4|n2o|[-+]1", "", text))
    return text.replace("sec", "s").replace("sm2", "m2s").replace("percent", "%")


def _molar(per_mol: float) -> dict[str, float]:
    prefixes = {"": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
    return {f"{prefix}mol/m2/s": size * per_mol for prefix, size in prefixes.items()}


_TEMPERATURES = {
    **dict.fromkeys(("c", "oc", "celsius"), (1.0, 0.0)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
    "f": (5 / 9, -160 / 9),
}

CO2_FLUX = Quantity("µmol/m2/s", _molar(1e6) | {"mg/m2/s": 1000 / 44.009}, -150, 150)
CH4_FLUX = Quantity("nmol/m2/s", _molar(1e9) | {"ng C/m2/s": 1 / 12.011})
N2O_FLUX = Quantity("nmol/m2/s", _molar(1e9) | {"ng N/m2/s": 1 / 28.013})
HEAT_FLUX = Quantity("W/m2", {}, -600, 1300)
RADIATION = Quantity("W/m2", {"kW/m2": 1000}, -50, 1700)
PHOTONS = Quantity("µmol/m2/s", {"µmol photon/m2/s": 1, "µE/m2/s": 1}, -100, 3500)
TEMPERATURE = Quantity("degC", {"K": 1, "degF": 1}, -80, 80)
DEFICIT = Quantity("hPa", {"mbar": 1, "kPa": 10, "Pa": 0.01}, -5, 150)
PRESSURE = Quantity("kPa", {"hPa": 0.1, "mbar": 0.1, "Pa": 0.001}, 40, 115)
HUMIDITY = Quantity("%", {"fraction": 100}, 0, 120)
SOIL_WATER = Quantity("%", {"m3/m3": 100, "fraction": 100, "vol%": 1}, 0, 100)
RAIN = Quantity("mm", {"m": 1000, "in": 25.4}, 0, 200)
SPEED = Quantity("m/s", {"cm/s": 0.01}, 0, 75)
FRICTION = Quantity("m/s", {"cm/s": 0.01}, 0, 6)
ANY = Quantity("", {})  # taken as it is
