"""Slow figures of an instrument's health: smoothed, and beside what is normal for them."""

import logging
import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.core.station.health import Normal
from towerd.core.status import InstrumentStatus
from towerd.core.storage import load_state, save_state

log = logging.getLogger(__name__)

_SMOOTHED_S = 30.0
_FIRST_SAMPLES = 10
_HALF_HOUR_S = 1800.0
_MARK_EVERY_S = 10.0
_VALUES = ("flow", "flow_standard", "p_inlet", "t_enclosure")
_OPTICS = ("ring_down", "ring_down_2", "light_level")  # cleaning sets a new normal
_WITH_NORMAL = (*_OPTICS, "cavity_pressure", "flow", "flow_standard", "p_inlet")


class Trend(NamedTuple):
    value: float
    normal: float | None
    half_hour_range: float


class _Learned(msgspec.Struct):
    value: float
    at_ns: int


class _Series:
    def __init__(self) -> None:
        self.samples: deque[tuple[float, float]] = deque()
        self.marks: deque[tuple[float, float]] = deque()  # smoothed, of the last half-hour

    @property
    def value(self) -> float:
        return statistics.median(value for _, value in self.samples)

    def add(self, now_s: float, value: float) -> bool:
        """True if it left a mark."""
        self.samples.append((now_s, value))
        while self.samples[0][0] < now_s - _SMOOTHED_S:
            self.samples.popleft()
        while self.marks and self.marks[0][0] < now_s - _HALF_HOUR_S:
            self.marks.popleft()
        is_due = not self.marks or now_s - self.marks[-1][0] >= _MARK_EVERY_S
        if is_due := is_due and len(self.samples) >= _FIRST_SAMPLES:
            self.marks.append((now_s, self.value))
        return is_due


class Trends:
    """A normal value is the station file's, or else the first that was seen."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._path = station.layout.state / "normal_values.json"
        self._series: dict[str, dict[str, _Series]] = {name: {} for name in station.instruments}
        self._learned: dict[str, dict[str, _Learned]] = {}
        try:
            self._learned = load_state(self._path, dict[str, dict[str, _Learned]]) or {}
        except (OSError, InputError) as error:
            log.warning("Normal values are learned anew: %s", error)

    def note(
        self, name: str, status: InstrumentStatus, now_s: float, now_ns: int, *, is_usual: bool
    ) -> None:
        """Take an instrument's latest figures. Nothing is learned in tests or maintenance."""
        figures = status.health | {
            key: status.values[key] for key in _VALUES if key in status.values
        }
        if "t_ambient" in status.values:  # within an LGR's case, which follows the enclosure
            figures.setdefault("t_enclosure", status.values["t_ambient"])
        known = self._series.get(name, {})
        self._series[name] = {key: known.get(key) or _Series() for key in figures}
        for key, series in self._series[name].items():
            if series.add(now_s, figures[key]) and is_usual and key in _WITH_NORMAL:
                self._learn(name, key, series, now_ns)

    def forget_before(self, name: str, time_ns: int) -> None:
        learned = self._learned.get(name, {})
        self._learned[name] = {key: each for key, each in learned.items() if each.at_ns >= time_ns}

    def of(self, name: str, time_ns: int) -> Iterator[tuple[str, Trend]]:
        given, learned = self._given(name, time_ns), self._learned.get(name, {})
        for key, series in self._series.get(name, {}).items():
            marks = [series.value, *(value for _, value in series.marks)]
            normal = given.get(key) or (learned[key].value if key in learned else None)
            yield key, Trend(marks[0], normal, max(marks) - min(marks))

    def _learn(self, name: str, key: str, series: _Series, now_ns: int) -> None:
        learned = self._learned.setdefault(name, {})
        if key not in learned:
            value = series.value
        elif key in _OPTICS and series.marks[-1][0] - series.marks[0][0] > 0.9 * _HALF_HOUR_S:
            value = min(value for _, value in series.marks)
            if value < 1.01 * learned[key].value:
                return
        else:
            return
        if value > 0:
            learned[key] = _Learned(value, now_ns)
            try:
                save_state(self._path, self._learned)
            except OSError as error:
                log.warning("Normal values cannot be stored: %s", error.strerror)

    def _given(self, name: str, time_ns: int) -> dict[str, float | None]:
        station = self._station.at(time_ns)
        normal, instrument = (
            station.health.instruments.get(name, Normal()),
            station.instruments.get(name),
        )
        return {
            "cavity_pressure": normal.cavity_pressure_kpa,
            "flow": normal.inlet_flow_lpm,
            "flow_standard": normal.inlet_flow_lpm,
            "p_inlet": normal.inlet_pressure_kpa,
            **dict(zip(_OPTICS[:2], getattr(instrument, "clean_ring_down_us", ()), strict=False)),
        }
