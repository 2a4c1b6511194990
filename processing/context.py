"""What a period's fluxes depend on beyond the period itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from towerd.core import calibration, reference
from towerd.core.station import Station
from towerd.processing.instruments import rank
from towerd.processing.learning.evidence import Evidence
from towerd.processing.learning.fitting import conclude
from towerd.processing.learning.learned import Learned
from towerd.processing.raw.clean import instrument_of
from towerd.processing.statistics import Statistics
from towerd.processing.trace.clues import Clue, clues_of
from towerd.processing.trace.plan import Plan, make_plan

Reader = Callable[[], Iterable[Statistics]]  # gives the periods afresh, in order of time
Channel = tuple[str, str]  # an analyser and a gas


@dataclass(kw_only=True)
class Context:
    station: Station | None = None  # today's file, which may date changes that periods did not know
    learned: Learned = field(default_factory=Learned)
    main_analysers: dict[str, str] = field(default_factory=dict)  # by gas
    calibrations: list[calibration.Calibration] = field(default_factory=list)
    trace: Plan = field(default_factory=dict)


def gather(
    read: Reader,
    station: Station | None,
    learned: Learned | None = None,
    channels: Iterable[Channel] = (),
) -> Context:
    """One pass over the periods. Without `learned`, it is learned from them."""
    evidence, seen, latest = Evidence(), dict.fromkeys(channels), None
    clues: list[Clue] = []
    for latest in read():
        clues += clues_of(latest, station)
        seen |= dict.fromkeys((gas.instrument, gas.name) for gas in latest.gases)
        if learned is None:
            evidence.add(latest, station)
    learned = conclude(evidence) if learned is None else learned
    tests = reference.good_results(station.layout) if station and clues else []
    return Context(
        station=station,
        learned=learned,
        trace=make_plan(clues, learned.trace, tests, station),
        main_analysers=_main_analysers(seen, latest.station) if latest else {},
        calibrations=calibration.records(station.layout) if station else [],
    )


def _main_analysers(channels: Iterable[Channel], station: Station) -> dict[str, str]:
    """While a gas's main analyser is down its column stays empty; no other steps in."""
    order = list(station.instruments)

    def preference(channel: Channel) -> tuple[bool, int, int]:
        name, gas = channel
        listed = name in order
        return (
            not listed,
            rank(instrument_of(station, name), gas),
            order.index(name) if listed else 0,
        )

    return {gas: name for name, gas in sorted(channels, key=preference)[::-1]}
