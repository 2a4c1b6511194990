"""Telling an instrument from its bytes, by letting every decoder try them."""

import statistics
from collections import deque
from collections.abc import Iterator
from importlib.metadata import entry_points
from itertools import pairwise
from typing import Any

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.station.drivers import ENTRY_POINT_GROUP, SETTINGS, settings_for
from towerd.core.variables import VARIABLES
from towerd.drivers.driver import Record
from towerd.drivers.registry import find_driver

# Where two fit equally well, the earlier is meant: Aerodyne's files look like Picarro's stream.
_STREAMING = ("gill-hs", "gill-windmaster", "li7700", "li7200", "lgr", "picarro", "aerodyne")
_PICARRO_METHANE_FIRST = ("CH4", "CH4_dry", "CO2", "CO2_dry", "H2O")
_KEPT_RECORDS = 50
_USUAL_RATES_HZ = (1, 2, 4, 5, 8, 10, 16, 20, 25, 32, 40, 50, 100)
_RATE_TOLERANCE = 0.1


class Candidate:
    """A driver with certain settings, and what it has made of the bytes."""

    def __init__(self, name: str, **keys: Any) -> None:
        self.name, self.keys = name, keys
        self.driver = find_driver(name)
        self.decoder = self.driver.decoder(settings_for(name)(driver=name, **keys))
        self.records: deque[Record] = deque(maxlen=_KEPT_RECORDS)
        self.count = 0
        self._first = self._last = (0.0, 0)  # when records came, and their count by then

    def feed(self, now_s: float, data: bytes) -> None:
        if records := self.decoder.feed(data):
            self.records += records
            self._last = (now_s, self.count + len(records))
            self._first = self._first if self.count else self._last
            self.count += len(records)

    @property
    def fit(self) -> tuple[bool, bool, int, int, bool]:
        """Greater is better. A decoder may know the form of records, but not their columns."""
        faults = self.decoder.faults
        known = len(VARIABLES.keys() & self.latest_values())
        in_order = self.count > 0 and "column_order" not in faults
        return self.count > 0, in_order, known, self.count, "field_count" in faults

    def latest_values(self) -> dict[str, float]:
        return {name: value for record in self.records for name, value in record.values.items()}

    def rate_hz(self) -> float | None:
        stamps = [record.clock_ns for record in self.records if record.clock_ns is not None]
        (first_s, first_count), (last_s, last_count) = self._first, self._last
        if steps := [later - earlier for earlier, later in pairwise(stamps) if later > earlier]:
            measured = SECOND_NS / statistics.median(steps)
        elif last_s > first_s:
            measured = (last_count - first_count) / (last_s - first_s)
        else:
            return None
        usual = min(_USUAL_RATES_HZ, key=lambda rate: abs(measured / rate - 1))
        return usual if abs(measured / usual - 1) < _RATE_TOLERANCE else float(f"{measured:.3g}")


def candidates(only: str | None = None) -> list[Candidate]:
    """A fresh one for each driver whose instrument speaks unasked, or for one driver."""
    found = [Candidate(name) for name in ([only] if only else _STREAMING)]
    if only in (None, "picarro"):
        found.append(Candidate("picarro", columns=_PICARRO_METHANE_FIRST))
    return found if only else [*found, *_installed()]


def _installed() -> Iterator[Candidate]:
    for name in sorted(entry_points(group=ENTRY_POINT_GROUP).names - SETTINGS.keys()):
        try:
            yield Candidate(name)
        except (InputError, LookupError):  # it is broken, or needs options
            continue
