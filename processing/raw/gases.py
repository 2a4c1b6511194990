"""An analyser's gases in the best form that its own readings allow."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.station.instrument import Instrument
from towerd.core.variables import GASES
from towerd.processing.instruments import model_of
from towerd.processing.raw import drift
from towerd.processing.statistics import Form
from towerd.processing.turbulence.air import GAS_CONSTANT

Series = NDArray[Any]

_UNITS_PER_MOL = {"co2": 1e6, "h2o": 1e3}


class Reading(NamedTuple):
    form: Form
    values: Series
    dried: bool = False  # here, with the analyser's water vapour


def units_per_mol(gas: str) -> float:
    return _UNITS_PER_MOL.get(gas, 1e9)


def mole_fraction(gas: str, mmol_m3: Any, air_mol_m3: Any) -> Any:
    """In the gas's own unit."""
    return mmol_m3 * (units_per_mol(gas) / 1000) / air_mol_m3


def is_open_path(instrument: Instrument, series: Mapping[str, Series]) -> bool:
    has_cell = "t_cell" in series or "p_cell" in series or instrument.inlet.tube_length_m
    has_density = any(f"{gas}_density" in series for gas in GASES)
    return model_of(instrument).open_path or (has_density and not has_cell)


def readings(instrument: Instrument, series: Mapping[str, Series]) -> dict[str, Reading]:
    """A closed cell's gases are made dry sample by sample, before any lag is removed."""
    if is_open_path(instrument, series):
        densities = {gas: series.get(f"{gas}_density") for gas in GASES}
        return {gas: Reading("density", x) for gas, x in densities.items() if x is not None}
    water = _fullest(series.get("h2o_dry"), _wet("h2o", series))
    if water is not None and water is series.get("h2o_dry"):
        water = water / (1 + water / 1000)
    found = {}
    for gas in GASES:
        dry, wet = series.get(f"{gas}_dry"), _wet(gas, series)
        reported = dry
        if wet is not None and water is not None and _fullest(dry, wet) is wet:
            dry = _fullest(dry, wet / (1 - water / 1000))
        if dry is not None and (wet is None or 2 * _count(dry) > _count(wet)):
            found[gas] = Reading("dry", dry, dried=dry is not reported)
        elif wet is not None:
            found[gas] = Reading("wet", wet)
    return found


def _fullest(preferred: Series | None, other: Series | None) -> Series | None:
    if preferred is None or other is None:
        return other if preferred is None else preferred
    return other if _count(other) - _count(preferred) > 0.01 * len(other) else preferred


def _count(values: Series) -> int:
    return len(values) - int(np.count_nonzero(np.isnan(values)))


def _wet(gas: str, series: Mapping[str, Series]) -> Series | None:
    mmol_m3 = series.get(f"{gas}_density")
    if mmol_m3 is None or (air := _cell_mol_m3(series)) is None:
        return series.get(gas)
    return _fullest(series.get(gas), mole_fraction(gas, mmol_m3, air))


def _cell_mol_m3(series: Mapping[str, Series]) -> Series | None:
    if "t_cell" not in series or "p_cell" not in series:
        return None
    return np.asarray(series["p_cell"] / series["t_cell"] * (1000 / GAS_CONSTANT))


def without_drift(
    found: dict[str, Reading],
    instrument: Instrument,
    series: Mapping[str, Series],
    time_ns: int,
    utc_offset_h: float,
) -> dict[str, Reading] | None:
    """Step 4. None if the cell's temperature, pressure or water vapour is not known."""
    air = _cell_mol_m3(series)
    if air is None or np.isnan(air).all() or "h2o" not in found or found["h2o"].form != "dry":
        return None
    p_kpa = series["p_cell"].astype(float)
    moist = 1 + found["h2o"].values.astype(float) / 1000
    wet = {gas: reading.values / moist for gas, reading in found.items()}
    for gas, settings in instrument.drift.items():
        if gas in wet and (ahead := drift.check_after(settings, time_ns, utc_offset_h)):
            check, share = ahead
            to_density = air / mole_fraction(gas, 1.0, 1.0)
            read, true = np.array([check.reading, check.standard]) * np.nanmean(to_density)
            bias = drift.absorptance_bias(read, true, np.nanmean(p_kpa), settings.polynomial)
            mmol_m3 = drift.corrected(
                wet[gas] * to_density, p_kpa, settings.polynomial, share * bias
            )
            wet[gas] = mmol_m3 / to_density
    return {gas: Reading("dry", values / (1 - wet["h2o"] / 1000)) for gas, values in wet.items()}
