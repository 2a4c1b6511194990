"""The valves, and the results of reference-gas tests."""

from collections.abc import Sequence
from typing import get_args

from towerd.core.periods import DAY_NS, SECOND_NS, to_ns
from towerd.core.reference import Result, Verdict
from towerd.core.station import Station
from towerd.core.station.valves import analysers
from towerd.core.valve_plan import scheduled_tests
from towerd.core.variables import VARIABLES
from towerd.daemon.health import metrics as m
from towerd.daemon.health.readings.host import DAY_S
from towerd.daemon.health.readings.instruments import MOLE_FRACTIONS
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.health.stored import Stored
from towerd.daemon.valves.status import ValvesStatus


def on_cylinder(status: ValvesStatus | None) -> set[str]:
    """The analysers that see reference gas or are being flushed."""
    if status is None or status.running is None:
        return set()
    return set(status.valves[status.running.valve].analysers)


def read_valves(sheet: Sheet, station: Station, status: ValvesStatus) -> None:
    for name, valve in status.valves.items():
        if name not in station.valves:  # a reload is under way
            continue
        sheet.put(m.VALVE_OPEN, None if valve.state == "unknown" else valve.state == "open", name)
        if valve.profile_level is None:
            sheet.put(m.OPEN_TIME, valve.open_for_s or 0, name)
            sheet.put(m.OPEN_LIMIT, station.valves[name].max_open_s, name)
        sheet.put(m.CYLINDER_LEFT, valve.cylinder_days_left, name, scale=DAY_S)
        for fault, text in valve.faults.items():
            sheet.put(m.VALVE_FAULT, 1, name, fault, detail=text)


def read_tests(sheet: Sheet, station: Station, stored: Stored, now_ns: int) -> None:
    for name in station.instruments:
        results = [result for result in stored.results if result.analyser == name]
        intervals_s = [
            station.valves[valve].schedule.every_s(kind)
            for valve, kind in scheduled_tests(station)
            if name in analysers(station, valve) and kind != "calibration"
        ]
        if results or intervals_s:
            last_ns = results[-1].time_ns if results else stored.in_service_ns.get(name, now_ns)
            sheet.put(m.TEST_AGE, (now_ns - last_ns) / SECOND_NS, name)
        if intervals_s and not _in_blackout(station, name, now_ns):
            sheet.put(m.TEST_AGE_LIMIT, 2 * min(intervals_s), name)
        if results and any(name in analysers(station, valve) for valve in station.valves):
            _read_results(sheet, name, results)


def _read_results(sheet: Sheet, name: str, results: Sequence[Result]) -> None:
    sheet.put(m.TEST_PASSED, results[-1].passed, name)
    for verdict in get_args(Verdict):
        last = next((r for r in reversed(results) if _could_find(r, verdict)), None)
        if last and verdict in last.problems:
            sheet.put(m.TEST_PROBLEM, 1, name, verdict, detail=last.problems[verdict])
    if good := [result for result in results if result.passed and result.leading_gas]:
        sheet.put(m.TEST_LAG, good[-1].lag_s(), name)
        sheet.put(m.TEST_RESPONSE, good[-1].response_s(), name)
    noise = {g: e.noise_sd for r in results for g, e in r.gases.items() if e.noise_sd is not None}
    for gas, noise_sd in noise.items():
        sheet.put(m.TEST_NOISE, noise_sd, name, gas, scale=MOLE_FRACTIONS[VARIABLES[gas].unit])


def _could_find(result: Result, verdict: Verdict) -> bool:
    """A pulse that passes does not clear a failed calibration, nor one without gas a noisy one."""
    if verdict in result.problems:
        return True
    if verdict == "implausible_calibration":
        return result.kind == "calibration"
    return verdict != "noisy" or any(gas.noise_sd is not None for gas in result.gases.values())


def _in_blackout(station: Station, name: str, now_ns: int) -> bool:
    """Or in the day after one, when the tests that it held back are made up."""
    offset_h = station.site.utc_offset_h
    return any(
        to_ns(blackout.start, offset_h) <= now_ns < to_ns(blackout.end, offset_h) + DAY_NS
        for valve, settings in station.valves.items()
        if name in analysers(station, valve)
        for blackout in settings.schedule.blackouts
    )
