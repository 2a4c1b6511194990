"""Maintenance and tasks, from the logbook."""

from towerd.core import logbook, tasks
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.daemon.health import metrics as m
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.health.stored import Stored


def current_work(stored: Stored, now_ns: int) -> list[logbook.Maintenance]:
    return [span for span in logbook.spans(stored.book) if span.overlaps(now_ns, now_ns + 1)]


def read_logbook(sheet: Sheet, station: Station, stored: Stored, now_ns: int) -> None:
    starts_ns = [span.start_ns for span in current_work(stored, now_ns) if span.end_ns is None]
    sheet.put(m.MAINTENANCE_TIME, (now_ns - min(starts_ns, default=now_ns)) / SECOND_NS)
    for due in tasks.schedule(station, stored.book, stored.in_service_ns, now_ns):
        if not (task := tasks.TASKS[due.task]).is_routine:
            left_s = (due.due_ns - now_ns) // SECOND_NS
            sheet.put(m.TASK_LEFT, left_s, due.instrument, due.task, detail=f"{task.what}.")
