"""The results of reference-gas tests, as they are stored and as others read them."""

import math
from pathlib import Path
from typing import Literal

import msgspec

from towerd.core.layout import Layout
from towerd.core.station.valves import TestKind
from towerd.core.storage import append_entry, read_entries
from towerd.core.valve_log import monthly_file, monthly_files

Verdict = Literal[
    "no_data",
    "no_step",
    "no_return",
    "incomplete_overflow",
    "pressure_disturbance",
    "noisy",
    "lag_drift",
    "response_drift",
    "implausible_calibration",
]


class GasResult(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Amounts are dry mole fractions in the gas's unit. None is what the test could not show."""

    ambient: float
    reference: float | None = None
    lag_s: float | None = None  # from the relay to the analyser's first response
    response_s: float | None = None
    noise_sd: float | None = None  # of one sample
    rate_hz: float | None = None
    allan_s: tuple[float, ...] = ()  # averaging times
    allan_deviation: tuple[float, ...] = ()

    @property
    def best_averaging_s(self) -> float | None:
        return min(zip(self.allan_deviation, self.allan_s, strict=True), default=(0, None))[1]


class Result(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One test as one analyser saw it."""

    run: int  # its id in the valve log
    time_ns: int  # when the valve opened
    valve: str
    analyser: str
    kind: TestKind
    problems: dict[Verdict, str] = {}  # each with what was seen and what to do
    gases: dict[str, GasResult] = {}
    leading_gas: str | None = None  # the one with the clearest step
    inlet_correction_s: float = 0.0  # inlet to T-piece, less valve to T-piece
    clear_ns: int | None = None  # when the cylinder's gas had left the cell

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def verdict(self) -> str:
        return ", ".join(self.problems) or "passed"

    def lag_s(self, gas: str | None = None) -> float | None:
        """The transport lag of a gas, or of the leading gas if it made no step of its own."""
        return next((each.lag_s for each in self._own_first(gas) if each.lag_s is not None), None)

    def response_s(self, gas: str | None = None) -> float | None:
        return next((each.response_s for each in self._own_first(gas) if each.response_s), None)

    def ec_lag_s(self, gas: str | None = None, separation_s: float = 0.0) -> float | None:
        """The lag behind the wind (RINGO D3.5, eq. 3). It is pure transport time."""
        lag_s = self.lag_s(gas)
        return None if lag_s is None else lag_s + self.inlet_correction_s + separation_s

    def _own_first(self, gas: str | None) -> list[GasResult]:
        if gas == "h2o":  # it sticks to the tube, so no other gas speaks for it
            return []
        return [self.gases[name] for name in (gas, self.leading_gas) if name in self.gases]


def separation_s(north_m: float, east_m: float, speed_m_s: float, direction_deg: float) -> float:
    """The air's travel time from the sonic to an inlet that lies north and east of it.

    The direction is where the wind comes from, so an upwind inlet gives a negative time.
    """
    direction = math.radians(direction_deg)
    return -(north_m * math.cos(direction) + east_m * math.sin(direction)) / speed_m_s


def folder(layout: Layout) -> Path:
    return layout.state / "reference"


def history_page(layout: Layout) -> Path:
    return layout.root / "reference-gas.html"


def add(layout: Layout, result: Result) -> None:
    append_entry(monthly_file(folder(layout), result.time_ns), result)


def results(layout: Layout, since_ns: int | None = None) -> list[Result]:
    """Every result, failed ones too, oldest first."""
    paths = monthly_files(folder(layout), since_ns)
    found = [result for path in paths for result in read_entries(path, Result)]
    recent = [result for result in found if since_ns is None or result.time_ns >= since_ns]
    return sorted(recent, key=lambda result: result.time_ns)


def good_results(layout: Layout, since_ns: int | None = None) -> list[Result]:
    """The only ones that processing may use."""
    return [result for result in results(layout, since_ns) if result.passed and result.leading_gas]
