"""A field drawn as GeoJSON, and the share of a flux that comes from it."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from towerd.core.errors import InputError
from towerd.processing.footprint.models import Footprint, Series
from towerd.processing.inputs.text.encoding import find_encoding, to_utf8

_SLICES = 400  # of equal flux, so a share is good to 1/800
_FARTHEST_M = 20_000


class Field(NamedTuple):
    """Closed rings of (east, north) in metres from the tower; holes run clockwise."""

    rings: tuple[Series, ...]


def metres_per_degree(latitude: float) -> Series:
    """Eastward and northward, on the WGS 84 ellipsoid."""
    radius_m, eccentricity_2 = 6_378_137.0, 0.00669438
    angle = math.radians(latitude)
    w_2 = 1 - eccentricity_2 * math.sin(angle) ** 2
    east, north = math.cos(angle) / w_2**0.5, (1 - eccentricity_2) / w_2**1.5
    return np.array([east * math.radians(radius_m), north * math.radians(radius_m)])


def signed_area(ring: Series) -> float:
    """Positive if the closed ring runs anticlockwise."""
    return float(ring[:-1, 0] @ ring[1:, 1] - ring[1:, 0] @ ring[:-1, 1]) / 2


def read_field(path: Path, latitude: float, longitude: float) -> Field:
    """The union of a file's polygons. Points and lines in it are passed over."""
    try:
        content = path.read_bytes()
        document = json.loads(to_utf8(content, find_encoding(content, path)))
        polygons = [[_ring(ring) for ring in polygon] for polygon in _polygons(document)]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not GeoJSON: {error}.") from None
    rings = []
    for polygon in polygons:
        for position, degrees in enumerate(polygon):
            if (np.abs(degrees) > (360, 90)).any():
                raise InputError(f"{path} is not in degrees. Export it as WGS 84 (EPSG:4326).")
            offset = (degrees - (longitude, latitude) + 180) % 360 - 180
            ring = offset * metres_per_degree(latitude)
            rings.append(ring if (signed_area(ring) > 0) == (position == 0) else ring[::-1])
    if not rings:
        raise InputError(f"{path} holds no polygon. Draw the field as an area, not as a line.")
    nearest_m = min(np.hypot(*ring.T).min() for ring in rings)
    if nearest_m > _FARTHEST_M:
        raise InputError(
            f"{path}: the field is {nearest_m / 1000:.0f} km from the tower. GeoJSON gives "
            "longitude before latitude; check that, and site.latitude and site.longitude."
        )
    return Field(tuple(rings))


def _polygons(item: Any) -> Iterator[Any]:
    if item is None:
        return
    if item["type"] == "Polygon":
        yield item["coordinates"]
    elif item["type"] == "MultiPolygon":
        yield from item["coordinates"]
    for child in (*item.get("features", ()), *item.get("geometries", ()), item.get("geometry")):
        yield from _polygons(child)


def _ring(positions: Any) -> Series:
    ring = np.array([position[:2] for position in positions], float)
    if ring.ndim != 2 or ring.shape[0] < 3 or ring.shape[1] != 2 or not np.isfinite(ring).all():
        raise ValueError("a ring needs at least three pairs of numbers")
    return np.vstack([ring, ring[:1]])


def field_share(field: Field, footprint: Footprint, direction_deg: float) -> float:
    """From 0 to 1. Each cross-wind slice of the footprint is cut exactly by the field's edges."""
    upwind_m = footprint.parcels_m(_SLICES)
    spread_m = footprint.spread_m(upwind_m)
    if not (spread_m[0] > 0 and math.isfinite(direction_deg)):
        return math.nan
    sine, cosine = math.sin(math.radians(direction_deg)), math.cos(math.radians(direction_deg))
    turned = [ring @ np.array([[sine, -cosine], [cosine, sine]]) for ring in field.rings]
    x0, y0 = np.vstack([ring[:-1] for ring in turned]).T
    x1, y1 = np.vstack([ring[1:] for ring in turned]).T
    slices, edges = np.nonzero((x0 <= upwind_m[:, None]) != (x1 <= upwind_m[:, None]))
    run = (x1 - x0)[edges]
    across_m = y0[edges] + (upwind_m[slices] - x0[edges]) * (y1 - y0)[edges] / run
    order = np.lexsort((across_m, slices))
    inside = np.cumsum(np.sign(run[order])) > 0  # the winding number, 0 again after each slice
    below = ndtr(across_m / spread_m[slices])[order]
    return float(np.diff(below)[inside[:-1]].sum()) / _SLICES
