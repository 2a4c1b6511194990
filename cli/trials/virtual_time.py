"""A trial without waiting: the daemon's journals, sealing, valves and worker in one process."""

import functools

from towerd.cli.trials.virtual_valves import VirtualValves
from towerd.core.layout import raw_file_end
from towerd.core.periods import SECOND_NS, iso
from towerd.daemon.archive.archivist import GRACE_NS
from towerd.daemon.recent import read_recent
from towerd.daemon.virtual import record
from towerd.hil_sim import trial
from towerd.hil_sim.host import Host
from towerd.hil_sim.tower import Tower
from towerd.processing import nrt, reference


def run_in_virtual_time(tower: Tower, duration_s: float) -> trial.Outcome:
    station, end_ns = tower.station, tower.start_ns + round(duration_s * SECOND_NS)
    print(f"Simulating from {iso(tower.start_ns)} to {iso(end_ns)}", flush=True)
    valves = VirtualValves(tower, end_ns)

    def work(now_ns: int) -> None:
        # The valves run ahead of the instruments, and a test needs its records.
        if valves.last_test_ended_ns <= now_ns:
            reference.update(station, now_ns, functools.partial(read_recent, station))
        nrt.update(station, now_ns)

    last_ns = Host(tower.faults).stamp(end_ns).wall_ns
    arrivals, sent = trial.logged_deliveries(tower, end_ns, valves.run_until)
    for path in record(station, arrivals):
        work(min((raw_file_end(path) or 0) + GRACE_NS, last_ns))
        print(path, flush=True)
    work(last_ns)
    return trial.Outcome(sent, end_ns)
