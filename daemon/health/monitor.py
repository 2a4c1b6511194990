"""Everything that health knows. It reads no clock and no socket, so days pass in seconds."""

from importlib.metadata import version
from typing import get_args

from towerd.core import tasks
from towerd.core.station import Station
from towerd.core.status import InstrumentStatus
from towerd.daemon.health import metrics as m
from towerd.daemon.health.alarms import Alarms, Problem
from towerd.daemon.health.live import Live
from towerd.daemon.health.posts import STALE_S, Fresh, Posts
from towerd.daemon.health.readings import host, instruments, periods, upkeep, valves
from towerd.daemon.health.rules import Severity
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.health.stored import Stored
from towerd.daemon.health.trends import Trends


class Monitor:
    """`now_s` is monotonic and `now_ns` the wall clock."""

    def __init__(self, station: Station, now_s: float, now_ns: int) -> None:
        self.station = station
        self.version = version("towerd")
        self.live = Live()
        self.stored = Stored(station)
        self.trends = Trends(station)
        self.problems: list[Problem] = []
        self._posts, self._alarms = Posts(), Alarms()
        self._started_s = now_s
        self._waiting_since_s: dict[str, float] = {}
        self._has_heard_all = False
        self.look(now_s, now_ns)

    @property
    def is_starting(self) -> bool:
        """The other processes have had no time to report, and so cannot be blamed."""
        return not self._has_heard_all and self.now_s - self._started_s < STALE_S

    def hear(self, now_s: float, topic: str, content: bytes) -> None:
        if topic == "live":
            self.live.add(now_s, content)
        else:
            self._posts.add(now_s, topic, content)

    def look(self, now_s: float, now_ns: int) -> None:
        """Bring `sheet` and `problems` up to date."""
        self.now_s, self.now_ns = now_s, now_ns
        self.fresh: Fresh = self._posts.fresh(now_s)
        self.stored.refresh(now_ns)
        self.sheet = sheet = self._read()
        is_working = [
            sheet.readings[metric.name].values() for metric in (m.PROCESS_UP, m.CONNECTED)
        ]
        self._has_heard_all |= all(map(all, is_working))
        if not self.is_starting:
            self.problems = self._alarms.problems(now_s, sheet.readings, sheet.details)
        for severity in get_args(Severity):
            count = sum(each.firing and each.severity == severity for each in self.problems)
            sheet.put(m.PROBLEMS, count, severity)

    def _read(self) -> Sheet:
        station, stored, fresh, now_ns = self.station, self.stored, self.fresh, self.now_ns
        sheet = Sheet(station.site.id)
        sheet.put(m.BUILD, 1, self.version)
        host.read_processes(sheet, station, fresh)
        if fresh.keeper:
            host.read_keeper(sheet, fresh.keeper)
        if fresh.valves:
            valves.read_valves(sheet, station, fresh.valves)
        for name, status in fresh.synchronizer.instruments.items() if fresh.synchronizer else ():
            if name in station.instruments:  # else a reload is under way
                self._read_instrument(sheet, name, status)
        valves.read_tests(sheet, station, stored, now_ns)
        periods.read_fluxes(sheet, station, stored, now_ns)
        upkeep.read_logbook(sheet, station, stored, now_ns)
        for fault, text in stored.faults.items():
            sheet.put(m.FAULT, 1, fault, detail=text)
        return sheet

    def _read_instrument(self, sheet: Sheet, name: str, status: InstrumentStatus) -> None:
        station, now_ns = self.station, self.now_ns
        in_maintenance = any(span.covers(name) for span in upkeep.current_work(self.stored, now_ns))
        on_cylinder = name in valves.on_cylinder(self.fresh.valves)
        sheet.put(m.IN_MAINTENANCE, in_maintenance, name)
        sheet.put(m.ON_CYLINDER, on_cylinder, name)
        if status.last_record_age_s is not None:
            self._waiting_since_s[name] = self.now_s - status.last_record_age_s
        # A driver that was restarted has forgotten its last record.
        age_s = self.now_s - self._waiting_since_s.get(name, self._started_s)
        instruments.read_link(sheet, station, name, status, age_s)
        instruments.read_record(sheet, name, status)
        self.trends.forget_before(name, tasks.last_done(self.stored.book, tasks.RELEARN, name) or 0)
        is_usual = not (in_maintenance or on_cylinder or status.faults)
        self.trends.note(name, status, self.now_s, now_ns, is_usual=is_usual)
        instruments.read_trends(sheet, station, name, dict(self.trends.of(name, now_ns)))
        periods.read_period(sheet, self.stored, name, now_ns)
