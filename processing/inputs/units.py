"""Values in towerd's own units."""

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.station.units import conversion, known_units


def convert(values: NDArray[np.float64], unit: str, variable: str) -> NDArray[np.float64]:
    """`values` of one of `core.variables`, from `unit` to the unit that it has there."""
    way = conversion(unit, variable)
    if way is None:
        known = ", ".join(known_units(variable))
        raise InputError(f'"{unit}" is no unit of {variable}. Choose from: {known}.')
    return values if way == (1, 0, 1) else way.scale * values**way.power + way.offset
