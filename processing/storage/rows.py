"""The storage part of a row of fluxes.

A period's storage flux needs a window around each of its ends. So each period keeps its edges,
and a row is made from its own and its neighbours'.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from towerd.core.calibration import Calibration, correction
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.core.station.profile import Profile
from towerd.core.station.valves import PROFILE_LEVEL
from towerd.processing.period import Period
from towerd.processing.raw.usable import usable
from towerd.processing.storage import levels
from towerd.processing.storage.column import BIN_S, NAMES, Points, Series, binned, storage_flux

COLUMNS = (*NAMES.values(), *(f"{name}_METHOD" for name in NAMES.values()))

_WINDOW_S = 180.0

Stored = list[tuple[float, float]]  # seconds from the period's start, and dry mole fraction


class Edges(msgspec.Struct, frozen=True):
    start_ns: int
    end_ns: int
    height_m: float
    dry_air_mol_m3: float | None
    one_point: dict[str, Stored]  # by gas
    profile: dict[str, list[Stored]]  # by gas and level
    heights_m: tuple[float, ...]


def edges(
    station: Station,
    period: Period,
    height_m: float,
    dry_air_mol_m3: float,
    gases: Mapping[str, NDArray[Any]],
) -> Edges:
    """`gases` are the flux analysers' dry mole fractions for the period, without its margins."""
    profile, window_s = station.profile, _window_s(station)

    def stored(points: Points, margin_s: float) -> Stored:
        from_edge_s = np.minimum(points.time_s, period.duration_s - points.time_s)
        rows = np.column_stack(points)[from_edge_s <= window_s / 2 + margin_s]
        return [(round(time_s, 2), round(value, 5)) for time_s, value in rows.tolist()]

    one_point = {
        gas: stored(_even_bins(values, period.duration_s), 0.0)
        for gas, values in gases.items()
        if gas in NAMES
    }
    by_level = {}
    if profile:
        cycle_s = len(profile.valves) * profile.sampling_s
        by_level = {
            gas: [stored(points, 2 * cycle_s + BIN_S) for points in each]
            for gas, each in _profile(station, profile, period).items()
        }
    return Edges(
        period.start_ns,
        period.end_ns,
        float(height_m),
        float(dry_air_mol_m3) if math.isfinite(dry_air_mol_m3) else None,
        one_point,
        by_level,
        levels.level_heights(profile) if profile else (),
    )


def _even_bins(values: NDArray[Any], duration_s: float) -> Points:
    """As `binned`, but quick enough for every period's turbulent records."""
    count = min(round(duration_s / BIN_S), len(values))
    starts = np.arange(count) * len(values) // count
    means = np.add.reduceat(values, starts, dtype=float) / np.diff(starts, append=len(values))
    if np.isnan(means).any():
        return binned(np.linspace(0, duration_s, len(values) + 1)[1:], values)
    return Points((np.arange(count) + 0.5) * duration_s / count, means)


def _profile(station: Station, profile: Profile, period: Period) -> levels.Levels:
    def sampled(name: str) -> dict[str, Series]:
        gases = levels.dry_gases(usable(period, station, name, for_profile=True))
        return {gas: values[period.inside] for gas, values in gases.items()}

    time_s = np.arange(period.samples) / period.rate_hz
    analysers = [sampled(name) for name in levels.profile_analysers(profile)]
    if not analysers:
        return {}
    if profile.configuration != "sequential":
        return levels.continuous(profile, time_s, analysers)
    if PROFILE_LEVEL not in period.valves:
        return {}
    level = period.valves[PROFILE_LEVEL][period.inside]
    return levels.sequential(profile, time_s, level, analysers[0])


def storage_columns(
    station: Station,
    this: Edges,
    neighbours: Iterable[Edges] = (),
    calibrations: Sequence[Calibration] = (),
) -> dict[str, float | str]:
    """From the profile where it can be, and otherwise from the flux analyser alone.

    Only the profile is calibrated here, as the edges do not name the flux analyser.
    """
    periods = [this, *(each for each in neighbours if each.start_ns != this.start_ns)]
    span_s = (0.0, (this.end_ns - this.start_ns) / SECOND_NS)
    density = this.dry_air_mol_m3 or math.nan
    top_m = (station.profile and station.profile.top_m) or this.height_m

    def joined(parts: Iterable[tuple[Edges, Stored]]) -> Points:
        rows = sorted(
            (time_s + (period.start_ns - this.start_ns) / SECOND_NS, value)
            for period, points in parts
            for time_s, value in points
        )
        return Points(*np.array(rows).reshape(-1, 2).T)

    def at_one_point(gas: str) -> float:
        if gas not in this.one_point:
            return math.nan
        point = joined((p, p.one_point.get(gas, [])) for p in periods)
        return storage_flux([point], [top_m], top_m, density, span_s, _window_s(station)).flux

    def estimate(gas: str) -> tuple[float, str]:
        if gas in this.profile:
            alike = [p for p in periods if gas in p.profile and p.heights_m == this.heights_m]
            numbers = range(len(this.heights_m))
            points = [joined((p, p.profile[gas][n]) for p in alike) for n in numbers]
            scales = density * _spans(station, this, gas, calibrations)
            found = storage_flux(points, this.heights_m, top_m, scales, span_s, _window_s(station))
            if math.isfinite(found.flux):
                return found.flux, "profile" if found.whole else "profile-partial"
        flux = at_one_point(gas)
        return (flux, "one-point") if math.isfinite(flux) else (math.nan, "")

    row: dict[str, float | str] = {}
    for gas, name in NAMES.items():
        row[name], row[f"{name}_METHOD"] = estimate(gas)
        if gas in this.profile:
            row[f"{name}_ONE_POINT"] = at_one_point(gas)
    return row


def _spans(station: Station, this: Edges, gas: str, calibrations: Sequence[Calibration]) -> Series:
    """Of each of the profile's analysers. An offset drops out of a change."""
    assert station.profile
    middle_ns = (this.start_ns + this.end_ns) // 2
    names = levels.profile_analysers(station.profile)
    found = (correction(calibrations, name, gas, middle_ns) for name in names)
    return np.array([each.span if each else 1.0 for each in found])


def _window_s(station: Station) -> float:
    return station.profile.window_s if station.profile else _WINDOW_S
