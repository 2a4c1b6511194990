"""The schedule of one station: its settings, logbook and past runs, put to the pure logic."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from towerd.core import logbook, valve_plan
from towerd.core.frames import Stamp
from towerd.core.periods import SECOND_NS, to_ns
from towerd.core.station import Station
from towerd.core.station.valves import analysers, cylinder_flow_lpm
from towerd.core.valve_log import Run
from towerd.daemon.valves import schedule
from towerd.daemon.valves.schedule import FOR_EVER_NS, Past, Pause, Planned, Recurring

_REMEMBERED = 64  # runs of each kind on each valve: more than a day can hold on schedule


class Agenda:
    def __init__(self, station: Station, runs: Iterable[Run]) -> None:
        self._station = station
        self._runs: dict[object, deque[Run]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._open_s: dict[str, float] = defaultdict(float)  # since the cylinder was fitted
        self._logbook_seen: tuple[int, int] | None = None
        self._tests: list[Recurring] = []
        for run in runs:
            self.add(run)

    def add(self, run: Run) -> None:
        self._runs[run.valve, run.kind].append(run)
        for opening in run.openings:
            if valve := self._station.valves.get(opening.valve):
                fitted = valve.cylinder.fitted
                if not fitted or run.id >= to_ns(fitted, self._station.site.utc_offset_h):
                    self._open_s[opening.valve] += opening.seconds

    def next_of_each(self, now: Stamp, grace_ns: int = 0) -> list[Planned]:
        return schedule.next_of_each(self._recurring(), self._past(now), now.wall_ns - grace_ns)

    def coming(self, now: Stamp) -> Iterator[Planned]:
        return schedule.coming(self._recurring(), self._past(now), now.wall_ns)

    def paused(self, valve: str, now: Stamp) -> str | None:
        """Why its scheduled tests stand back at this moment."""
        pauses = (p for test in self._recurring() if test.valve == valve for p in test.pauses)
        return next((p.reason for p in pauses if p.start_ns <= now.wall_ns < p.end_ns), None)

    def gas_used_l(self, valve: str) -> float | None:
        flow_lpm = cylinder_flow_lpm(self._station, valve)
        return None if flow_lpm is None else flow_lpm * self._open_s[valve] / 60

    def cylinder_days_left(self, valve: str) -> float | None:
        used_l, daily_l = self.gas_used_l(valve), valve_plan.litres_per_day(self._station, valve)
        if used_l is None or not daily_l:
            return None
        return max(1000 * self._station.valves[valve].cylinder.volume_m3 - used_l, 0) / daily_l

    def _past(self, now: Stamp) -> list[Past]:
        """Runs of this boot move with every step of the clock. The future's are a wrong clock's."""
        past, offsets_ns = [], {now.boot: now.offset_ns}
        for run in (run for runs in self._runs.values() for run in runs):
            start_ns, length_ns = run.begun.utc_ns(offsets_ns), round(run.planned_s * SECOND_NS)
            if run.ended and run.ended.boot == run.begun.boot:
                length_ns = run.ended.monotonic_ns - run.begun.monotonic_ns
            if start_ns <= now.wall_ns + SECOND_NS:
                past.append(
                    Past(run.valve, run.kind, start_ns, start_ns + length_ns, run.completed)
                )
        return past

    def _recurring(self) -> list[Recurring]:
        station = self._station
        try:
            status = logbook.path(station.layout).stat()
            seen = (status.st_mtime_ns, status.st_size)
        except FileNotFoundError:
            seen = (0, 0)
        if seen != self._logbook_seen:
            works = logbook.maintenance(station.layout)
            self._tests = [
                Recurring(
                    name,
                    kind,
                    round(station.valves[name].schedule.every_s(kind) * SECOND_NS),
                    round(valve_plan.length_s(valve_plan.steps(station, name, kind)) * SECOND_NS),
                    _pauses(station, name, works),
                )
                for name, kind in valve_plan.scheduled_tests(station)
            ]
            self._logbook_seen = seen
        return self._tests


def _pauses(station: Station, valve: str, works: list[logbook.Maintenance]) -> tuple[Pause, ...]:
    zone_h = station.site.utc_offset_h
    blackouts = [
        Pause(to_ns(each.start, zone_h), to_ns(each.end, zone_h), "blackout")
        for each in station.valves[valve].schedule.blackouts
    ]
    return (
        *blackouts,
        *(
            Pause(work.start_ns, work.end_ns or FOR_EVER_NS, "maintenance")
            for work in works
            if any(map(work.covers, (valve, *analysers(station, valve))))
        ),
    )
