"""An instrument's health, from its records as they arrive."""

import math
from collections import deque
from collections.abc import Sequence

from towerd.core.station.instrument import Instrument
from towerd.core.status import InstrumentStatus, LinkStatus, LiveRecords
from towerd.drivers.driver import Decoder, Driver, Record

_RATE_WINDOW_S = 5.0
_LIVE_RECORDS = 500


class Watch:
    def __init__(self, name: str, driver: Driver, settings: Instrument) -> None:
        self._name, self._driver, self._settings = name, driver, settings
        self._expected_rate_hz = settings.rate_hz or driver.rate_hz
        self._gap_s = max(1.0, 3 / self._expected_rate_hz)
        self._stale_s = max(10.0, 3 / self._expected_rate_hz)
        self._records = self._gaps = self._flags = 0
        self._arrivals: deque[tuple[float, int]] = deque()  # with the records up to then
        self._values: dict[str, float] = {}
        self._fresh: set[str] = set()
        self._seen_s: dict[str, float] = {}
        self._live: deque[tuple[int, dict[str, float]]] = deque(maxlen=_LIVE_RECORDS)

    def note(self, now_s: float, wall_ns: int, records: Sequence[Record]) -> None:
        if not records:
            return
        if self._arrivals and now_s - self._arrivals[-1][0] > self._gap_s:
            self._gaps += 1
            self._arrivals.clear()
        self._records += len(records)
        self._arrivals.append((now_s, self._records))
        while len(self._arrivals) > 2 and self._arrivals[1][0] < now_s - _RATE_WINDOW_S:
            self._arrivals.popleft()
        for record in records:
            self._values.update(record.values)
            self._fresh.update(record.values)
            self._live.append((wall_ns, record.values))
        self._flags = records[-1].flags

    def take_live(self) -> LiveRecords:
        """The records since the last call."""
        live = LiveRecords(self._name, [t for t, _ in self._live], [v for _, v in self._live])
        self._live.clear()
        return live

    def status(self, now_s: float, decoder: Decoder, link: LinkStatus) -> InstrumentStatus:
        age_s = now_s - self._arrivals[-1][0] if self._arrivals else None
        self._seen_s.update(dict.fromkeys(self._fresh, now_s - (age_s or 0)))
        self._fresh.clear()
        values = {
            name: value
            for name, value in self._values.items()
            if now_s - self._seen_s[name] <= self._stale_s and math.isfinite(value)
        }
        flags = self._flags if values else 0
        return InstrumentStatus(
            driver=self._settings.driver or "",
            expected_rate_hz=self._expected_rate_hz,
            link=link,
            records=self._records,
            rate_hz=self._rate_hz() if age_s is not None and age_s <= self._gap_s else 0.0,
            last_record_age_s=age_s,
            gaps=self._gaps,
            skipped_bytes=decoder.skipped_bytes,
            errors=dict(decoder.errors),
            faults=dict(decoder.faults),
            flags=[flag.name for bit, flag in enumerate(self._driver.flags) if flags >> bit & 1],
            values=values,
            health={key: values[of] for key, of in self._driver.health.items() if of in values},
            metadata=dict(decoder.metadata),
        )

    def _rate_hz(self) -> float:
        (first_s, first_count), (last_s, last_count) = self._arrivals[0], self._arrivals[-1]
        return (last_count - first_count) / (last_s - first_s) if last_s > first_s else 0.0
