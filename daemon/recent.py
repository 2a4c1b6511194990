"""Any span of recent data, without waiting for its half-hour to be sealed."""

import numpy as np

from towerd.core.rawfile import RawPeriod
from towerd.core.station import Station
from towerd.daemon.archive.assemble import assemble, rising_share
from towerd.daemon.archive.replay import replay


def read_recent(station: Station, start_ns: int, end_ns: int) -> RawPeriod:
    """From the journals, with clocks fitted and valves marked as in a raw file."""
    all_timed, offsets_ns = replay(station, (start_ns, end_ns))
    shares = {}
    for name, records in all_timed.items():
        within = (records.time_ns >= start_ns) & (records.time_ns < end_ns)
        if within.any():
            shares[name] = rising_share(records, np.flatnonzero(within))
    return assemble(station, (start_ns, end_ns), shares, offsets_ns)
