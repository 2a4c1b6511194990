"""What can go wrong, and when it does."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from towerd.core.errors import suggestion
from towerd.core.station.section import Mistake, NonNegative, Positive, Section
from towerd.hil_sim.chance import Series


class FaultKind(NamedTuple):
    strikes: Literal["link", "instrument", "analyser", "host", "daemon"]
    value: float = 1.0  # unless the fault gives its own; docs/simulator.md says what it means
    for_s: float = math.inf
    lowest: float = 0.0
    highest: float = math.inf
    modes: tuple[str, ...] = ("ports", "daemon", "virtual")  # of `towerd sim` that can show it


_REAL_TIME = ("ports", "daemon")
_VIRTUAL = ("virtual",)


KINDS = {
    "unplug": FaultKind("link", for_s=10),
    "stall": FaultKind("instrument", for_s=12),
    "batching": FaultKind("instrument", 16, highest=1000),
    "garbage": FaultKind("instrument", 0.05, highest=1),
    "lost_records": FaultKind("instrument", 0.001, highest=1),
    "cut_records": FaultKind("instrument", 0.01, highest=1),
    "restart": FaultKind("instrument", for_s=3),
    "column_order": FaultKind("instrument"),
    "diagnostic": FaultKind("instrument"),
    "drift": FaultKind("instrument", 200, lowest=-10_000, highest=10_000),
    "clock_step": FaultKind("instrument", 3600, lowest=-math.inf),
    "enclosure_temperature": FaultKind("instrument", 5, lowest=-math.inf),
    "empty_cylinder": FaultKind("analyser"),
    "stuck_closed": FaultKind("analyser"),
    "stuck_open": FaultKind("analyser"),
    "incomplete_overflow": FaultKind("analyser", 0.6, highest=1),
    "pressure_disturbance": FaultKind("analyser", 1.1),
    "noise": FaultKind("analyser", 10),
    "lag_drift": FaultKind("analyser", 1, lowest=-math.inf),
    "response_drift": FaultKind("analyser", 2),
    "ring_down": FaultKind("analyser", 0.7),
    "low_signal": FaultKind("analyser", 0.2),
    "cavity_pressure": FaultKind("analyser", 1.25),
    "inlet_flow": FaultKind("analyser", 0.5, lowest=0.01),
    "inlet_pressure": FaultKind("analyser", 0.6, lowest=0.01),
    "host_clock_step": FaultKind("host", 2, lowest=-math.inf, modes=_VIRTUAL),
    "leap_second": FaultKind("host", lowest=-1, highest=1, modes=_VIRTUAL),
    "wrong_boot_date": FaultKind("host", -365 * 86_400, 120, -math.inf, modes=_VIRTUAL),
    "ntp_offset": FaultKind("host", 5, lowest=-math.inf, modes=_REAL_TIME),
    "ntp_silence": FaultKind("host", modes=_REAL_TIME),
    "ntp_unsynchronised": FaultKind("host", modes=_REAL_TIME),
    "ntp_zeros": FaultKind("host", modes=_REAL_TIME),
    "power_cut": FaultKind("host", for_s=20, modes=("daemon", "virtual")),
    "full_disk": FaultKind("host", for_s=30, modes=("daemon",)),
    "copy_outage": FaultKind("host", for_s=60, modes=("daemon",)),
    "kill": FaultKind("daemon", for_s=1, modes=("daemon",)),
}


class Fault(Section, frozen=True, kw_only=True):
    """One `[[faults]]` entry of a scenario. Without a `target` it strikes all that it can."""

    kind: str
    target: str | None = None
    at_s: NonNegative = 0.0
    for_s: Positive | None = None
    value: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            problem = f'is "{self.kind}", which is no fault'
            raise Mistake("kind", problem, suggestion(self.kind, KINDS))
        kind = KINDS[self.kind]
        if self.value is not None and not kind.lowest <= self.value <= kind.highest:
            fix = f"For {self.kind} it lies from {kind.lowest:g} to {kind.highest:g}."
            raise Mistake("value", f"is {self.value:g}", fix)


class Span(NamedTuple):
    start_s: float
    end_s: float
    value: float
    target: str | None


class Timeline:
    """Faults, placed in time from `origin_s` on."""

    def __init__(self, origin_s: float, faults: Iterable[Fault] = ()) -> None:
        self.origin_s = origin_s
        self._spans: dict[str, list[Span]] = {kind: [] for kind in KINDS}
        for fault in faults:
            self.add(fault, origin_s)

    def add(self, fault: Fault, origin_s: float) -> None:
        usual = KINDS[fault.kind]
        start_s = origin_s + fault.at_s
        value = usual.value if fault.value is None else fault.value
        span = Span(start_s, start_s + (fault.for_s or usual.for_s), value, fault.target)
        spans = [*self._spans[fault.kind], span]
        self._spans[fault.kind] = sorted(spans, key=lambda span: span.start_s)

    def spans(self, kind: str, target: str | None = None) -> list[Span]:
        spans = self._spans[kind]
        return [span for span in spans if target is None or span.target in (None, target)]

    def current(self, kind: str, target: str | None, time_s: float) -> Span | None:
        for span in reversed(self._spans[kind]):  # asked for every record, so kept plain
            if span.start_s <= time_s < span.end_s and target in (None, span.target or target):
                return span
        return None

    def value(self, kind: str, target: str, time_s: Series, otherwise: float = 0.0) -> Series:
        values = np.full(len(time_s), otherwise, np.float64)
        for span in self.spans(kind, target):
            values[(span.start_s <= time_s) & (time_s < span.end_s)] = span.value
        return values

    def factor(self, kind: str, target: str, time_s: Series) -> Series:
        return self.value(kind, target, time_s, 1.0)
