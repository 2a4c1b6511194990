"""How many levels a profile needs, and where (Montagnani et al. 2018)."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from towerd.core.station import Station
from towerd.core.station.profile import Profile
from towerd.processing.storage.column import Series, layer_depths
from towerd.processing.storage.levels import sonic_height, top_height

_LONGEST_CYCLE_S = 300


def level_count(height_m: float, exponent: float = 0.667) -> int:
    """Eq. 11. The exponent is 0.5 where the profile is shown to be regular."""
    return max(math.floor(height_m**exponent), 1)


def proposed_heights(height_m: float, levels: int, exponent: float = 1.5) -> Series:
    """Eq. 12."""
    return height_m * (np.arange(1, levels + 1) / levels) ** exponent


def advice(station: Station) -> list[str]:
    """What `towerd check` says of the storage measurement."""
    profile = station.profile
    top_m = top_height(station, profile) if profile else sonic_height(station)
    if top_m is None:
        return []
    heights_m = proposed_heights(top_m, max(level_count(top_m), 2))
    proposal = f"{len(heights_m)} levels at {_listed(heights_m)} m"
    if profile:
        return [f"Storage: the protocol proposes {proposal}.", *_review(profile, top_m)]
    if top_m < 2:
        return [f"Storage: at {top_m:g} m the flux analyser alone is enough."]
    need = "requires a profile" if top_m >= 4 else "requires a profile if one point errs by 10 %"
    return [
        f"Storage: it comes from the flux analyser alone. At {top_m:g} m ICOS {need}: {proposal}, "
        f"with flow shares of {_shares(heights_m, top_m)} if they are mixed."
    ]


def _review(profile: Profile, top_m: float) -> Iterator[str]:
    count = len(profile.heights_m)
    depths_m = layer_depths(profile.heights_m, top_m)
    yield f"Storage: the {count} levels stand for layers of {_listed(depths_m)} m."
    if profile.configuration == "mixed":
        yield f"Storage: mix them in flow shares of {_shares(profile.heights_m, top_m)}."
    if count < level_count(top_m):
        least = level_count(top_m, 0.5)
        verdict = (
            "too few" if count < least else "enough only if the profile is shown to be regular"
        )
        yield f"Storage: {count} levels are {verdict}."
    if abs(profile.heights_m[-1] - top_m) > 0.1 * top_m:
        yield f"Storage: the highest level should be at the flux measurement, {top_m:g} m."
    if count >= 3:
        yield "Storage: give the lowest level four inlets, 5 m apart, and the second level two."
    if profile.valves:
        yield from _review_cycle(profile, top_m)


def _review_cycle(profile: Profile, top_m: float) -> Iterator[str]:
    count = len(profile.heights_m)
    cycle_s = count * profile.sampling_s
    line = f"Storage: a cycle takes {cycle_s:g} s"
    if cycle_s > _LONGEST_CYCLE_S:
        yield f"{line}, and the limit is {_LONGEST_CYCLE_S} s. Shorten sampling_s."
    elif flow_lpm := max(profile.per_level(profile.flow_lpm or 0.0)):
        yield f"{line}, so each line needs a buffer of about {flow_lpm * cycle_s / 30:.0f} L."
    else:
        yield f"{line}. Each line's buffer should hold {2 * cycle_s:g} s of its flow."
    flows_lpm = profile.per_level(profile.flow_lpm or 0.0)
    if max(flows_lpm) > 1.05 * min(flows_lpm):
        yield "Storage: the lines' flows differ by more than the 5 % that the protocol allows."
    if count > max(level_count(top_m, 0.75), 2):
        yield f"Storage: more than {level_count(top_m, 0.75)} levels only slow the cycle down."


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def _shares(heights_m: Series | tuple[float, ...], top_m: float) -> str:
    return ", ".join(f"{100 * d / top_m:.1f}" for d in layer_depths(heights_m, top_m)) + " %"
