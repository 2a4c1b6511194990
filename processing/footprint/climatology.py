"""The mean of many footprints, and the outlines that hold given shares of it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

from towerd.processing.footprint.field import Field, metres_per_degree, signed_area
from towerd.processing.footprint.models import Footprint, Series

_PERCENTS = (50, 70, 80)
_CELLS = 301  # along each side
_PARCELS = 4_000_000  # of equal flux, among all the footprints
_GOLDEN = (math.sqrt(5) - 1) / 2


class Climatology(NamedTuple):
    centres_m: Series  # of the cells, eastward and northward alike
    shares: Series  # of the flux, by north and east
    periods: int

    def outline(self, share: float) -> list[list[Series]]:
        """Polygons around the smallest area that gives this share; none if it leaves the map."""
        ranked = np.sort(self.shares, axis=None)[::-1]
        position = np.searchsorted(np.cumsum(ranked), share)
        rim = max(self.shares[[0, -1]].max(), self.shares[:, [0, -1]].max())
        if position == len(ranked) or ranked[position] <= rim:
            return []
        lines = contour_generator(
            self.centres_m, self.centres_m, self.shares, fill_type="OuterOffset"
        )
        filled: Any = lines.filled(ranked[position], np.inf)
        return [np.split(points, offsets[1:-1]) for points, offsets in zip(*filled, strict=True)]


def climatology(footprints: Sequence[Footprint], directions_deg: Sequence[float]) -> Climatology:
    """Each footprint is cut into parcels of equal flux, which are counted on one grid."""
    reach_m = float(np.quantile([each.distance_m(0.9) for each in footprints], 0.75))
    count = min(max(_PARCELS // len(footprints), 64), 200_000)
    borders_m = np.linspace(-reach_m, reach_m, _CELLS + 1)
    counts = np.zeros(_CELLS**2)
    across = ndtri((0.5 + _GOLDEN * np.arange(count)) % 1)
    for number, (each, direction) in enumerate(zip(footprints, directions_deg, strict=True)):
        x = each.parcels_m(count)
        y = each.spread_m(x) * np.roll(across, number)
        place = (x + 1j * y) * np.exp(1j * math.radians(direction))  # north + i east
        place = place[(abs(place.real) < reach_m) & (abs(place.imag) < reach_m)]
        cell = (place + reach_m * (1 + 1j)) * _CELLS / (2 * reach_m)
        np.add.at(counts, cell.real.astype(int) * _CELLS + cell.imag.astype(int), 1)
    shares = gaussian_filter(counts.reshape(_CELLS, _CELLS), 1.0) / (count * len(footprints))
    return Climatology((borders_m[1:] + borders_m[:-1]) / 2, shares, len(footprints))


def as_geojson(mean: Climatology, latitude: float, longitude: float) -> dict[str, Any]:
    def degrees(ring: Series) -> Any:
        return np.round(ring / metres_per_degree(latitude) + (longitude, latitude), 7).tolist()

    features = [
        {
            "type": "Feature",
            "properties": {
                "share_percent": percent,
                "area_m2": round(sum(signed_area(ring) for rings in polygons for ring in rings)),
                "periods": mean.periods,
            },
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [list(map(degrees, rings)) for rings in polygons],
            },
        }
        for percent in reversed(_PERCENTS)
        if (polygons := mean.outline(percent / 100))
    ]
    return {"type": "FeatureCollection", "format_version": 1, "features": features}


def draw(figure: Figure, mean: Climatology, field: Field | None) -> None:
    axes = figure.subplots()
    cell_m2 = (mean.centres_m[1] - mean.centres_m[0]) ** 2
    density = 100 * mean.shares / cell_m2
    image = axes.pcolormesh(
        mean.centres_m,
        mean.centres_m,
        np.maximum(density, density.max() / 1e4),
        norm="log",
        cmap="YlGnBu",
    )
    figure.colorbar(image, label="% of the flux per m²")
    for percent, style in zip(_PERCENTS, ("-", "--", ":"), strict=True):
        rings = [ring for rings in mean.outline(percent / 100) for ring in rings]
        _draw_rings(axes, rings, f"{percent} %", color="black", linestyle=style, linewidth=1)
    _draw_rings(axes, field.rings if field else (), "field", color="tab:red")
    axes.plot(0, 0, "^", color="tab:orange", label="tower")
    limits = mean.centres_m[[0, -1]]
    axes.set(xlabel="east (m)", ylabel="north (m)", xlim=limits, ylim=limits, aspect="equal")
    axes.legend(loc="upper right")


def _draw_rings(axes: Any, rings: Sequence[Series], label: str, **style: Any) -> None:
    for number, ring in enumerate(rings):
        axes.plot(*ring.T, label=None if number else label, **style)
