"""The present state, as the page, `towerd status` and the console show it. Its keys are public."""

from typing import Any, Literal

import msgspec

from towerd.core import logbook, tasks
from towerd.core.flux_table import FLUX_UNITS
from towerd.core.periods import iso
from towerd.core.station.valves import analysers
from towerd.core.status import InstrumentStatus
from towerd.core.variables import VARIABLES
from towerd.daemon.health import metrics as m
from towerd.daemon.health.monitor import Monitor
from towerd.daemon.health.readings import periods, upkeep
from towerd.daemon.valves.status import ValveStatus

State = Literal["starting", "well", "warning", "critical"]


def overview(monitor: Monitor) -> dict[str, Any]:
    station, fresh, stored, now_ns = monitor.station, monitor.fresh, monitor.stored, monitor.now_ns
    instruments = fresh.synchronizer.instruments if fresh.synchronizer else {}
    valves = fresh.valves.valves if fresh.valves else {}
    row = periods.last_fluxes(stored, now_ns)
    return {
        "site": station.site.id,
        "version": monitor.version,
        "time": iso(now_ns),
        "utc_offset_h": station.site.utc_offset_h,
        "started": iso(fresh.supervisor.started_ns) if fresh.supervisor else None,
        "state": _state(monitor),
        "problems": msgspec.to_builtins(monitor.problems),
        "instruments": {n: _instrument(monitor, n, status) for n, status in instruments.items()},
        "valves": {name: _valve(status) for name, status in valves.items()},
        "fluxes": row and {"end": iso(row.end_ns), "values": _fluxes(row.values)},
        "tests": _tests(monitor),
        "host": _host(monitor),
        "maintenance": [
            {"since": iso(span.start_ns), "of": logbook.scope(span.instruments), "note": span.text}
            for span in upkeep.current_work(stored, now_ns)
        ],
        "tasks_due": _tasks_due(monitor),
    }


def _state(monitor: Monitor) -> State:
    """Data that are being lost count at once. A warning must first have lasted."""
    if monitor.is_starting:
        return "starting"
    if any(problem.severity == "critical" for problem in monitor.problems):
        return "critical"
    is_warned = any(each.firing and each.severity == "warning" for each in monitor.problems)
    return "warning" if is_warned else "well"


def _instrument(monitor: Monitor, name: str, status: InstrumentStatus) -> dict[str, Any]:
    summary = periods.last_summary(monitor.stored, name, monitor.now_ns)
    fit, age_s = summary.clock_fit if summary else {}, status.last_record_age_s
    return {
        "driver": status.driver,
        "connected": bool(status.link and status.link.connected),
        "rate_hz": round(status.rate_hz, 3),
        "expected_rate_hz": status.expected_rate_hz,
        "last_record_age_s": age_s and round(age_s, 1),
        "records": status.records,
        "errors": sum(status.errors.values()),
        "gaps": status.gaps,
        "flags": status.flags,
        "values": {k: float(f"{v:.6g}") for k, v in status.values.items() if k in VARIABLES},
        "day_capture": periods.day_capture(monitor.stored, name, monitor.now_ns),
        "clock_drift_ppm": fit.get("drift_ppm"),
        "clock_offset_s": fit.get("offset_s"),
    }


def _valve(status: ValveStatus) -> dict[str, Any]:
    coming = status.next_test
    return {
        "state": status.state,
        "read_back": status.read_back,
        "cylinder_days_left": status.cylinder_days_left,
        "next_test": coming and {"kind": coming.kind, "time": iso(coming.start_ns)},
        "waiting": status.waiting,
    }


def _fluxes(values: dict[str, float]) -> dict[str, Any]:
    return {
        flux: {
            "value": values[flux],
            "unit": unit,
            "random_error": values.get(f"{flux}_RANDUNC"),
            "flag": values.get(f"{flux}_QC"),
        }
        for flux, unit in FLUX_UNITS.items()
        if flux in values
    }


def _tests(monitor: Monitor) -> dict[str, Any]:
    served = {
        name for valve in monitor.station.valves for name in analysers(monitor.station, valve)
    }
    latest = {result.analyser: result for result in monitor.stored.results}
    return {
        name: {
            "time": iso(result.time_ns),
            "kind": result.kind,
            "verdict": result.verdict,
            "lag_s": result.lag_s(),
            "response_s": result.response_s(),
        }
        for name, result in latest.items()
        if name in served
    }


def _host(monitor: Monitor) -> dict[str, Any]:
    keeper = monitor.fresh.keeper
    clock = keeper.host_clock if keeper else {}
    return {
        "clock_source": clock.get("source"),
        "clock_synchronised": clock.get("synchronised"),
        "clock_offset_s": clock.get("offset_s"),
        "disk_free_bytes": keeper and keeper.disk_free_bytes,
        "disk_days_left": keeper and keeper.disk_days_left,
        "copy_backlog": keeper and keeper.copy_backlog,
        "flux_backlog": int(monitor.sheet.readings[m.FLUX_BACKLOG.name][frozenset()]),
    }


def _tasks_due(monitor: Monitor) -> list[dict[str, str]]:
    stored = monitor.stored
    return [
        {"task": due.task, "instrument": due.instrument, "since": iso(due.due_ns)}
        for due in tasks.schedule(
            monitor.station, stored.book, stored.in_service_ns, monitor.now_ns
        )
        if due.due_ns <= monitor.now_ns
    ]
