"""`tower`, the object of `towerd console`. It only sends requests, which the daemon may refuse."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.cli.logbook import Logbook
from towerd.cli.status_text import status_text
from towerd.core import reference
from towerd.core.errors import InputError
from towerd.core.periods import DAY_NS
from towerd.core.station import Station
from towerd.core.station.valves import TestKind
from towerd.daemon.control import ask
from towerd.daemon.health.live import KEPT_S
from towerd.daemon.in_force import load_in_force


class Status(dict[str, Any]):
    """The keys of `towerd status --json`, shown as `towerd status` shows them."""

    def __repr__(self) -> str:
        return status_text(self)


class Tower:
    """The running daemon.

    tower.status()                  whether all is well
    tower.live("sonic")["w"]        the last 10 s of a variable, as an array
    tower.open("reference", 30)     open a valve for 30 s; tower.close() closes all
    tower.test("reference")         start a reference-gas test; tower.results() lists them
    tower.restart("sonic")          restart a driver
    tower.reload()                  read the station file again
    tower.note("Changed a filter")  write in the logbook
    """

    def __init__(self, station: Station) -> None:
        self._station = station

    def __repr__(self) -> str:
        return f"<the tower {self._station.site.id}; try tower.status() or help(tower)>"

    def status(self) -> Status:
        """Problems, instruments, valves, the latest fluxes, clocks and the disk."""
        return Status(self._ask("health", "status"))

    def live(self, instrument: str, seconds: float = 10) -> dict[str, NDArray[Any]]:
        """The newest records, by variable. "time" is their arrival in UTC, and missing is NaN.

        They are as decoded, so records that a diagnostic flag rejects are among them.
        """
        if not 0 < seconds <= KEPT_S:
            raise InputError(f"Up to {KEPT_S:g} s are kept. Older records are in the raw files.")
        said = self._ask("health", "live", name=instrument, seconds=seconds)
        names = dict.fromkeys(name for record in said["values"] for name in record)
        columns = {n: np.array([record.get(n) for record in said["values"]], float) for n in names}
        return columns | {"time": np.array(said["time_ns"], "datetime64[ns]")}

    def open(self, valve: str, seconds: float) -> None:
        """Open a valve. The daemon closes it after `seconds`, whatever becomes of the console."""
        self._ask("valves", "open", name=valve, seconds=float(seconds))

    def close(self, valve: str | None = None) -> None:
        """Close one valve or all, and break off a test."""
        self._ask("valves", "close", name=valve)

    def test(self, valve: str, kind: TestKind = "pulse") -> int:
        """Start a "pulse", "noise", "stability" or "calibration" test. Returns its `run`."""
        return int(self._ask("valves", "test", name=valve, kind=kind))

    def results(self, days: float = 10) -> list[reference.Result]:
        """The results of tests, oldest first. One comes about a minute after its valve closed."""
        return reference.results(self._station.layout, time.time_ns() - round(days * DAY_NS))

    def restart(self, instrument: str) -> None:
        """Restart a driver, which opens its port anew. About a second of records is lost."""
        self._ask("supervisor", "restart", name=instrument)

    def reload(self) -> list[str]:
        """Read the station file again. Returns the processes that this restarts."""
        return list(self._ask("supervisor", "reload"))

    def note(self, text: str) -> None:
        """Add a note to the logbook."""
        Logbook(self._station).note(text)

    def _ask(self, part: str, command: str, **arguments: Any) -> Any:
        station = load_in_force(self._station.path)
        if part == "valves" and not station.valves:
            raise InputError(f"{station.path} has no valve.")
        return ask(station.layout, part, command, **arguments)
