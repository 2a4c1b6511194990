"""Each trace gas's lag and response time in each period, from the whole series of periods."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from towerd.core import reference
from towerd.core.station import Station
from towerd.processing.period import Values
from towerd.processing.statistics import Scalar, Statistics
from towerd.processing.trace import ladder
from towerd.processing.trace.clues import (
    Clue,
    Response,
    clues_of,
    lag_order,
    response_of,
    tube_lag_s,
)
from towerd.processing.trace.evidence import (
    WIDEST_INTERVAL_S,
    find_peak,
    summit,
    without_response,
)
from towerd.processing.trace.ladder import Curves, Estimate
from towerd.processing.trace.learning import Spectral
from towerd.processing.trace.record import INERT

# "transport": the pure transport time, at which the flux is taken.
# "centred": the same, but the flux is taken where the covariance is expected to peak.
# "peak": that place itself.
Kind = Literal["transport", "centred", "peak"]

_CERTAIN = 1e-4  # the chance of a false find below which a lag speaks for other periods
# In placing a peak. Noise that matches w adds to the flux, and a misplaced lag takes from it: at
# the detection limit, full weight gained 3 % in simulated air and no weight lost 2 %.
_W_WEIGHT = 0.6


class Choice(NamedTuple):
    lag_s: float  # NaN if no source has one
    source: str
    kind: Kind
    response: Response


Plan = dict[tuple[int, str, str], Choice]  # by the period's end, analyser and gas


class _Finding(NamedTuple):
    """A period's own lag, less the air's way from the sonic to the inlet."""

    lag_s: float = math.nan
    certain: bool = False
    strength: float = 0.0


class _Series:
    """One gas of one analyser, for as long as its set-up and its window stay the same."""

    def __init__(self, clues: list[Clue], tests: Sequence[reference.Result]) -> None:
        self.clues, self.gas = clues, clues[0].gas
        self.order = lag_order(clues[0].setup)
        self.time_s = np.array([clue.time_s for clue in clues])
        self.test_lags = self._latest([(t.time_ns, t.ec_lag_s(self.gas)) for t in tests])
        self.test_responses = self._latest([(t.time_ns, t.response_s(self.gas)) for t in tests])
        self.responses: list[Response] = []
        self.findings: list[_Finding] = []

    def _latest(self, tested: list[tuple[int, float | None]]) -> Estimate:
        known = np.array([each for each in tested if each[1] is not None], float).reshape(-1, 2)
        return ladder.latest_test(self.time_s, known[:, 0] / 1e9, known[:, 1])


def make_plan(
    clues: Iterable[Clue],
    learned: Mapping[str, Spectral],
    tests: Sequence[reference.Result],
    station: Station | None,
) -> Plan:
    grouped: dict[object, list[Clue]] = defaultdict(list)
    periods: dict[tuple[int, str], list[Clue]] = defaultdict(list)
    for clue in clues:
        grouped[clue.topic, clue.first_lag, clue.window, lag_order(clue.setup)].append(clue)
        periods[clue.end_ns, clue.instrument].append(clue)

    def proxies(clue: Clue) -> list[Clue]:
        beside = periods[clue.end_ns, clue.instrument] if clue.gas in INERT else []
        return [each for each in beside if each is not clue and each.gas in INERT]

    all_series = [_Series(own, _tests_of(own[0], tests, station)) for own in grouped.values()]
    findings = {}
    for series in all_series:
        for clue, tested_s in zip(series.clues, series.test_responses.lag_s, strict=True):
            series.responses.append(response := response_of(clue, proxies(clue), learned, tested_s))
            series.findings.append(_find(clue, response.time_s, series.order))
            findings[id(clue)] = series.findings[-1]

    plan = {}
    for series in all_series:
        offered = ([findings[id(each)] for each in proxies(clue)] for clue in series.clues)
        best = [
            max(each, key=lambda f: (f.certain, f.strength), default=_Finding()) for each in offered
        ]
        for clue, choice in zip(series.clues, _choices(series, best), strict=True):
            plan[clue.end_ns, clue.instrument, clue.gas] = choice
    return plan


def choose_alone(statistics: Statistics, gas: Scalar) -> Choice:
    """For a period that is not part of a series."""
    plan = make_plan(clues_of(statistics, None), {}, [], None)
    return plan[statistics.end_ns, gas.instrument, gas.name]


def _tests_of(
    clue: Clue, tests: Sequence[reference.Result], station: Station | None
) -> list[reference.Result]:
    """Those of its analyser, unless they were made through another tube."""

    def fits(test: reference.Result) -> bool:
        then = station.at(test.time_ns).instruments.get(test.analyser) if station else None
        return then is None or then.inlet == clue.analyser.inlet

    return [test for test in tests if test.analyser == clue.instrument and fits(test)]


def _squares(clue: Clue, response_s: float = 0.0, w_weight: float = 1.0) -> Values:
    scores = clue.scores.astype(float)
    scores[0] *= w_weight
    scores = without_response(scores, response_s * clue.rate_hz)
    return np.asarray(np.sum(scores[:, : clue.window] ** 2, axis=0))


def _find(clue: Clue, response_s: float, order: str) -> _Finding:
    if order != "ringo":
        return _Finding(clue.detected_s - clue.separation_s, math.isfinite(clue.detected_s))
    squares = _squares(clue)
    peak = find_peak(squares, int(clue.scores.any(axis=1).sum()))
    index, confident = peak.place, peak.is_confident(clue.rate_hz)
    if clue.bootstrap:
        lag, low, high = clue.bootstrap
        index = lag - clue.first_lag
        confident = high - low < WIDEST_INTERVAL_S * clue.rate_hz and 0 < index < clue.window - 1
    if not confident:
        return _Finding()
    near = np.abs(np.arange(clue.window) - index) < WIDEST_INTERVAL_S * clue.rate_hz
    start = int(np.argmax(near * _squares(clue, 0.0, _W_WEIGHT)))
    lag_s = (clue.first_lag + summit(_squares(clue, response_s, _W_WEIGHT), start)) / clue.rate_hz
    return _Finding(lag_s - clue.separation_s, peak.chance < _CERTAIN, float(squares[index]))


def _choices(series: _Series, proxies: list[_Finding]) -> list[Choice]:
    if series.order == "maximisation":
        return [Choice(math.nan, "", "peak", response) for response in series.responses]
    clues, time_s = series.clues, series.time_s
    own_s, certain = (np.array([f[n] for f in series.findings]) for n in (0, 1))
    proxy_s = np.array([each.lag_s if each.certain else math.nan for each in proxies])
    known_s = ladder.without_strays(time_s, np.where(certain, own_s, proxy_s))
    separation_s = np.array([clue.separation_s for clue in clues])
    sources = {
        "proxy": Estimate(proxy_s),
        "interpolation": ladder.interpolated(time_s, known_s),
        "flow": ladder.from_flow(np.array([clue.flow_lpm for clue in clues]), known_s),
        "reference-gas": series.test_lags,
    }
    if series.order == "ringo":
        sources["pooled"] = ladder.pooled(time_s, _curves(series), np.isnan(known_s))
        # One find in a hundred is false, so a doubtful one must not contradict the rest.
        doubted = ~certain & (np.abs(own_s - ladder.choose(sources)[0]) > ladder.STRAY_S)
        sources = {"prewhitening": Estimate(np.where(doubted, np.nan, own_s))} | sources
    else:
        strict = {name: Estimate(offer.lag_s) for name, offer in sources.items()}
        sources = {"maximisation": Estimate(own_s)} | strict
    sources["tube"] = Estimate(np.array([tube_lag_s(clue) for clue in clues]), math.inf)
    nominal_s = np.array([clue.nominal_s for clue in clues])
    sources["nominal"] = Estimate(nominal_s - separation_s, math.inf)

    lag_s, names = ladder.choose(sources)
    kinds: dict[str, Kind] = {"reference-gas": "transport", "tube": "transport", "nominal": "peak"}
    from_data: Kind = "centred" if series.order == "ringo" else "peak"
    return [
        Choice(float(lag), name, kinds.get(name, from_data), response)
        for lag, name, response in zip(lag_s + separation_s, names, series.responses, strict=True)
    ]


def _curves(series: _Series) -> Curves:
    """Each period's are moved by its wind, so that they line up."""
    first, places = series.clues[0], np.arange(series.clues[0].scores.shape[1])
    scores = np.zeros((len(series.clues), 2, len(places)), np.float32)
    for rows, clue in zip(scores, series.clues, strict=True):
        for driver, row in enumerate(clue.scores):
            rows[driver] = np.interp(places + clue.separation_s * clue.rate_hz, places, row)
        rows[1] *= clue.heat_sign
    responses_s = np.array([response.time_s for response in series.responses])
    return Curves(first.first_lag / first.rate_hz, first.rate_hz, first.window, scores, responses_s)
