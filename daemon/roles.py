"""Which processes a station needs, and which of its settings each of them reads."""

import msgspec

from towerd.core.station import Station
from towerd.core.station.instrument import Instrument
from towerd.core.station.mounting import Mounting


def roles(station: Station) -> dict[str, object]:
    """By role, in starting order: the settings whose change restarts it."""
    found: dict[str, object] = {}
    if station.valves:
        mountings = (station.instruments, [c.station.instruments for c in station.changes])
        found["valves"] = (station.valves, station.profile, station.site.utc_offset_h, mountings)
    for name, instrument in station.instruments.items():
        if instrument.driver and not instrument.remote:
            found[f"driver:{name}"] = (_link(instrument), station.data.buffer_mb)
    # These two hold no port, and the synchronizer writes the station file into every raw file.
    found["synchronizer"] = found["health"] = station.text
    found["keeper"] = (station.data, station.time)
    return found


def _link(instrument: Instrument) -> dict[str, object]:
    """A new height or inlet is no reason to close the port."""
    ignored = {*Mounting.__struct_fields__, "delay_s"} - {"model"}
    return {k: v for k, v in msgspec.structs.asdict(instrument).items() if k not in ignored}
