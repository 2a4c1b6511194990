"""The footprints of a table's periods (Sabbatini et al. 2018, stage 8)."""

import math
from typing import NamedTuple

import numpy as np

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.processing.footprint.climatology import Climatology, climatology
from towerd.processing.footprint.columns import kljun_at
from towerd.processing.footprint.field import Field, field_share, read_field
from towerd.processing.footprint.models import Footprint, Turbulence, kormann_meixner
from towerd.processing.post.reading.inputs import Inputs
from towerd.processing.post.record import Mask, Remarks, Series
from towerd.processing.storage.levels import sonic_height

_NEEDED = ("WS", "WD", "USTAR", "MO_LENGTH", "V_SIGMA")


class SourceArea(NamedTuple):
    footprints: dict[int, tuple[Footprint, float]]  # by row: Kljun's, and the wind's direction
    field: Field | None
    field_share: Series

    def mean(self, rows: Mask) -> Climatology | None:
        chosen = [each for row, each in self.footprints.items() if rows[row]]
        return climatology([f for f, _ in chosen], [d for _, d in chosen]) if chosen else None


def source_area(inputs: Inputs, station: Station, remarks: Remarks) -> SourceArea:
    """The field's share is Kormann and Meixner's where Kljun's model does not hold."""
    values, site, settings = dict(inputs.values), station.site, station.post.footprint
    if "V_VAR" in values:
        values.setdefault("V_SIGMA", np.sqrt(np.abs(values["V_VAR"])))
    field = read_field(settings.field, site.latitude, site.longitude) if settings.field else None
    area = SourceArea({}, field, values.get("FIELD_SHARE", inputs.grid.blank()).copy())
    lacking = [name for name in _NEEDED if name not in values]
    if not (settings.height_m or sonic_height(station)):
        lacking.append("post.footprint.height_m")
    if lacking:
        said = remarks.warnings if field else remarks.choices
        said.append(f"There is no footprint climatology, for lack of {', '.join(lacking)}.")
    else:
        utc_ns = inputs.grid.middle_ns - round(site.utc_offset_h * 3600) * SECOND_NS
        table = np.column_stack([values[name] for name in _NEEDED])
        for row in np.flatnonzero(np.isfinite(table).all(axis=1) & (table[:, -1] > 0)).tolist():
            _add(area, row, station.at(utc_ns[row]), *table[row].tolist())
    if settings.min_field_share and np.isnan(area.field_share).all():
        raise InputError(
            "post.footprint.min_field_share is set, but no period has a share. That takes a column "
            f"FIELD_SHARE, or post.footprint.field and the columns {', '.join(_NEEDED)}."
        )
    return area


def _add(
    area: SourceArea, row: int, station: Station, speed: float, direction: float, *rest: float
) -> None:
    height_m = station.post.footprint.height_m or sonic_height(station) or math.nan
    air = Turbulence(height_m - station.site.displacement_m, speed, *rest)
    if footprint := kljun_at(station, air):
        area.footprints[row] = footprint, direction
    if area.field and (footprint := footprint or kormann_meixner(air)):
        area.field_share[row] = field_share(area.field, footprint, direction)
