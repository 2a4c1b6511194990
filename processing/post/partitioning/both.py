"""The two partitionings of a filled NEE. Their difference is a check on the measurements."""

from towerd.core.station.post import Post
from towerd.processing.post.completion import Completed
from towerd.processing.post.filling import mds
from towerd.processing.post.partitioning.day import Drivers, partition_by_day
from towerd.processing.post.partitioning.night import partition_by_night
from towerd.processing.post.partitioning.respiration import Partition
from towerd.processing.post.record import Remarks
from towerd.processing.post.weather import Weather

_NEEDS = {"night": ("TA",), "day": ("SW_IN", "TA", "VPD")}
_SUFFIXES = {"night": "NT", "day": "DT"}


def partition(
    nee: Completed, weather: Weather, post: Post, remarks: Remarks
) -> dict[str, Partition]:
    """By the suffix of their columns."""
    found = {}
    for way in dict.fromkeys(post.partitioning):
        lacking = [name for name in _NEEDS[way] if name not in weather.measured]
        if result := None if lacking else _partition(way, nee, weather):
            outside = 0 * nee.filled
            found[_SUFFIXES[way]] = result._replace(
                gpp=result.gpp + outside, respiration=result.respiration + outside
            )
            continue
        reason = "the data show no response to temperature or light that can be fitted"
        if lacking:
            reason = f"there is no {' or '.join(lacking)}"
        remarks.warnings.append(f"NEE is not partitioned by the {way}-time method, as {reason}.")
    return found


def _partition(way: str, nee: Completed, weather: Weather) -> Partition | None:
    measured, per_day = nee.screened.accepted, weather.grid.per_day
    temperature_c, sun_up = weather.complete("TA"), weather.potential > 0
    if way == "night":
        night = weather.night & ~sun_up
        return partition_by_night(measured, nee.filled, temperature_c, night, per_day)
    drivers = Drivers(weather.complete("SW_IN"), temperature_c, weather.complete("VPD"), sun_up)
    spread = mds.sample(measured, nee.context, everywhere=True).sd
    return partition_by_day(measured, spread, drivers, per_day)
