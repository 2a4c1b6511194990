"""What the daemon made of a simulated run, beside the truth."""

import csv
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.layout import raw_file_end
from towerd.core.periods import PERIOD_NS, from_compact
from towerd.core.rawfile import open_raw
from towerd.hil_sim.host import Host
from towerd.hil_sim.tower import Tower

Times = NDArray[np.int64]

_FLUXES = ("H", "LE", "USTAR", "FC", "FCH4", "FN2O")
# A record can be spoilt on its way during these, or lost within a few seconds of them.
_COSTLY = ("garbage", "cut_records", "restart", "unplug", "diagnostic", "power_cut")
_AROUND_S = 2.0
_MISSING = -9999


class Account(NamedTuple):
    """The records of one instrument."""

    sent: int
    missing: int
    lost_to_faults: int
    pending: int  # later than the last raw file of a daemon that is still running
    extra: int  # stored twice, or never sent
    offset_ms: float  # the median of stored minus true time
    error_p99_ms: float  # apart from that


class Flux(NamedTuple):
    periods: int
    computed: float  # means over those periods
    true: float
    bias_percent: float  # positive if too far from zero
    worst: float  # the largest difference in one period


class Report(NamedTuple):
    accounts: dict[str, Account]
    fluxes: dict[str, Flux]

    @property
    def all_accounted_for(self) -> bool:
        return not any(account.missing or account.extra for account in self.accounts.values())

    def __str__(self) -> str:
        heads = ("sent", "missing", "at faults", "pending", "extra", "offset ms", "p99 ms")
        lines = [_row("records", heads), *(_row(n, a) for n, a in self.accounts.items()), ""]
        if self.fluxes:
            lines.append(_row("fluxes", ("periods", "computed", "true", "bias %", "worst")))
            lines += [_row(name, flux) for name, flux in self.fluxes.items()]
        else:
            lines.append("fluxes.csv has no half-hour that lies wholly within the run.")
        verdict = "Every record is accounted for."
        lines.append(verdict if self.all_accounted_for else "RECORDS ARE MISSING OR EXTRA.")
        return "\n".join(lines)


def _row(name: str, cells: Sequence[object]) -> str:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    return name.ljust(14) + "".join(text.rjust(11) for text in texts)


def compare(
    tower: Tower, sent: Mapping[str, Sequence[int]], end_ns: int, stopped: bool = True
) -> Report:
    """Read the data folder. `stopped` says that the daemon has written all that it has."""
    errors_ns = [round(error_s * 1e9) for error_s in Host(tower.faults).errors_s()]
    ends = {path: raw_file_end(path) or 0 for path in tower.station.layout.raw_files()}
    paths = [
        path
        for path, file_end_ns in ends.items()
        if any(tower.start_ns <= file_end_ns - error < end_ns + PERIOD_NS for error in errors_ns)
    ]
    filed_ns = math.inf if stopped else max((ends[path] for path in paths), default=0)
    accounts = {}
    for name, times_ns in sent.items():
        matching = _Matching(np.sort(np.array(times_ns, np.int64)), tower.models[name].rate_hz)
        for path in paths:
            with open_raw(path) as file:
                if name in file["instruments"]:
                    stored = file["instruments"][name]["time"][()]
                    matching.add(stored if stopped else stored[stored >= tower.start_ns], errors_ns)
        accounts[name] = matching.account(_at_faults(tower, name, matching.sent), filed_ns)
    return Report(accounts, _compare_fluxes(tower, end_ns))


class _Matching:
    """Pairs stored records with those sent, each with the nearest in time."""

    def __init__(self, sent: Times, rate_hz: float) -> None:
        self.sent = sent
        self._reach_ns = 0.6e9 / rate_hz
        self._found = np.zeros(len(sent), bool)
        self._errors_ms: list[NDArray[np.float32]] = [np.zeros(0, np.float32)]
        self._extra = 0

    def add(self, stored: Times, host_errors_ns: list[int]) -> None:
        """A file has one of the host clock's errors: that which pairs most, with fewest holes."""
        pairings = [self._pair(stored - error_ns) for error_ns in host_errors_ns]
        places, errors_ns = max(pairings, key=lambda pair: (len(pair[0]), -pair[0][:1].sum()))
        self._found[places] = True
        self._errors_ms.append((errors_ns / 1e6).astype(np.float32))
        self._extra += len(stored) - len(places)

    def _pair(self, stored: Times) -> tuple[Times, Times]:
        if not len(self.sent):
            return self.sent, self.sent
        after = np.minimum(np.searchsorted(self.sent, stored), len(self.sent) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(stored - self.sent[before] < self.sent[after] - stored, before, after)
        errors_ns = stored - self.sent[nearest]
        fits = (np.abs(errors_ns) <= self._reach_ns) & ~self._found[nearest]
        places, first = np.unique(nearest[fits], return_index=True)
        return places, errors_ns[fits][first]

    def account(self, at_faults: NDArray[np.bool_], filed_ns: float) -> Account:
        errors_ms = np.concatenate(self._errors_ms)
        offset_ms = spread_ms = math.nan
        if len(errors_ms):
            offset_ms = float(np.median(errors_ms))
            spread_ms = float(np.percentile(np.abs(errors_ms - offset_ms), 99))
        pending = ~self._found & (self.sent >= filed_ns - self._reach_ns)
        absent = ~self._found & ~pending
        counts = (int(each.sum()) for each in (absent & ~at_faults, absent & at_faults, pending))
        missing, lost, waiting = counts
        return Account(len(self.sent), missing, lost, waiting, self._extra, offset_ms, spread_ms)


def _at_faults(tower: Tower, name: str, sent_ns: Times) -> NDArray[np.bool_]:
    spans = [span for kind in _COSTLY for span in tower.faults.spans(kind, name)]
    spans += [s for s in tower.faults.spans("kill") if s.target in (f"driver:{name}", "supervisor")]
    near, sent_s = np.zeros(len(sent_ns), bool), sent_ns / 1e9
    for span in spans:
        near |= (span.start_s - _AROUND_S <= sent_s) & (sent_s <= span.end_s + _AROUND_S)
    return near


def _compare_fluxes(tower: Tower, end_ns: int) -> dict[str, Flux]:
    station = tower.station
    if not station.layout.fluxes.exists():
        return {}
    pairs: dict[str, list[tuple[float, float]]] = {name: [] for name in _FLUXES}
    with station.layout.fluxes.open(newline="") as table:
        for row in csv.DictReader(table):
            row_end_ns = from_compact(row["TIMESTAMP_END"], station.site.utc_offset_h)
            if tower.start_ns + PERIOD_NS <= row_end_ns <= end_ns:
                true = tower.truth(row_end_ns).realised
                for name, found in pairs.items():
                    if (value := float(row.get(name) or _MISSING)) != _MISSING:
                        found.append((value, true[name]))
    return {name: _summarise(*np.transpose(found)) for name, found in pairs.items() if found}


def _summarise(computed: NDArray[np.float64], true: NDArray[np.float64]) -> Flux:
    bias = 100 * np.sum((computed - true) * np.sign(true)) / np.sum(np.abs(true))
    worst = np.abs(computed - true).max()
    return Flux(len(true), float(computed.mean()), float(true.mean()), float(bias), float(worst))
