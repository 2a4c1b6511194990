"""The little of PromQL that the alert rules use, so that each rule is written once.

A query has its text, for Prometheus, and can be evaluated here, for the page and `towerd status`.
"""

import itertools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence

Labels = frozenset[tuple[str, str]]
Vector = dict[Labels, float]
Readings = Mapping[str, Vector]  # by metric
History = Sequence[tuple[float, Readings]]  # by a monotonic time, ending with the present

_SIMPLE = re.compile(r"\w+(\{[^{}]*\}|\(\w+\[\w+\]\)|\([^()]*\))?")


def _divide(left: float, right: float) -> float:
    return left / right if right else left * math.inf


class Query:
    def __init__(self, text: str, evaluate: Callable[[History], Vector], source: str) -> None:
        self.text, self.evaluate = text, evaluate
        self.source = source  # the metric whose labels its series have

    def __sub__(self, other: "Query | float") -> "Query":
        return self._combine("-", other, operator.sub)

    def __truediv__(self, other: "Query | float") -> "Query":
        return self._combine("/", other, _divide)

    def __gt__(self, other: "Query | float") -> "Query":
        return self._combine(">", other, lambda left, right: left if left > right else None)

    def __lt__(self, other: "Query | float") -> "Query":
        return self._combine("<", other, lambda left, right: left if left < right else None)

    def __abs__(self) -> "Query":
        def evaluate(history: History) -> Vector:
            return {labels: abs(value) for labels, value in self.evaluate(history).items()}

        return Expression(f"abs({self.text})", evaluate, self.source)

    def unless(self, other: "Query", *on: str) -> "Query":
        """Without the series for which `other` has one that agrees in the labels `on`."""

        def key(labels: Labels) -> Labels:
            return frozenset(pair for pair in labels if pair[0] in on)

        def evaluate(history: History) -> Vector:
            found = self.evaluate(history)
            excused = set(map(key, other.evaluate(history))) if found else set()
            return {labels: value for labels, value in found.items() if key(labels) not in excused}

        return Expression(
            f"{self.text} unless on({', '.join(['site', *on])}) {other.text}", evaluate, self.source
        )

    def _combine(
        self, sign: str, other: "Query | float", apply: Callable[[float, float], float | None]
    ) -> "Query":
        def evaluate(history: History) -> Vector:
            left = self.evaluate(history)
            right = (
                other.evaluate(history) if isinstance(other, Query) else dict.fromkeys(left, other)
            )
            results = {key: apply(value, right[key]) for key, value in left.items() if key in right}
            return {key: value for key, value in results.items() if value is not None}

        def operand(side: "Query | float") -> str:
            if not isinstance(side, Query):
                return f"{side:g}"
            return side.text if sign in "<>" or _SIMPLE.fullmatch(side.text) else f"({side.text})"

        return Expression(f"{operand(self)} {sign} {operand(other)}", evaluate, self.source)


class Expression(Query):
    """Were it a plain Query, Python would turn `expression > metric` round, and its value too."""


class Metric(Query):
    def __init__(self, name: str, help: str, *labels: str) -> None:
        self.name, self.help, self.labels = f"towerd_{name}", help, labels
        super().__init__(self.name, lambda history: history[-1][1].get(self.name, {}), self.name)

    @property
    def is_counter(self) -> bool:
        return self.name.endswith("_total")

    def where(self, label: str, *values: str) -> Query:
        return self._select(label, values, wanted=True)

    def without(self, label: str, *values: str) -> Query:
        return self._select(label, values, wanted=False)

    def increase(self, minutes: int) -> Query:
        """Unlike Prometheus, this does not extrapolate to the ends of the window."""

        def evaluate(history: History) -> Vector:
            start = history[-1][0] - 60 * minutes
            vectors = [readings.get(self.name, {}) for at, readings in history if at >= start]
            found = {}
            for labels in vectors[-1]:
                counts = [vector[labels] for vector in vectors if labels in vector]
                # A counter that fell has started again from zero.
                found[labels] = sum(b - a if b >= a else b for a, b in itertools.pairwise(counts))
            return found

        return Expression(f"increase({self.name}[{minutes}m])", evaluate, self.source)

    def _select(self, label: str, values: Sequence[str], *, wanted: bool) -> Query:
        def evaluate(history: History) -> Vector:
            series = self.evaluate(history).items()
            return {key: value for key, value in series if (dict(key)[label] in values) == wanted}

        sign = ("=~" if len(values) > 1 else "=") if wanted else "!~"
        return Expression(
            f'{self.name}{{{label}{sign}"{"|".join(values)}"}}', evaluate, self.source
        )
