"""The demo's recent past: the emulators' bytes through the real decoders, in virtual time."""

import contextlib
import shutil
import sys
from pathlib import Path

import msgspec

from towerd.core import summaries
from towerd.core.frames import stamp_now
from towerd.core.layout import raw_file_end
from towerd.core.periods import PERIOD_NS, period_end
from towerd.core.station import Station, load_station
from towerd.daemon import virtual
from towerd.daemon.archive.seals import Seals, checksum_file
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries

PERIODS = 3


def history_start(now_ns: int) -> int:
    return period_end(now_ns) - (PERIODS + 1) * PERIOD_NS


def fill_in(station: Station, start_ns: int, end_ns: int) -> None:
    """Give the running daemon the raw files that it would have had it started at `start_ns`."""
    layout = station.layout
    # The daemon's own journals have begun, so the past is recorded apart and then moved in.
    apart = msgspec.structs.replace(station.data, dir=layout.root / "history")
    past = msgspec.structs.replace(station, data=apart)
    shutil.rmtree(past.layout.root, ignore_errors=True)
    tower, host = Tower(station, history_start(end_ns)), stamp_now()
    sources = {n: deliveries(tower, n, start_ns, end_ns, host) for n in station.instruments}
    try:
        for path in virtual.record(past, sources):
            target = layout.raw / path.relative_to(past.layout.raw)
            with Seals(layout).writing():
                if not target.exists() and (raw_file_end(path) or 0) > start_ns:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(checksum_file(path), checksum_file(target))
                    path.rename(target)
                    for period_ns, summary in summaries.read(past.layout, start_ns).items():
                        summaries.keep(layout, period_ns, summary)
                    layout.news.touch()
    finally:
        shutil.rmtree(past.layout.root, ignore_errors=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        fill_in(load_station(Path(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]))
