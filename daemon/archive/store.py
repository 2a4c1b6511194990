"""Puts a period's records into the archive, overwriting none that are there."""

import contextlib
import itertools
import logging
from pathlib import Path

from towerd.core import summaries
from towerd.core.errors import InputError
from towerd.core.periods import PERIOD_NS
from towerd.core.rawfile import RawPeriod, encode_raw, read_raw
from towerd.core.station import Station
from towerd.daemon.archive.assemble import Share, assemble
from towerd.daemon.archive.seals import Cursor, Seals
from towerd.daemon.archive.summary import summarise
from towerd.daemon.clock_log import quality

log = logging.getLogger(__name__)


class Store:
    def __init__(self, station: Station) -> None:
        self._station, self._layout = station, station.layout
        self._seals = Seals(self._layout)

    def cursors(self) -> dict[str, Cursor]:
        """Where sealing stopped, once what a kill left half done is finished."""
        with contextlib.suppress(OSError):  # a full disk: the next commit tries again
            self.finish()
        latest = self._seals.latest()
        return dict(latest.cursors) if latest else {}

    def commit(
        self,
        end_ns: int,
        shares: dict[str, Share],
        *,
        complete: bool,
        offsets_ns: dict[int, int],
        cursors: dict[str, Cursor],
    ) -> Path:
        with self._seals.writing():
            path, earlier = self._place(end_ns, shares)
            span_ns = (end_ns - PERIOD_NS, end_ns)
            period = assemble(self._station, span_ns, shares, offsets_ns, earlier)
            period.info["seal"]["complete"] = complete
            host_clock = quality(self._layout, span_ns, offsets_ns)
            if host_clock["measurements"] or not earlier:
                period.info["host_clock"] = host_clock
            self._seals.commit(
                path,
                encode_raw(period),
                end_ns=end_ns,
                spans={name: share.span() for name, share in shares.items()},
                offsets_ns=offsets_ns,
                cursors=cursors,
                host_clock=period.info["host_clock"],
            )
        summaries.keep(self._layout, end_ns, summarise(period))
        return path

    def finish(self) -> None:
        with self._seals.writing():
            pass

    def _place(self, end_ns: int, shares: dict[str, Share]) -> tuple[Path, RawPeriod | None]:
        """The period's last part with its content, if the records continue it; else a new part."""
        paths = (self._layout.raw_file(end_ns, part) for part in itertools.count(1))
        # A file that was moved away keeps its name, or its second copy would be overwritten.
        taken = list(itertools.takewhile(lambda p: p.exists() or self._seals.paths(p), paths))
        if taken:
            try:
                earlier = read_raw(taken[-1])
                if _continues(earlier, shares):
                    return taken[-1], earlier
                log.warning("The clock has been through %s before: adding a part", taken[-1].name)
            except InputError as error:
                log.warning("%s Adding a part beside it.", error)
        return self._layout.raw_file(end_ns, len(taken) + 1), None


def _continues(earlier: RawPeriod, shares: dict[str, Share]) -> bool:
    for name, share in shares.items():
        stream = earlier.instruments.get(name)
        if stream is not None and len(stream.columns["time"]):
            same_driver = stream.info["driver"] == share.timed.collector.settings.driver
            if not same_driver or stream.columns["time"][-1] >= share.timed.time_ns[share.start]:
                return False
    return True
