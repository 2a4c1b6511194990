"""The value of every metric at one moment."""

import math
from collections import defaultdict
from collections.abc import Iterator

from prometheus_client import generate_latest, metrics_core

from towerd.daemon.health import metrics
from towerd.daemon.health.query import Labels, Metric, Vector


class Sheet:
    def __init__(self, site: str) -> None:
        self.readings: dict[str, Vector] = defaultdict(dict)
        self.details: dict[tuple[str, Labels], str] = {}  # words that go with a series
        self._site = site

    def put(
        self,
        metric: Metric,
        value: float | None,
        *labels: str,
        scale: float = 1.0,
        detail: str | None = None,
    ) -> None:
        """What is not known gets no series."""
        if value is not None and math.isfinite(value):
            key = frozenset(zip(metric.labels, labels, strict=True))
            self.readings[metric.name][key] = value * scale
            if detail:
                self.details[metric.name, key] = detail

    def exposition(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[metrics_core.Metric]:
        for metric in metrics.ALL:
            if series := self.readings.get(metric.name):
                kind = "counter" if metric.is_counter else "gauge"
                family = metrics_core.Metric(metric.name.removesuffix("_total"), metric.help, kind)
                for labels, value in series.items():
                    rounded = float(f"{value:.12g}")  # scaling leaves long tails
                    family.add_sample(metric.name, {"site": self._site, **dict(labels)}, rounded)
                yield family
