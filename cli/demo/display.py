"""What the demo shows: live rates, fluxes beside their true values, and a reference-gas test."""

import contextlib
import csv
import functools
import time
from pathlib import Path
from typing import Any, Self

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from towerd.cli.valve_text import describe
from towerd.core import reference
from towerd.core.errors import TowerdError
from towerd.core.periods import PERIOD_NS, from_compact, period_end
from towerd.core.station import Station
from towerd.daemon.control import ask
from towerd.hil_sim.tower import Tower

_FLUXES = {
    "H": "W/m²",
    "LE": "W/m²",
    "USTAR": "m/s",
    "FC": "µmol/m²/s",
    "FCH4": "nmol/m²/s",
    "FN2O": "nmol/m²/s",
}
_SHOWN = ("w", "t_sonic", "co2_dry", "ch4_dry", "n2o_dry")
_LOG_INTERVAL_S = 30.0
_PULSE_AFTER_S = 15.0  # the test needs ambient air before it
_VALVE = "reference"


class Display:
    """On a terminal it redraws in place. Into a pipe it prints each part when that has news."""

    def __init__(self, station: Station, tower: Tower, log_path: Path) -> None:
        self._station = station
        self._truth = functools.cache(lambda end_ns: tower.truth(end_ns).realised)
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._header = (
            f"A simulated tower, recorded by the real daemon. Ctrl-C stops both.\n"
            f"Status page   http://{station.health.listen}/  (and /metrics)\n"
            f"Raw files     {station.layout.raw}\n"
            f"Fluxes        {station.layout.fluxes}\n"
            f"Station file  {station.path}\n"
            f"Log           {log_path.absolute()}"
        )
        self._instruments: dict[str, Any] = {}
        self._recording_since: float | None = None
        self._run: int | None = None
        self._printed: dict[str, object] = {}

    def __enter__(self) -> Self:
        self._console.print(Text(self._header), soft_wrap=True)
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def refresh(self) -> None:
        with contextlib.suppress(TowerdError):  # it is starting, or sealing a file
            status = ask(self._station.layout, "synchronizer", "status", timeout_s=0.5)
            self._instruments = status["instruments"]
        now = time.monotonic()
        rates = [each["rate_hz"] for each in self._instruments.values()]
        if self._recording_since is None and rates and all(rates):
            self._recording_since = now
        recording_s = now - (self._recording_since or now)
        if self._run is None and recording_s > _PULSE_AFTER_S:
            with contextlib.suppress(TowerdError):  # a scheduled test came first
                self._run = ask(self._station.layout, "valves", "test", name=_VALVE, timeout_s=2)
        rows, test = self._flux_rows(), self._test_lines()
        parts: dict[str, tuple[object, RenderableType]] = {
            "rates": (self._recording_since and 1 + recording_s // _LOG_INTERVAL_S, self._rates()),
            "fluxes": (rows, self._flux_table(rows)),
            **{f"test {n}": (line, Text(line)) for n, line in enumerate(test)},
        }
        if self._console.is_terminal:
            self._live.update(Group(*(shown for _, shown in parts.values())), refresh=True)
            return
        for name, (state, shown) in parts.items():
            if state and state != self._printed.get(name):
                self._printed[name] = state
                self._console.print(shown, soft_wrap=isinstance(shown, Text))

    def _rates(self) -> Table:
        table = _table("Instrument", "Driver", "Rate", "Records", "Latest")
        for name, status in self._instruments.items():
            values = [f"{v} {status['values'][v]:.5g}" for v in _SHOWN if v in status["values"]]
            rate = f"{status['rate_hz']:.1f} Hz"
            table.add_row(name, status["driver"], rate, str(status["records"]), "  ".join(values))
        return table

    def _flux_rows(self) -> list[tuple[int, list[float]]]:
        """The last whole half-hours."""
        try:
            with self._station.layout.fluxes.open(newline="", encoding="utf-8") as file:
                rows = list(csv.DictReader(file))
        except FileNotFoundError:
            return []
        found = [
            (from_compact(row["TIMESTAMP_END"]), [float(row.get(name, -9999)) for name in _FLUXES])
            for row in rows
        ]
        over_ns = period_end(time.time_ns()) - PERIOD_NS
        return [row for row in found if row[0] <= over_ns and max(row[1]) > -9999][-3:]

    def _flux_table(self, rows: list[tuple[int, list[float]]]) -> RenderableType:
        if not rows:
            return Text("Filling in the last half-hours, whose fluxes follow shortly.\n")
        table = _table("End, UTC", "", *(f"{name}\n{unit}" for name, unit in _FLUXES.items()))
        for end_ns, values in rows:
            when = time.strftime("%H:%M", time.gmtime(end_ns // 10**9))
            table.add_row(when, "towerd", *("-" if v == -9999 else f"{v:.4g}" for v in values))
            true = (f"{self._truth(end_ns)[name]:.4g}" for name in _FLUXES)
            table.add_row("", "true", *true, style="dim")
        return table

    def _test_lines(self) -> list[str]:
        if self._run is None:
            return []
        results = [
            each for each in reference.results(self._station.layout) if each.run == self._run
        ]
        if not results:
            return ["A 30 s pulse of reference gas has begun. Its result follows in 80 s."]
        return [line for result in results for line in describe(result)]


def _table(*headers: str) -> Table:
    return Table(*headers, box=box.SIMPLE_HEAD, collapse_padding=True)
