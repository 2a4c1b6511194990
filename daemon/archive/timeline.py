"""Records' times in UTC.

Clocks are fitted on the host's monotonic clock, which never steps. One offset per boot then turns
that into UTC, so a step of the wall clock moves a whole file and never tears it.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from towerd.core.frames import Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.station.drivers import follows_files
from towerd.daemon.archive.collector import Batch, Collector
from towerd.daemon.timing.clock import Arrivals, fit_clock, misplaced

log = logging.getLogger(__name__)

# A clock that steps back by less than this is absorbed; by more, and periods get a second part.
SMALL_STEP_NS = 120 * SECOND_NS
_STEP_NS = 1_000_000


class Offsets:
    """UTC minus the monotonic clock, by boot. The latest is trusted: a step is a correction."""

    def __init__(self) -> None:
        self.steps = 0
        self.by_boot: dict[int, int] = {}
        self._seen_at: dict[int, int] = {}

    def observe(self, stamp: Stamp) -> None:
        boot = stamp.boot
        if stamp.monotonic_ns >= self._seen_at.get(boot, stamp.monotonic_ns):
            offset_ns = stamp.offset_ns
            self.steps += abs(offset_ns - self.by_boot.get(boot, offset_ns)) > _STEP_NS
            self._seen_at[boot], self.by_boot[boot] = stamp.monotonic_ns, offset_ns


@dataclass
class Timed:
    """An instrument's records with their corrected times. Times rise within each boot."""

    collector: Collector
    batch: Batch
    time_ns: NDArray[np.int64]
    arrival_ns: NDArray[np.int64]
    misplaced: NDArray[np.bool_]  # too doubtful in time for the grid
    fits: dict[int, dict[str, Any]]  # by boot

    def fits_of(self, rows: slice) -> list[dict[str, Any]]:
        return [self.fits[boot] for boot in dict.fromkeys(self.batch.facts["boot"][rows].tolist())]


def timed(collector: Collector, offsets_ns: Mapping[int, int], utc_offset_h: float) -> Timed:
    batch = collector.batch()
    time_ns, arrival_ns = np.empty((2, len(batch)), np.int64)
    records = Timed(collector, batch, time_ns, arrival_ns, np.zeros(len(batch), bool), {})
    edges = [0, *(np.flatnonzero(np.diff(batch.facts["boot"])) + 1), len(batch)]
    for start, stop in pairwise(edges if len(batch) else []):
        rows, boot = slice(start, stop), int(batch.facts["boot"][start])
        arrival_ns[rows] = batch.facts["arrival_ns"][rows] + offsets_ns[boot]
        try:
            time_ns[rows], fit = fit_clock(_arrivals(records, rows, utc_offset_h))
            records.misplaced[rows] = misplaced(time_ns[rows], fit)
            records.fits[boot] = msgspec.to_builtins(fit)
        except Exception as error:  # one instrument's clock must not hold up every file
            log.exception("A clock could not be fitted, so arrival times are used")
            time_ns[rows] = _rising(arrival_ns[rows])
            records.fits[boot] = {"method": "arrival", "notes": [f"the fit failed: {error!r}"]}
    time_ns -= round(collector.settings.delay_s * SECOND_NS)
    return records


def _arrivals(records: Timed, rows: slice, utc_offset_h: float) -> Arrivals:
    settings, driver = records.collector.settings, records.collector.driver
    facts, port = records.batch.facts[rows], settings.port or ""
    is_serial = not (port.startswith("tcp://") or follows_files(port))
    earlier_read_ns = records.arrival_ns[rows] - (facts["arrival_ns"] - facts["earlier_read_ns"])
    return Arrivals(
        arrival_ns=records.arrival_ns[rows],
        bytes_after=facts["bytes_after"],
        record_bytes=facts["record_bytes"],
        clock_ns=facts["clock_ns"],
        counter=facts["counter"],
        cycle=facts["cycle"],
        reopened=facts["reopened"].astype(bool),
        timing=driver.timing,
        rate_hz=settings.rate_hz or driver.rate_hz,
        baud=(settings.baud or driver.baud) if is_serial else None,
        right_offsets_ns=(0, round(utc_offset_h * 3600 * SECOND_NS)),
        last_read=(facts["offset"], earlier_read_ns),
    )


def keep_above(records: Timed, rows: slice, floor_ns: int | None) -> int:
    """Make times follow those already sealed, in place. Returns how many were moved.

    After the host clock steps back by a little, as for a leap second, the first records would
    overlap the last file. An overlap of D is spread over the first 2 D. Squeezed like that they
    would give wrong lags and spectra, so those that move noticeably are kept off the grid.
    """
    time_ns, collector = records.time_ns[rows], records.collector
    if floor_ns is None or not len(time_ns) or not 0 < floor_ns - time_ns[0] <= SMALL_STEP_NS:
        return 0
    first_ns = int(time_ns[0])
    count = leading((time_ns < 2 * floor_ns - first_ns) & rises(time_ns))
    squeezed_ns = _rising(floor_ns + (time_ns[:count] - first_ns) // 2)
    step_ns = SECOND_NS / (collector.settings.rate_hz or collector.driver.rate_hz)
    records.misplaced[rows][:count] |= squeezed_ns - time_ns[:count] > step_ns / 2
    time_ns[:count] = squeezed_ns
    return count


def rises(time_ns: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each time is later than the one before it."""
    return np.diff(time_ns, prepend=time_ns[:1] - 1) > 0


def leading(condition: NDArray[np.bool_]) -> int:
    """For how many elements from the start the condition holds."""
    return len(condition) if condition.all() else int(condition.argmin())


def _rising(time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    steps = np.arange(len(time_ns))
    return np.maximum.accumulate(time_ns - steps) + steps
