"""Radiation at the top of the atmosphere."""

import numpy as np

from towerd.core.periods import DAY_NS
from towerd.core.station.site import Site
from towerd.processing.post.record import Grid, Series

_SOLAR_CONSTANT = 1361.0  # W/m²


def potential_radiation(grid: Grid, site: Site) -> Series:
    """On level ground in the middle of each period, from Spencer's (1971) series."""
    days = (grid.middle_ns - grid.dates("Y").astype("M8[ns]").astype(np.int64)) / DAY_NS
    year = 2 * np.pi * (days - 0.5) / 365.25

    def series(constant: float, *pairs: tuple[float, float]) -> Series:
        waves = (a * np.cos(n * year) + b * np.sin(n * year) for n, (a, b) in enumerate(pairs, 1))
        return np.asarray(constant + sum(waves))

    declination = series(
        0.006918, (-0.399912, 0.070257), (-0.006758, 0.000907), (-0.002697, 0.00148)
    )
    equation_of_time = series(0.000075, (0.001868, -0.032077), (-0.014615, -0.040849))
    nearness = series(1.00011, (0.034221, 0.00128), (0.000719, 0.000077))
    from_meridian = np.radians(site.longitude - 15 * site.utc_offset_h)
    hour_angle = 2 * np.pi * (days - 0.5) + from_meridian + equation_of_time
    latitude = np.radians(site.latitude)
    height = np.sin(latitude) * np.sin(declination)
    height += np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(_SOLAR_CONSTANT * nearness * np.maximum(height, 0))


def clock_shift_h(measured: Series, potential: Series, grid: Grid) -> float:
    """How much later in the day the measured radiation comes than the sun."""
    known = np.isfinite(measured)
    phase = np.exp(2j * np.pi * grid.slots[known] / grid.per_day)
    seen, expected = measured[known] @ phase, potential[known] @ phase
    if known.sum() < 5 * grid.per_day or abs(expected) < 0.2 * potential[known].sum():
        return 0.0  # too short, or a polar day
    return float(np.angle(seen * np.conj(expected)) * 12 / np.pi)
