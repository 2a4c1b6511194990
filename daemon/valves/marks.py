"""Valve states and data flags for a raw file, from the valve log and the logbook."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from towerd.core import logbook, reference, valve_log
from towerd.core.frames import Stamp
from towerd.core.periods import DAY_NS, SECOND_NS
from towerd.core.rawfile import Aligned, DataFlag, RawPeriod
from towerd.core.station import Station
from towerd.core.station.valves import PROFILE_LEVEL, analysers, profile_valves
from towerd.core.valve_log import CLOSED, UNKNOWN, Switch

_FOR_EVER_NS = 2**62
_STUCK_MEMORY_NS = 62 * DAY_NS

Spell = tuple[int, int, Switch]  # from, until, and the switch that began it


def mark_period(period: RawPeriod, station: Station, to_utc: Callable[[Stamp], int]) -> None:
    """Fill in the valves' states and raise the data flags. A flag is never lowered."""
    aligned = period.aligned
    logged = valve_log.switches(station.layout, period.start_ns, period.end_ns, to_utc)
    for name in station.valves:
        aligned.valves[name] = np.full(len(aligned.time), UNKNOWN, np.int8)
    for spells in _spells_by_valve(logged, to_utc):
        _mark_valve(aligned, spells)
    _mark_lingering_gas(
        aligned, reference.results(station.layout, period.start_ns - _STUCK_MEMORY_NS)
    )
    for work in logbook.maintenance(station.layout):
        covered = tuple(filter(work.covers, aligned.data_flags))
        _raise(aligned, covered, work.start_ns, work.end_ns or _FOR_EVER_NS, DataFlag.INVALID)
    if levels := profile_valves(station):
        _mark_level(aligned, levels, analysers(station, levels[0])[0])
    elif profile := station.profile:  # a separate profile's top analyser may serve the fluxes too
        own = (profile.analyser,) if profile.analyser else profile.analysers[:-1]
        _raise(aligned, own, period.start_ns, period.end_ns, DataFlag.GRADIENT)


def _spells_by_valve(logged: list[Switch], to_utc: Callable[[Stamp], int]) -> Iterator[list[Spell]]:
    by_valve: dict[str, list[Switch]] = defaultdict(list)
    for switch in logged:
        earlier = by_valve[switch.valve]
        repeats = earlier and switch.state > CLOSED and earlier[-1].state == switch.state
        if not repeats:  # as a new segment does for a valve that is open
            earlier.append(switch)
    for own in by_valve.values():
        times_ns = [*(to_utc(switch.stamp) for switch in own), _FOR_EVER_NS]
        yield [(*span, s) for span, s in zip(itertools.pairwise(times_ns), own, strict=True)]


def _mark_valve(aligned: Aligned, spells: list[Spell]) -> None:
    first_ns, last_ns = int(aligned.time[0]), int(aligned.time[-1])
    for start_ns, end_ns, switch in spells:
        settled_ns = start_ns + round(switch.settling_s * SECOND_NS)
        if start_ns > last_ns or max(end_ns, settled_ns) < first_ns:
            continue
        if switch.valve in aligned.valves:
            aligned.valves[switch.valve][_rows(aligned, start_ns, end_ns)] = switch.state
        if switch.state == UNKNOWN:
            _raise(aligned, switch.feeds, start_ns, end_ns, DataFlag.INVALID)
        elif not switch.level:
            until_ns = settled_ns if switch.state == CLOSED else end_ns
            _raise(aligned, switch.feeds, start_ns, until_ns, DataFlag.CALIBRATION)
        elif switch.state != CLOSED:
            _raise(aligned, switch.feeds, start_ns, min(settled_ns, end_ns), DataFlag.INVALID)
            _raise(aligned, switch.feeds, settled_ns, end_ns, DataFlag.GRADIENT)


def _mark_level(aligned: Aligned, valves: tuple[str, ...], analyser: str) -> None:
    """A level counts only while its valve alone is open and the purge is over."""
    not_closed = np.array([aligned.valves[name] != CLOSED for name in valves])
    flags = aligned.data_flags.get(analyser, np.zeros(len(aligned.time), np.uint8))
    flags[(not_closed.sum(axis=0) != 1) | (flags == DataFlag.EC)] = DataFlag.INVALID
    level = np.where(flags == DataFlag.GRADIENT, not_closed.argmax(axis=0) + 1, 0)
    aligned.valves[PROFILE_LEVEL] = level.astype(np.int8)


def _mark_lingering_gas(aligned: Aligned, results: list[reference.Result]) -> None:
    """What tests showed: gas that outlasted the flushing time, or that never left."""
    stuck_since_ns: dict[str, int] = {}
    for result in results:
        analyser = result.analyser
        if result.clear_ns and result.clear_ns > aligned.time[0]:
            _raise(aligned, (analyser,), result.time_ns, result.clear_ns, DataFlag.CALIBRATION)
        if "no_return" in result.problems and result.clear_ns is None:
            stuck_since_ns.setdefault(analyser, result.time_ns)
        elif analyser in stuck_since_ns and "no_data" not in result.problems:
            since_ns = stuck_since_ns.pop(analyser)
            _raise(aligned, (analyser,), since_ns, result.time_ns, DataFlag.INVALID)
    for analyser, since_ns in stuck_since_ns.items():
        _raise(aligned, (analyser,), since_ns, _FOR_EVER_NS, DataFlag.INVALID)


def _rows(aligned: Aligned, start_ns: int, end_ns: int) -> slice:
    return slice(*np.searchsorted(aligned.time, [start_ns, end_ns]))


def _raise(
    aligned: Aligned, instruments: tuple[str, ...], start_ns: int, end_ns: int, flag: DataFlag
) -> None:
    for name in instruments:
        if name in aligned.data_flags:
            flags = aligned.data_flags[name][_rows(aligned, start_ns, end_ns)]
            np.maximum(flags, np.uint8(flag), out=flags)
