"""Picarro's column names, and what a row holds once they are known."""

from collections.abc import Sequence

from towerd.core.variables import gas_of
from towerd.drivers.decoding.columns import (
    Column,
    Columns,
    celsius,
    foreign,
    mole_fraction,
    plain_name,
    torr,
)
from towerd.drivers.instruments.picarro.interleaving import Interleaving

FLUX_BUFFER = ("CO2", "CO2_dry", "CH4", "CH4_dry", "H2O")
FLUX_STREAM = tuple(f"{label}_sync" for label in FLUX_BUFFER)
NOAA_STREAM = (
    *("CavityPressure", "CavityTemp", "DasTemp", "EtalonTemp", "WarmBoxTemp"),
    *("species", "CO2", "CH4", "H2O"),
)
TIMES = (
    *("date", "time", "epoch_time", "ymd", "hms", "timestamp"),
    *("frac_days_since_jan1", "frac_hrs_since_jan1", "julian_days"),
)

_PARTS = {"h2o": 1e-2, "nh3": 1e-9}  # the rest are in ppm
_NAMED = {
    "cavitypressure": torr("p_cell"),
    "cavitytemp": celsius("t_cell"),
    "dastemp": celsius("t_das"),
    "etalontemp": celsius("t_etalon"),
    "warmboxtemp": celsius("t_warm_box"),
    "mpvposition": Column("mpv_position"),
    "outletvalve": Column("outlet_valve"),
    "h2o_reported": mole_fraction("h2o_reported", _PARTS["h2o"], like="h2o"),
}
_MISSING_ON_THE_WIRE = frozenset({-1.0})


def _column(label: str) -> Column | None:
    name = plain_name(label).removesuffix("_sync")
    if not label or name in TIMES:
        return None
    if gas := gas_of(name):
        return mole_fraction(name, _PARTS.get(gas, 1e-6))
    if name not in _NAMED and gas_of(name.partition("_")[0]):
        return Column(f"{name}_raw")  # such as a running mean, left in the analyser's unit
    return _NAMED.get(name) or foreign(name)


class Layout:
    def __init__(self, labels: Sequence[str], on_the_wire: bool) -> None:
        self.columns = Columns(map(_column, labels))
        self._placeholders = _MISSING_ON_THE_WIRE if on_the_wire else frozenset()
        resampled = any(label.lower().endswith("_sync") for label in labels)
        self._interleaving = Interleaving(self.columns.names, on_the_wire, resampled)
        self._unmeasured = [name for name in self.columns.names if gas_of(name)]
        self._rounded = on_the_wire

    def read(self, fields: Sequence[bytes]) -> dict[str, float]:
        """The values that are new in this row."""
        values = self.columns.read(fields, (), self._placeholders)
        # From each start until its first turn a gas reads exactly 0, which a rounded one can be.
        zeros = [name for name in self._unmeasured if not values.get(name)]
        for name in zeros:
            values.pop(name, None)
        if self._rounded:
            self._unmeasured = zeros
        self._interleaving.drop_repeats(values)
        return values
