"""What `towerd valve` asks of the daemon, and what it says of the answer."""

import math
import time
from typing import Any

from towerd.cli.valve_text import describe
from towerd.core import reference, valve_log
from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.periods import DAY_NS
from towerd.core.station import Station
from towerd.core.station.valves import TestKind, analysers, cylinder_valves
from towerd.core.valve_log import Run
from towerd.daemon.control import NotRunning, ask
from towerd.daemon.locks import InUse, exclusive
from towerd.daemon.valves import close_all

_POLL_S = 0.5
_ANALYSIS_PATIENCE_S = 300.0  # the worker may be busy with fluxes


def open_valve(station: Station, name: str, seconds: float) -> str:
    _require_known(station, name)
    if not (math.isfinite(seconds) and seconds > 0):
        raise InputError(f"--seconds is {seconds:g}. Give a time above 0.")
    _ask(station, "open", name=name, seconds=seconds)
    return f"{name} is open for {seconds:g} s. `towerd valve close` ends that early."


def close_valves(station: Station, name: str | None) -> str:
    if name:
        _require_known(station, name)
    if not station.valves:
        return "The station has no valve."
    if not _daemon_runs(station):
        close_all(station)
        return "All valves are closed."
    _ask(station, "close", name=name)
    cylinders = cylinder_valves(station)
    said = [f"{each} is closed." for each in cylinders if name in (None, each)]
    if name not in cylinders and len(cylinders) < len(station.valves):
        said.append("The profile follows its cycle.")
    return " ".join(said)


def run_test(station: Station, name: str | None, kind: TestKind | None, wait: bool) -> int:
    name = name or _only_valve(station, kind)
    _require_known(station, name)
    kind = kind or station.valves[name].kinds[0]
    run = _logged(station, _ask(station, "test", name=name, kind=kind))
    print(f"A {kind} test through {name} has begun. It takes {run.planned_s:.0f} s.", flush=True)
    if not wait:
        return 0
    results = _wait_for_results(station, run)
    print(*(line for result in results for line in describe(result)), sep="\n")
    return 0 if all(result.passed for result in results) else 1


def _wait_for_results(station: Station, run: Run) -> list[reference.Result]:
    deadline = time.monotonic() + run.planned_s + _ANALYSIS_PATIENCE_S
    while time.monotonic() < deadline:
        if interruption := _logged(station, run.id).interruption:
            raise TowerdError(f"The test broke off. {interruption}")
        # A step of the clock may date the result before its run.
        results = [r for r in reference.results(station.layout, run.id - DAY_NS) if r.run == run.id]
        if len(results) >= len(analysers(station, run.valve)):
            return results
        if not _daemon_runs(station):
            raise TowerdError("The daemon has stopped, and the test has no result.")
        time.sleep(_POLL_S)
    raise TowerdError(
        "The test has no result yet. `towerd status` shows whether the analyser sends data, and "
        "`towerd valve list` will show the result."
    )


def _logged(station: Station, run_id: int) -> Run:
    return next(run for run in valve_log.runs(station.layout, run_id) if run.id == run_id)


def _only_valve(station: Station, kind: TestKind | None) -> str:
    """The standards of one calibration count as one."""
    kind = kind or "pulse"
    able = [name for name in cylinder_valves(station) if kind in station.valves[name].kinds]
    choices = {analysers(station, name) for name in able} if kind == "calibration" else able
    if not able:
        raise InputError(f"{station.path} has no valve that can run a {kind} test.")
    if len(choices) > 1:
        raise InputError(f"Name the valve: {', '.join(able)}.")
    return able[0]


def _require_known(station: Station, name: str) -> None:
    if name not in station.valves:
        raise InputError(f"No valve is called {name!r}. {suggestion(name, station.valves)}")


def _ask(station: Station, command: str, **arguments: object) -> Any:
    if not _daemon_runs(station):
        raise NotRunning(
            f"towerd is not running in {station.layout.root}, and nothing else would guard an "
            "open valve. Start it first."
        )
    return ask(station.layout, "valves", command, timeout_s=30, **arguments)


def _daemon_runs(station: Station) -> bool:
    """By its lock, as one that was killed leaves its sockets behind."""
    try:
        (station.layout.run / "daemon.lock").stat()
        with exclusive(station.layout, "daemon"):
            return False
    except FileNotFoundError:
        return False
    except InUse:
        return True
    except PermissionError:
        raise TowerdError(
            f"You may not use {station.layout.run}. Join its group, or use sudo."
        ) from None
