"""From an analyser's records to each level's dry mole fractions, for the three configurations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.station import Station
from towerd.core.station.profile import Profile
from towerd.processing.storage.column import NAMES, Points, Series, binned, group_means, to_dry

Levels = dict[str, list[Points]]  # by gas, from the lowest level up; a mixed profile has one


def sonic_height(station: Station) -> float | None:
    """The height of the flux measurement: the sonic's, or else the first that is given."""
    placed = {name: each for name, each in station.instruments.items() if each.height_m}
    sonics = (
        each
        for name, each in placed.items()
        if name == "sonic" or (each.driver or "").startswith("gill")
    )
    profiling = profile_analysers(station.profile) if station.profile else ()
    others = (each for name, each in placed.items() if name not in profiling)
    return next((each.height_m for each in (*sonics, *others)), None)


def top_height(station: Station, profile: Profile) -> float:
    return profile.top_m or sonic_height(station) or profile.heights_m[-1]


def profile_analysers(profile: Profile) -> tuple[str, ...]:
    return (profile.analyser,) if profile.analyser else profile.analysers


def profile_only(station: Station) -> set[str]:
    """The analysers that are not for eddy covariance. The top of a separate profile may be."""
    profile = station.profile
    if profile is None:
        return set()
    names = profile_analysers(profile)
    shared = profile.analysers and profile.heights_m[-1] >= 0.9 * top_height(station, profile)
    if shared:
        rate_hz = station.instruments[names[-1]].rate_hz
        shared = rate_hz is None or rate_hz >= 5
    return set(names[:-1] if shared else names)


def level_heights(profile: Profile) -> tuple[float, ...]:
    """Mixed air stands for the whole column, as if it were one level half-way up."""
    return (profile.heights_m[-1] / 2,) if profile.configuration == "mixed" else profile.heights_m


def dry_gases(series: Mapping[str, Series]) -> dict[str, Series]:
    """Those of an analyser's gases that are dry, or that its own water vapour can make dry."""
    water = series.get("h2o")
    if water is None and "h2o_dry" in series:
        water = series["h2o_dry"] / (1 + series["h2o_dry"] / 1000)
    dry = {gas: to_dry(series[gas], water) for gas in NAMES if gas in series and water is not None}
    given = {gas: series[f"{gas}_dry"] for gas in NAMES if f"{gas}_dry" in series}
    return dry | {gas: values for gas, values in given.items() if np.isfinite(values).any()}


def sequential(
    profile: Profile, time_s: Series, level: NDArray[Any], gases: Mapping[str, Series]
) -> Levels:
    """The mean of each visit. `level` counts from 1, and is 0 while the line is purged."""
    visit = np.cumsum(np.diff(level, prepend=0) != 0)
    reading = [level == number for number in range(1, len(profile.heights_m) + 1)]
    return {
        gas: [
            group_means(time_s[rows] - delay_s, values[rows], visit[rows])
            for rows, delay_s in zip(reading, profile.delays_s, strict=True)
        ]
        for gas, values in gases.items()
    }


def continuous(profile: Profile, time_s: Series, analysers: list[dict[str, Series]]) -> Levels:
    """One analyser for each level, or one for the mixture."""
    delays_s = profile.delays_s
    if profile.configuration == "mixed":
        delays_s = (float(np.mean(delays_s)),)
    nothing = np.full(len(time_s), np.nan)
    return {
        gas: [
            binned(time_s - delay_s, gases.get(gas, nothing))
            for gases, delay_s in zip(analysers, delays_s, strict=True)
        ]
        for gas in NAMES
        if any(gas in gases for gases in analysers)
    }
