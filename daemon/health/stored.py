"""What health knows from files. Each is read again only when it has changed."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

from towerd.core import flux_table, logbook, reference, summaries, tasks
from towerd.core.errors import TowerdError
from towerd.core.layout import raw_file_end
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.station import Station

log = logging.getLogger(__name__)

NOISE_COLUMNS = {"ch4": "CH4_NOISE", "n2o": "N2O_NOISE"}
_RESULT_DAYS = 90


class Stored:
    def __init__(self, station: Station) -> None:
        self.fluxes: list[flux_table.Row] = []
        self.raw_ends_ns: set[int] = set()
        self.summaries: dict[int, dict[str, summaries.Summary]] = {}
        self.results: list[reference.Result] = []
        self.book: list[logbook.Entry] = []
        self.in_service_ns: dict[str, int] = {}
        self.faults: dict[str, str] = {}
        self.version = 0  # the time of the last change
        self._station, self._layout = station, station.layout
        self._seen: dict[str, object] = {}

    def refresh(self, now_ns: int) -> None:
        layout = self._layout
        sources: dict[str, tuple[Iterable[Path], Callable[[int], None]]] = {
            "service_dates": ([], self._enter_service),
            "flux_table": ([layout.fluxes], self._read_fluxes),
            "periods": ([layout.news, summaries.folder(layout)], self._read_periods),
            "test_results": (reference.folder(layout).glob("*.jsonl"), self._read_results),
            "logbook": ([logbook.path(layout)], self._read_logbook),
        }
        for name, (paths, read) in sources.items():
            try:
                state = (now_ns // PERIOD_NS, set(map(_signature, paths)))
                if state != self._seen.get(name):
                    self._seen[name] = state
                    self.version = now_ns // 1_000_000
                    self.faults.pop(name, None)
                    read(now_ns)
            except (OSError, TowerdError) as error:
                if name not in self.faults:
                    log.warning("%s", error)
                self.faults[name] = str(error)

    def _enter_service(self, now_ns: int) -> None:
        self.in_service_ns = tasks.enter_service(self._station, now_ns)

    def _read_fluxes(self, now_ns: int) -> None:
        columns = {*flux_table.flux_columns(), *NOISE_COLUMNS.values()}
        offset_h, self.fluxes = self._station.site.utc_offset_h, []
        self.fluxes = flux_table.recent_rows(self._layout.fluxes, offset_h, _since(now_ns), columns)

    def _read_periods(self, now_ns: int) -> None:
        """Only those that are over: a stop writes the open one too."""
        days_ns = range(_since(now_ns), now_ns + 1, DAY_NS)
        paths = (path for t in days_ns for path in self._layout.raw_file(t).parent.glob("*.h5"))
        ends_ns = filter(None, map(raw_file_end, paths))
        self.raw_ends_ns = {end_ns for end_ns in ends_ns if _since(now_ns) < end_ns <= now_ns}
        found = summaries.read(self._layout, _since(now_ns))
        self.summaries = {end_ns: each for end_ns, each in found.items() if end_ns <= now_ns}

    def _read_results(self, now_ns: int) -> None:
        self.results = reference.results(self._layout, now_ns - _RESULT_DAYS * DAY_NS)

    def _read_logbook(self, _: int) -> None:
        self.book = logbook.entries(self._layout)


def _since(now_ns: int) -> int:
    return now_ns - flux_table.SHOWN_DAYS * DAY_NS


def _signature(path: Path) -> tuple[Path, int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return path, status.st_mtime_ns, status.st_size
