"""From an instrument's fields to values in towerd's names and units."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from towerd.core.variables import VARIABLES, gas_of

ZERO_CELSIUS_K = 273.15
KPA_PER_TORR = 101.325 / 760

_PARTS = {"umol mol-1": 1e-6, "mmol mol-1": 1e-3, "nmol mol-1": 1e-9}
_TAKEN = {*VARIABLES, "time", "arrival_time", "instrument_time", "flags"}


class Column(NamedTuple):
    """The value is `scale * field + offset`."""

    name: str
    unit: str = ""  # only where `core.variables` does not have the name
    scale: float = 1.0
    offset: float = 0.0


def celsius(name: str) -> Column:
    return Column(name, "K", offset=ZERO_CELSIUS_K)


def torr(name: str) -> Column:
    return Column(name, "kPa", KPA_PER_TORR)


def mole_fraction(name: str, parts: float, like: str = "") -> Column:
    """A gas that is sent in `parts` (1e-6 for ppm), in the unit of the variable it is `like`."""
    gas = gas_of(like or name)
    unit = VARIABLES[gas].unit if gas else {size: unit for unit, size in _PARTS.items()}[parts]
    return Column(name, unit, float(f"{parts / _PARTS[unit]:.0e}"))


def plain_name(label: str) -> str:
    """A label as a lower-case name: "Range_F 1_L 1" is `range_f_1_l_1`."""
    return re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_") or "unnamed"


def foreign(name: str, unit: str = "") -> Column:
    """A column that is kept as sent, and so must not pass for one of towerd's variables."""
    return Column(f"{name}_raw" if name in _TAKEN else name, unit)


class Columns:
    """The layout of a row. None stands for a field that is not a value."""

    def __init__(self, columns: Iterable[Column | None]) -> None:
        listed = list(columns)
        self.count = len(listed)
        self.names: list[str] = []
        self.units: dict[str, str] = {}
        self._places: list[int] = []
        self._conversions: list[tuple[str, float, float]] = []
        for place, column in enumerate(listed):
            if column is not None:
                self._add(place, column)

    def _add(self, place: int, column: Column) -> None:
        name, copy = column.name, 1
        while name in self.names:
            copy += 1
            name = f"{column.name}_{copy}"
        self.names.append(name)
        self._places.append(place)
        if column.unit and name not in VARIABLES:
            self.units[name] = column.unit
        if (column.scale, column.offset) != (1, 0):
            self._conversions.append((name, column.scale, column.offset))

    def read(
        self,
        fields: Sequence[bytes],
        blanks: Collection[bytes] = (),
        placeholders: frozenset[float] = frozenset(),
    ) -> dict[str, float]:
        """The values that are not `blanks` or `placeholders`; `ValueError` if one is no number."""
        texts = [fields[place] for place in self._places]
        try:
            values = dict(zip(self.names, map(float, texts), strict=True))
        except ValueError:
            pairs = zip(self.names, texts, strict=True)
            values = {name: float(text) for name, text in pairs if text.strip() not in blanks}
        if b"_" in b"".join(texts):  # Python reads 1_0 as 10
            raise ValueError(texts)
        if not math.isfinite(sum(values.values())):
            values = {name: value for name, value in values.items() if math.isfinite(value)}
        if placeholders and not placeholders.isdisjoint(values.values()):
            values = {name: value for name, value in values.items() if value not in placeholders}
        for name, scale, offset in self._conversions:
            if name in values:
                values[name] = values[name] * scale + offset
        return values
