"""The rules, applied as Prometheus would apply them."""

from collections import deque
from collections.abc import Mapping

import msgspec

from towerd.daemon.health import metrics
from towerd.daemon.health.query import Labels, Readings
from towerd.daemon.health.rules import RULES, Severity

_REMEMBERED_S = 900.0  # the longest window of a rule
_REMEMBER_EVERY_S = 15.0
_COUNTERS = [metric.name for metric in (metrics.SKIPPED, metrics.RECEIVED)]
_COUNTERS += [metric.name for metric in (metrics.PROCESS_RESTARTS, metrics.HOST_STEPS)]
_ORDER = ("critical", "warning", "info")


class Problem(msgspec.Struct, kw_only=True):
    alert: str
    severity: Severity
    firing: bool  # false until it has lasted as long as its rule asks
    lasted_s: float
    labels: dict[str, str]
    summary: str
    detail: str  # in the words of the part that found it
    remedy: str


class Alarms:
    def __init__(self) -> None:
        self._past: deque[tuple[float, Readings]] = deque()
        self._since_s: dict[tuple[str, Labels], float] = {}

    def problems(
        self, now_s: float, readings: Readings, details: Mapping[tuple[str, Labels], str]
    ) -> list[Problem]:
        """The worst first."""
        history = [*self._past, (now_s, readings)]
        found, since_s = [], {}
        for rule in RULES:
            for labels, value in rule.condition.evaluate(history).items():
                key = (rule.name, labels)
                since_s[key] = self._since_s.get(key, now_s)
                problem = Problem(
                    alert=rule.name,
                    severity=rule.severity,
                    firing=now_s - since_s[key] >= rule.for_s,
                    lasted_s=round(now_s - since_s[key]),
                    labels=dict(sorted(labels)),
                    summary=rule.summary.format(value=value, **dict(labels)),
                    detail=details.get((rule.condition.source, labels), ""),
                    remedy=rule.remedy,
                )
                found.append(problem)
        self._since_s = since_s
        self._remember(now_s, readings)
        return sorted(found, key=lambda problem: _ORDER.index(problem.severity))

    def _remember(self, now_s: float, readings: Readings) -> None:
        if not self._past or now_s - self._past[-1][0] >= _REMEMBER_EVERY_S:
            self._past.append((now_s, {name: readings.get(name, {}) for name in _COUNTERS}))
        while self._past[0][0] < now_s - _REMEMBERED_S:
            self._past.popleft()
