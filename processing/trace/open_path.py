"""Methane from an LI-7700: Webb's terms with spectroscopic multipliers (McDermitt et al. 2011)."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from towerd.core.errors import InputError
from towerd.core.station.instrument import Instrument
from towerd.processing.period import Values
from towerd.processing.raw.gases import Reading
from towerd.processing.turbulence.air import ZERO_CELSIUS_K, Air

_LEAST_SIGNAL_PERCENT = 20.0  # Nemitz et al. 2018, appendix
OMITTED_SHARE = 0.35  # of Webb's terms, about, when the multipliers are not known

_COLUMNS = ("t_air_degc", "p_equivalent_kpa", "kappa", "k_p", "k_t")


class Multipliers(NamedTuple):
    a: float = 1.0
    b: float = 1.0
    c: float = 1.0


class _Table(NamedTuple):
    t_degc: Values
    p_kpa: Values
    factors: Values  # by temperature, pressure, and κ, K_P and K_T


def is_open_path_methane(gas: str, form: str) -> bool:
    return (gas, form) == ("ch4", "density")


def without_weak_signal(
    readings: dict[str, Reading], series: Mapping[str, Values]
) -> dict[str, Reading]:
    """Dirty or wet mirrors."""
    if (
        "signal_strength" not in series
        or "ch4" not in readings
        or readings["ch4"].form != "density"
    ):
        return readings
    weak = series["signal_strength"] < _LEAST_SIGNAL_PERCENT
    return readings | {"ch4": Reading("density", np.where(weak, np.nan, readings["ch4"].values))}


def warnings(name: str, analyser: Instrument, air: Air) -> list[str]:
    try:
        multipliers(name, analyser, air)
    except InputError as error:
        return [str(error)]
    return []


def multipliers(name: str, analyser: Instrument, air: Air) -> Multipliers:
    """Raises `InputError` if the station file does not lead to any."""
    given = analyser.spectroscopy
    if given is None:
        raise InputError(
            f"{name} has no spectroscopic multipliers, so its CH4 flux lacks about a third of "
            f"Webb's terms and is flagged. Give them in [instruments.{name}.spectroscopy]."
        )
    if given.table is None:
        return Multipliers(given.a or 1.0, given.b or 1.0, given.c or 1.0)
    try:
        table = _read(given.table, given.table.stat().st_mtime_ns)
    except OSError as error:
        raise InputError(f"{given.table}: {error.strerror}. CH4 of {name} is flagged.") from None
    t_degc = air.temperature_k - ZERO_CELSIUS_K
    p_kpa = air.pressure_kpa * (1 + 0.455 * air.water)  # water broadens lines more than air does
    for value, axis in ((t_degc, table.t_degc), (p_kpa, table.p_kpa)):
        if not axis[0] <= value <= axis[-1]:
            raise InputError(
                f"{given.table} does not reach the air's temperature or pressure at all times. "
                f"CH4 of {name} is then flagged. It needs °C and kPa."
            )
    kappa, k_p, k_t = _between(_between(table.factors, table.t_degc, t_degc), table.p_kpa, p_kpa)
    return Multipliers(kappa, 1 + (1 - 1.46 * air.water) * k_p, 1 + (1 - air.water) * k_t)


def density_terms(terms: tuple[float, float], by: Multipliers, air: Air) -> float:
    """McDermitt's, from Webb's two for the final fluxes of water and heat.

    His first takes the water flux without its own density term, which moves to the second.
    """
    water, heat = terms
    whole_heat = heat / (1 - air.water)
    return by.a * (by.b * (water + heat - whole_heat) + by.c * whole_heat)


def _between(rows: Values, axis: Values, value: float) -> Values:
    above = min(int(np.searchsorted(axis, value, "right")), len(axis) - 1)
    share = (value - axis[above - 1]) / (axis[above] - axis[above - 1])
    return np.asarray(rows[above - 1] + share * (rows[above] - rows[above - 1]))


@lru_cache(maxsize=4)
def _read(path: Path, changed_ns: int) -> _Table:
    from towerd.processing.inputs.table import read_table

    table = read_table(path)
    rows = np.column_stack([table.numbers(column) for column in _COLUMNS])
    (t_degc, down), (p_kpa, across) = (np.unique(x, return_inverse=True) for x in rows.T[:2])
    factors = np.full((len(t_degc), len(p_kpa), 3), np.nan)
    factors[down, across] = rows[:, 2:]
    whole = len(rows) == len(t_degc) * len(p_kpa) and min(factors.shape) >= 2
    if not whole or np.isnan(rows).any() or np.isnan(factors).any():
        raise InputError(
            f"{path} must have one full row for each pair of at least two temperatures and two "
            f"pressures. It has {len(rows)} rows for {len(t_degc)} and {len(p_kpa)}."
        )
    if np.abs(factors - [1, 0, 0]).max() > 2:
        raise InputError(f"{path} has a value far from any multiplier. Check its columns.")
    return _Table(t_degc, p_kpa, factors)
