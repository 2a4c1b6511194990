"""The daemon's processes, the disk and the host's clock."""

from towerd.core.periods import DAY_NS, SECOND_NS
from towerd.core.station import Station
from towerd.core.status import KeeperStatus
from towerd.daemon.health import metrics as m
from towerd.daemon.health.posts import Fresh
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.roles import roles

DAY_S = DAY_NS / SECOND_NS


def read_processes(sheet: Sheet, station: Station, fresh: Fresh) -> None:
    reports = fresh._asdict()
    processes = fresh.supervisor.processes if fresh.supervisor else {}
    instruments = fresh.synchronizer.instruments if fresh.synchronizer else {}
    for role in ["supervisor", *roles(station)]:
        process, status = processes.get(role), instruments.get(role.partition(":")[2])
        is_heard = reports.get(role, True) is not None and not (status and status.link is None)
        failure = f"It {process.failure}." if process and process.failure else None
        sheet.put(
            m.PROCESS_UP, is_heard and not (process and not process.pid), role, detail=failure
        )
    for role, process in processes.items():
        sheet.put(m.PROCESS_RESTARTS, process.restarts, role)
    if (worker := processes.get("worker")) and worker.failure:
        sheet.put(m.FAULT, 1, "worker", detail=f"The worker {worker.failure}.")
    for report in (fresh.supervisor, fresh.synchronizer, fresh.keeper, fresh.valves):
        for fault, text in report.faults.items() if report else ():
            sheet.put(m.FAULT, 1, fault, detail=text)
    if fresh.supervisor:
        sheet.put(m.START_TIME, fresh.supervisor.started_ns // SECOND_NS)
    if fresh.synchronizer:
        sheet.put(m.HOST_STEPS, fresh.synchronizer.clock_steps)


def read_keeper(sheet: Sheet, keeper: KeeperStatus) -> None:
    sheet.put(m.DISK_FREE, keeper.disk_free_bytes)
    sheet.put(m.DISK_SIZE, keeper.disk_total_bytes)
    sheet.put(m.DISK_LEFT, keeper.disk_days_left, scale=DAY_S)
    sheet.put(m.COPY_BACKLOG, keeper.copy_backlog)
    if clock := keeper.host_clock:
        why = " ".join(f"{source} {text}." for source, text in clock["problems"].items())
        sheet.put(m.SYNCHRONISED, bool(clock["synchronised"]), detail=why)
        sheet.put(m.HOST_OFFSET, clock["offset_s"])
        sheet.put(m.HOST_ERROR, clock["error_s"])
