"""The maintenance schedule of Nemitz et al. (2018, Table 5), and what of it is due."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from towerd.core import logbook
from towerd.core.layout import Layout
from towerd.core.periods import DAY_NS
from towerd.core.storage import load_state, save_state

if TYPE_CHECKING:
    from towerd.core.station import Station

_LASERS = ("aerodyne", "lgr", "picarro")
_CLOSED_PATH = (*_LASERS, "li7200")


class Task(NamedTuple):
    what: str
    interval_days: float
    drivers: tuple[str, ...] = _LASERS
    # A routine look, at something that other alerts watch or that the next visit will show.
    is_routine: bool = False


TASKS = {
    "spectrometer": Task("Look at the ring-down time or light level", 1, is_routine=True),
    "internal-filter": Task("Check the internal filter", 7, ("picarro",), is_routine=True),
    "inlet-filter": Task("Check the inlet filter", 7, _CLOSED_PATH, is_routine=True),
    "rain-cap-check": Task("Inspect the rain cap and bug screen", 7, _CLOSED_PATH, is_routine=True),
    "reference-test": Task("Review lag, response time and noise", 7, is_routine=True),
    "cylinder": Task("Read the reference cylinder's pressure", 7, is_routine=True),
    "rain-cap": Task("Clean the rain cap and bug screen", 183, _CLOSED_PATH),
    "flow-meter": Task("Calibrate the flow meter", 183),
    "gas-calibration": Task("Calibrate with a certified standard", 365, (*_CLOSED_PATH, "li7700")),
    "h2o-calibration": Task("Calibrate H2O with a dew point generator", 365, _CLOSED_PATH),
    "air-conditioning": Task("Service the enclosure's air conditioning", 365),
    "pump-gasket": Task("Replace the pump's gasket", 487),  # 16 months
    "inlet": Task("Replace the whole inlet", 2192, _CLOSED_PATH),  # 6 years
}
# Logged like a task, but never due: towerd learns the instrument's normal values anew.
RELEARN = "normal-values"


class Due(NamedTuple):
    task: str
    instrument: str
    done_ns: int | None  # None if the logbook has no record of it
    due_ns: int


def schedule(
    station: "Station", book: list[logbook.Entry], in_service_ns: Mapping[str, int], now_ns: int
) -> list[Due]:
    """Soonest first. A task with no record counts from when its instrument entered service."""
    found = []
    for name, task in TASKS.items():
        interval_days = station.health.task_days.get(name, task.interval_days)
        for instrument, settings in station.instruments.items():
            if interval_days and settings.driver in task.drivers:
                done_ns = last_done(book, name, instrument)
                since_ns = in_service_ns.get(instrument, now_ns) if done_ns is None else done_ns
                found.append(
                    Due(name, instrument, done_ns, since_ns + round(interval_days * DAY_NS))
                )
    return sorted(found, key=lambda due: due.due_ns)


def last_done(book: list[logbook.Entry], task: str, instrument: str) -> int | None:
    times_ns = (
        entry.done_ns
        for entry in logbook.standing(book)
        if isinstance(entry, logbook.Done)
        and entry.task == task
        and entry.instrument in (None, instrument)
    )
    return max(times_ns, default=None)


def in_service(layout: Layout) -> dict[str, int]:
    """By instrument: when the daemon first ran with it."""
    return load_state(layout.state / "in_service.json", dict[str, int]) or {}


def enter_service(station: "Station", now_ns: int) -> dict[str, int]:
    known = in_service(station.layout)
    updated = dict.fromkeys(station.instruments, now_ns) | known
    if updated != known:
        save_state(station.layout.state / "in_service.json", updated)
    return updated
