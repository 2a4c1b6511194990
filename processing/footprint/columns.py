"""The footprint's part of a row of fluxes."""

import logging
import math
from functools import lru_cache
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.processing.footprint.field import Field, field_share, read_field
from towerd.processing.footprint.models import (
    Footprint,
    Turbulence,
    boundary_layer_height,
    kljun,
    kormann_meixner,
)

_PERCENTS = (50, 70, 80, 90)
_NAMES = ("FETCH_MAX", *(f"FETCH_{percent}" for percent in _PERCENTS), "FIELD_SHARE")
COLUMNS = (*_NAMES, *(f"{name}_KM" for name in _NAMES))

log = logging.getLogger(__name__)


def footprint_columns(
    station: Station,
    height_m: float,
    wind_speed: float,
    wind_direction_deg: float,
    ustar: float,
    obukhov_m: float,
    sigma_v: float,
) -> dict[str, float]:
    """Distances in metres and the field's share by both models; NaN where one does not hold."""
    site = station.site
    air = Turbulence(height_m - site.displacement_m, wind_speed, ustar, obukhov_m, sigma_v)
    field = _field(station)
    row = dict.fromkeys(COLUMNS, math.nan)
    for suffix, footprint in (("", kljun_at(station, air)), ("_KM", kormann_meixner(air))):
        if footprint:
            distances_m = footprint.distance_m([percent / 100 for percent in _PERCENTS])
            share = field_share(field, footprint, wind_direction_deg) if field else math.nan
            values = (footprint.peak_m, *distances_m.tolist(), share)
            row.update({name + suffix: value for name, value in zip(_NAMES, values, strict=True)})
    return row


def kljun_at(station: Station, air: Turbulence) -> Footprint | None:
    given_m = station.post.footprint.boundary_layer_m
    return kljun(air, given_m or boundary_layer_height(air, station.site.latitude))


def _field(station: Station) -> Field | None:
    if (path := station.post.footprint.field) is None:
        return None
    changed_ns = path.stat().st_mtime_ns if path.exists() else 0
    return _read_once(path, changed_ns, station.site.latitude, station.site.longitude)


@lru_cache(maxsize=8)
def _read_once(path: Path, changed_ns: int, latitude: float, longitude: float) -> Field | None:
    try:
        return read_field(path, latitude, longitude)
    except InputError as error:  # no reason to withhold the fluxes
        log.warning("%s FIELD_SHARE is left missing.", error)
        return None
