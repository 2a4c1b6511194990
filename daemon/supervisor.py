"""`towerd run`: starts the daemon's processes, restarts those that fail and stops them in order."""

import contextlib
import logging
import select
import signal
import time
from collections.abc import Callable
from pathlib import Path

from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.periods import PERIOD_NS
from towerd.core.station import Station, load_station
from towerd.core.status import SupervisorStatus
from towerd.daemon import in_force, preflight
from towerd.daemon.board import Poster
from towerd.daemon.child import Child
from towerd.daemon.control import ControlServer
from towerd.daemon.locks import exclusive
from towerd.daemon.notify import is_service, notify
from towerd.daemon.roles import roles

log = logging.getLogger(__name__)

_TICK_S = 0.2
_STOP_PATIENCE_S = 15.0
_VITAL = ("valves", "synchronizer")  # they have work to do at a stop


def run(path: Path) -> bool:
    """Until SIGTERM or SIGINT. True if the valves were closed and the open period written."""
    try:
        station, is_refused = load_station(path), False
        preflight.check_recording(station)
    except InputError:
        # A service, or a daemon that was cut off, goes on as it was: nobody may be there to help.
        station, is_refused = in_force.load_in_force(path, or_last_used=is_service()), True
    with exclusive(station.layout, "daemon"):
        preflight.check(station)
        in_force.keep(station)
        with contextlib.closing(_Supervisor(station, reloads=is_refused)) as supervisor:
            try:
                supervisor.supervise()
            finally:
                clean = supervisor.stop_all()
        if clean:
            in_force.retire(station)
    return clean


class _Supervisor:
    def __init__(self, station: Station, *, reloads: bool) -> None:
        self._station = station
        self._children = {role: Child(role) for role in roles(station)}
        self._worker = self._children["worker"] = Child("worker", resident=False)
        self._leaving: list[Child] = []
        self._stopping = self._ready = False
        self._reload_asked = reloads
        self._faults: dict[str, str] = {}
        self._started_ns = time.time_ns()
        self._work_seen: tuple[int, int] | None = None
        self._poster = Poster(station.layout)
        handlers: dict[str, Callable[..., object]] = {
            "status": self._status,
            "reload": self._reload,
            "restart": self._restart,
            "wake_worker": self._wake_worker,
        }
        self._control = ControlServer(station.layout, "supervisor", handlers)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reload_asked", True))

    def supervise(self) -> None:
        log.info("Recording %s into %s", self._station.site.id, self._station.layout.root)
        self._start_valves_first()
        report_at = 0.0
        while not self._stopping:
            self._tend()
            self._control.serve(_TICK_S)
            if self._reload_asked:
                self._reload_asked = False
                with contextlib.suppress(InputError):
                    self._reload()
            if time.monotonic() >= report_at:
                report_at = time.monotonic() + 1
                self._look_for_work()
                self._report()

    def stop_all(self) -> bool:
        notify("STOPPING=1")
        for child in self._children.values():
            child.wanted = False
        # The synchronizer is last, so that it finds the journals whole.
        last = self._children["synchronizer"]
        vital = [self._children[role] for role in _VITAL if role in self._children]
        failures = [child.status().restarts for child in vital]
        self._stop([child for child in self._children.values() if child is not last])
        if vital[0] is not last and vital[0].status().restarts > failures[0]:
            self._stop(vital[:1])  # a successor closes the valves that a hung controller left open
        self._stop([last])
        log.info("Stopped")
        return failures == [child.status().restarts for child in vital]

    def close(self) -> None:
        self._control.close()
        self._poster.close()

    def _stop(self, children: list[Child]) -> None:
        # One that is still starting has not yet set itself up to end in good order.
        waiting = [child for child in children if child.role in _VITAL]
        for child in waiting:
            if not child.is_running:
                child.start_now(self._station)
        children = children + self._leaving
        while any(child.is_running for child in children):
            for child in children:
                child.wanted = False
                if child not in waiting or child.has_beaten:
                    child.stop(_STOP_PATIENCE_S)
                child.tend(self._station)
            time.sleep(0.02)

    def _start_valves_first(self) -> None:
        """A valve left open spoils every gas behind it, so it gets a head start."""
        if valves := self._children.get("valves"):
            valves.tend(self._station)
            if valves.heartbeats is not None:
                select.select([valves.heartbeats], [], [], 1.0)

    def _tend(self) -> None:
        self._leaving = [child for child in self._leaving if child.is_running]
        for child in [*self._leaving, *self._children.values()]:
            child.tend(self._station)

    def _look_for_work(self) -> None:
        """The worker runs when a file has been sealed, and else in every half-hour's middle."""
        try:
            sealed_ns = self._station.layout.news.stat().st_mtime_ns
        except OSError:
            sealed_ns = 0
        seen = (sealed_ns, (time.time_ns() + PERIOD_NS // 2) // PERIOD_NS)
        if seen != self._work_seen and self._ready:
            self._work_seen = seen
            self._wake_worker()

    def _report(self) -> None:
        self._poster.post("supervisor", self._status())
        if self._children["synchronizer"].is_progressing:
            if not self._ready:
                notify(f"READY=1\nSTATUS=Recording into {self._station.layout.root}")
            notify("WATCHDOG=1")
            self._ready = True

    def _status(self) -> SupervisorStatus:
        processes = {role: child.status() for role, child in self._children.items()}
        return SupervisorStatus(
            started_ns=self._started_ns, processes=processes, faults=self._faults
        )

    def _wake_worker(self) -> None:
        self._worker.wanted = True

    def _restart(self, name: str) -> None:
        """Restart a process by its role, or a driver by its instrument's name."""
        child = self._children.get(f"driver:{name}") or self._children.get(name)
        if child is None:
            names = [role.removeprefix("driver:") for role in self._children]
            raise InputError(f"No process here is called {name!r}. {suggestion(name, names)}")
        child.wanted = True
        child.stop(_STOP_PATIENCE_S)

    def _reload(self) -> list[str]:
        """Read the station file again. Returns the roles that this stops or starts."""
        try:
            station = load_station(self._station.path)
            preflight.check_reload(self._station, station)
        except Exception as error:  # no edit may end the recording
            cause = error if isinstance(error, TowerdError) else f"{self._station.path}: {error!r}."
            self._faults = {"station_file": f"{cause} The settings before it are still in force."}
            log.error("%s", self._faults["station_file"])
            raise InputError(self._faults["station_file"]) from error
        before, after = roles(self._station), roles(station)
        self._station, self._faults = station, {}
        in_force.keep(station)
        changed = [role for role in before | after if before.get(role) != after.get(role)]
        for role in changed:
            child = self._children.setdefault(role, Child(role))
            child.stop(_STOP_PATIENCE_S)
            if role not in after:
                child.wanted = False
                self._leaving.append(self._children.pop(role))
        self._wake_worker()
        log.info("Reloaded the station file; changed: %s", ", ".join(changed) or "no process")
        return changed
