"""What a run consists of, and how much gas the schedule takes."""

from typing import NamedTuple

from towerd.core.station import Station
from towerd.core.station.valves import (
    TestKind,
    analysers,
    cylinder_flow_lpm,
    cylinder_valves,
    rest_s,
    standards,
)


class Step(NamedTuple):
    """A valve is open, and then all are closed."""

    valve: str
    open_s: float
    rest_s: float
    purge: bool = False


def steps(station: Station, valve: str, kind: TestKind) -> list[Step]:
    """A purge pulse clears the gas that has stood in the line (RINGO D3.5, section 3.6)."""
    schedule = station.valves[valve].schedule
    found = []
    for name in standards(station, valve) if kind == "calibration" else [valve]:
        if schedule.purge_s:
            found.append(Step(name, schedule.purge_s, rest_s(station, name), purge=True))
        found.append(Step(name, schedule.open_s(kind), rest_s(station, name)))
    return found


def length_s(run: list[Step]) -> float:
    return sum(step.open_s + step.rest_s for step in run)


def scheduled_tests(station: Station) -> list[tuple[str, TestKind]]:
    return [
        (name, kind)
        for name in cylinder_valves(station)
        for valve in [station.valves[name]]
        for kind in valve.kinds
        if valve.schedule.enabled and valve.schedule.every_s(kind) and analysers(station, name)
    ]


def litres_per_day(station: Station, valve: str) -> float | None:
    """None if the cylinder's flow is not known."""
    open_share = sum(
        step.open_s / station.valves[name].schedule.every_s(kind)
        for name, kind in scheduled_tests(station)
        for step in steps(station, name, kind)
        if step.valve == valve
    )
    flow_lpm = cylinder_flow_lpm(station, valve)
    return None if flow_lpm is None else flow_lpm * 1440 * open_share
