"""Every record that was sent, sought in the raw files."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.layout import raw_file_end
from towerd.core.periods import PERIOD_NS
from towerd.core.rawfile import open_raw
from towerd.hil_sim.host import Host
from towerd.hil_sim.tower import Tower

Times = NDArray[np.int64]

# A record can be spoilt on its way during these, or lost within a few seconds of them.
_COSTLY = ("garbage", "cut_records", "restart", "unplug", "diagnostic", "power_cut")
_AROUND_S = 2.0


class Account(NamedTuple):
    """The records of one instrument."""

    sent: int
    missing: int
    lost_to_faults: int
    pending: int  # later than the last raw file of a daemon that is still running
    extra: int  # stored twice, or never sent
    offset_ms: float  # the median of stored minus true time
    error_p99_ms: float  # apart from that


def account_for(
    tower: Tower, sent: Mapping[str, Sequence[int]], end_ns: int, stopped: bool
) -> dict[str, Account]:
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
                    stream = file["instruments"][name]
                    stored, moved = stream["time"][()], int(stream.attrs.get("moved", 0))
                    if not stopped and len(stored) and stored[0] < tower.start_ns:
                        stored, moved = stored[stored >= tower.start_ns], 0
                    matching.add(stored, errors_ns, moved)
        accounts[name] = matching.account(_at_faults(tower, name, matching.sent), filed_ns)
    return accounts


class _Matching:
    """Pairs stored records with those sent, each with the nearest in time."""

    def __init__(self, sent: Times, rate_hz: float) -> None:
        self.sent = sent
        self._reach_ns = 0.6e9 / rate_hz
        self._found = np.zeros(len(sent), bool)
        self._errors_ms: list[NDArray[np.float32]] = [np.zeros(0, np.float32)]
        self._extra = 0

    def add(self, stored: Times, host_errors_ns: list[int], moved: int) -> None:
        """A file has one of the host clock's errors: that which pairs most, with fewest holes.

        Slow records pair as well under two errors that differ little, so the nearer one wins.
        """
        pairings = (self._pair_all(stored - error_ns, moved) for error_ns in host_errors_ns)
        places, errors_ns = max(
            pairings, key=lambda pair: (len(pair[0]), -pair[0][:1].sum(), -np.abs(pair[1]).sum())
        )
        self._found[places] = True
        self._errors_ms.append((errors_ns / 1e6).astype(np.float32))
        self._extra += len(stored) - len(places)

    def _pair_all(self, stored: Times, moved: int) -> tuple[Times, Times]:
        """The file says that its first `moved` times are off, so those go by their order."""
        places, errors_ns = self._pair(stored[moved:])
        if not (moved and len(places)):
            return places, errors_ns
        before = np.arange(max(places[0] - moved, 0), places[0])
        late_ns = stored[moved - len(before) : moved] - self.sent[before]
        new = ~self._found[before]
        return np.append(before[new], places), np.append(late_ns[new], errors_ns)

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
