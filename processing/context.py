"""What a period's fluxes depend on beyond the period itself."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from towerd.core import calibration, reference
from towerd.core.periods import iso
from towerd.core.station import Station
from towerd.processing.instruments import rank
from towerd.processing.learning.evidence import Evidence
from towerd.processing.learning.fitting import conclude
from towerd.processing.learning.learned import Learned
from towerd.processing.raw.clean import instrument_of
from towerd.processing.statistics import Scalar, Statistics
from towerd.processing.trace.clues import Clue, clues_of
from towerd.processing.trace.plan import Plan, make_plan

log = logging.getLogger(__name__)

Reader = Callable[[], Iterable[Statistics]]  # gives the periods afresh, in order of time
Channel = tuple[str, str]  # an analyser and a gas


@dataclass(kw_only=True)
class Context:
    station: Station | None = None  # today's file, which may date changes that periods did not know
    learned: Learned = field(default_factory=Learned)
    first_seen: dict[Channel, int] = field(default_factory=dict)  # the end of that period
    calibrations: list[calibration.Calibration] = field(default_factory=list)
    trace: Plan = field(default_factory=dict)

    def is_main(self, statistics: Statistics, gas: Scalar) -> bool:
        """Whether it gives the plain column name. While the main one is down, none steps in."""
        setup = statistics.station
        order = list(setup.instruments)
        rivals = [each.instrument for each in statistics.gases if each.name == gas.name]
        rivals += [
            name
            for (name, measured), since_ns in self.first_seen.items()
            if measured == gas.name and name in order and since_ns <= statistics.end_ns
        ]

        def preference(name: str) -> tuple[int, int]:
            position = order.index(name) if name in order else len(order)
            return rank(instrument_of(setup, name), gas.name), position

        return gas.instrument == min(rivals, key=preference)


def gather(
    read: Reader,
    station: Station | None,
    learned: Learned | None = None,
    first_seen: Mapping[Channel, int] | None = None,
) -> Context:
    """One pass over the periods. Without `learned`, it is learned from them."""
    evidence, seen = Evidence(), dict(first_seen or {})
    clues: list[Clue] = []
    for statistics in read():
        for gas in statistics.gases:
            seen.setdefault((gas.instrument, gas.name), statistics.end_ns)
        with costing_one_period(statistics):
            clues += clues_of(statistics, station)
            if learned is None:
                evidence.add(statistics, station)
    learned = conclude(evidence) if learned is None else learned
    tests = reference.good_results(station.layout) if station and clues else []
    return Context(
        station=station,
        learned=learned,
        trace=make_plan(clues, learned.trace, tests, station),
        first_seen=seen,
        calibrations=calibration.records(station.layout) if station else [],
    )


@contextmanager
def costing_one_period(statistics: Statistics) -> Iterator[None]:
    """A fault that one odd period meets must not withhold the fluxes of all others."""
    try:
        yield
    except Exception:
        log.exception(
            "towerd failed on the period to %s, and leaves it out", iso(statistics.end_ns)
        )
