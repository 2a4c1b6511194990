"""A trial without waiting: the daemon's journals, sealing, valves and worker in one process."""

import functools
import logging
import signal
import threading
from array import array
from collections.abc import Iterator

from towerd.cli.trials.virtual_valves import VirtualValves
from towerd.core.layout import raw_file_end
from towerd.core.periods import SECOND_NS, iso
from towerd.daemon.archive.archivist import GRACE_NS
from towerd.daemon.recent import read_recent
from towerd.daemon.virtual import record
from towerd.hil_sim.host import Host
from towerd.hil_sim.instruments import emulated
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.trial import Outcome
from towerd.hil_sim.virtual import Delivery, deliveries
from towerd.processing import nrt, reference

log = logging.getLogger(__name__)


def run_in_virtual_time(tower: Tower, duration_s: float) -> Outcome:
    """Ctrl-C ends it early, in good order."""
    trial = _Trial(tower, tower.start_ns + round(duration_s * SECOND_NS))
    print(f"Simulating from {iso(tower.start_ns)} to {iso(trial.end_ns)}", flush=True)
    usual = signal.signal(signal.SIGINT, lambda *_: trial.stopping.set())
    try:
        for path in record(tower.station, {name: trial.arrivals(name) for name in trial.sent}):
            trial.work((raw_file_end(path) or 0) + GRACE_NS)
            print(path, flush=True)
    finally:
        signal.signal(signal.SIGINT, usual)
    return Outcome(trial.sent, trial.end_ns)


class _Trial:
    def __init__(self, tower: Tower, end_ns: int) -> None:
        self._tower, self.end_ns = tower, end_ns
        self._valves = VirtualValves(tower, end_ns)
        self.sent = {name: array("q") for name in emulated(tower)}
        self.stopping = threading.Event()

    def arrivals(self, name: str) -> Iterator[Delivery]:
        tower, sent, prepare = self._tower, self.sent[name], self._valves.run_until
        for delivery in deliveries(tower, name, tower.start_ns, self.end_ns, prepare=prepare):
            if self.stopping.is_set():
                self.end_ns = min(self.end_ns, delivery.arrival_ns)
                return
            sent.extend(delivery.records)
            yield delivery

    def work(self, now_ns: int) -> None:
        station = self._tower.station
        now_ns = min(now_ns, Host(self._tower.faults).stamp(self.end_ns).wall_ns)
        try:
            # The valves run ahead of the instruments, and a test needs its records.
            if self._valves.last_test_ended_ns <= now_ns:
                reference.update(station, now_ns, functools.partial(read_recent, station))
            nrt.update(station, now_ns)
        except Exception:  # as in the daemon, recording goes on
            log.exception("The worker failed at %s", iso(now_ns))
