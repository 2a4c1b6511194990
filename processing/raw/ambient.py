"""The air's temperature, pressure and humidity, each from the best source that a period has."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.variables import gas_of
from towerd.processing.raw.gases import Reading
from towerd.processing.raw.usable import mean_of
from towerd.processing.statistics import Form
from towerd.processing.turbulence.air import (
    GAS_CONSTANT,
    Air,
    pressure_at_kpa,
    saturation_kpa,
    temperature_from_sonic,
)

Instruments = Mapping[str, Mapping[str, NDArray[Any]]]

_WIDEST_DISAGREEMENT_K = 15  # a sonic's own offset can reach several kelvin
# The cross-check of Montagnani et al. 2018 sets no limit. This one is beyond a sound hygrometer.
_WIDEST_WATER_SHARE, _WIDEST_WATER_OFFSET = 0.2, 0.001


def air_state(
    series: Instruments,
    inside: slice,
    t_sonic_k: float | None,
    water: tuple[str, Reading] | None,
    altitude_m: float,
    notes: list[str],
) -> Air:
    """Slow sensors come first, then an analyser's own, then the sonic and the altitude."""
    slow_first = sorted(series, key=lambda name: any(map(gas_of, series[name])))

    def measured(variable: str) -> tuple[float | None, str]:
        for name in slow_first:
            if variable in series[name] and (mean := mean_of(series[name][variable][inside])):
                return mean, name
        return None, ""

    (t_air, thermometer), (p_air, barometer), (rh, hygrometer) = map(
        measured, ("t_air", "p_air", "rh")
    )
    if t_air and t_sonic_k and abs(t_air - t_sonic_k) > _WIDEST_DISAGREEMENT_K:
        notes.append(
            f"The air temperature of {thermometer} is over {_WIDEST_DISAGREEMENT_K} K from the "
            "sonic's in some periods, where the sonic's is used. Check both."
        )
        t_air, thermometer = None, ""
    pressure_kpa = p_air or pressure_at_kpa(altitude_m)
    temperature_k = t_air or t_sonic_k
    if temperature_k is None:
        raise InputError("there is neither a sonic temperature nor an air temperature.")
    amount = mean_of(water[1].values[inside]) if water else None
    fraction = 0.0
    for _ in range(4):  # temperature and humidity each depend a little on the other
        if rh is not None:
            fraction = min(rh, 100) / 100 * saturation_kpa(temperature_k) / pressure_kpa
        elif water and amount is not None:
            hygrometer = water[0]
            fraction = _wet_fraction(amount, water[1].form, temperature_k, pressure_kpa)
        if t_air is None and t_sonic_k:
            temperature_k = temperature_from_sonic(t_sonic_k, fraction)
    if rh is not None and t_air and water and amount is not None:
        analysed = _wet_fraction(amount, water[1].form, temperature_k, pressure_kpa)
        if abs(analysed - fraction) > _WIDEST_WATER_SHARE * fraction + _WIDEST_WATER_OFFSET:
            notes.append(
                f"The water vapour of {water[0]} is over {_WIDEST_WATER_SHARE:.0%} from that of "
                f"{hygrometer} in some periods. Check both: an error of its span is one of LE too."
            )
    sources = (thermometer or "sonic", barometer or "altitude", hygrometer or "none")
    return Air(
        temperature_k=temperature_k,
        pressure_kpa=pressure_kpa,
        water=fraction,
        sources=" ".join(sources),
    )


def _wet_fraction(amount: float, form: Form, temperature_k: float, pressure_kpa: float) -> float:
    mol_m3 = 1000 * pressure_kpa / (GAS_CONSTANT * temperature_k)
    return max(amount / {"dry": 1000 + amount, "wet": 1000, "density": 1000 * mol_m3}[form], 0.0)
