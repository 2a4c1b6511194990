"""The monitor on a simulated tower in virtual time: real bytes, decoders, clock fits and files."""

import heapq
from collections import defaultdict

import msgspec

from tests.support.prometheus import MONITORING, run_rule_tests, selector
from towerd.core.frames import Kind
from towerd.core.status import (
    KeeperStatus,
    LinkStatus,
    ProcessStatus,
    SupervisorStatus,
    SynchronizerStatus,
)
from towerd.daemon.archive.archivist import Archivist
from towerd.daemon.health.monitor import Monitor
from towerd.daemon.roles import roles
from towerd.drivers.recorder import Recorder
from towerd.drivers.watch import Watch
from towerd.hil_sim.host import Host
from towerd.hil_sim.virtual import deliveries

S = 10**9
GOOD_CLOCK = {
    "source": "ntp",
    "synchronised": True,
    "offset_s": 0.001,
    "error_s": 0.01,
    "problems": {},
}


class Watched:
    """A monitor that is told, unless a test says otherwise, that the processes and host are well.

    It keeps the alerts that fired, and a scrape of every half minute.
    """

    def __init__(self, station, start_ns):
        self.station, self.start_ns = station, start_ns
        self.monitor = Monitor(station, 0.0, start_ns)
        self.fired, self._scrapes = set(), []

    def look(self, at_s, wall_ns=None, **posts):
        processes = {role: ProcessStatus(pid=1) for role in roles(self.station)}
        usual = {
            "supervisor": SupervisorStatus(started_ns=self.start_ns, processes=processes),
            "keeper": KeeperStatus(
                disk_free_bytes=10**11, disk_total_bytes=10**12, host_clock=GOOD_CLOCK
            ),
            "synchronizer": SynchronizerStatus(instruments={}),
        }
        for topic, content in (usual | posts).items():
            if content is not None:
                self.monitor.hear(at_s, topic, msgspec.msgpack.encode(content))
        self.monitor.look(at_s, wall_ns or self.start_ns + round(at_s * S))
        self.fired |= {problem.alert for problem in self.monitor.problems if problem.firing}
        while at_s >= 30 * len(self._scrapes):
            samples = (s for family in self.monitor.sheet.collect() for s in family.samples)
            self._scrapes.append({selector(s.name, s.labels): s.value for s in samples})

    def value(self, name, **labels):
        return self.monitor.sheet.readings[f"towerd_{name}"].get(frozenset(labels.items()))

    def assert_fired(self, alerts):
        """These and no others: on the page, and by Prometheus's own engine from the scrapes."""
        assert self.fired == set(alerts)
        values = defaultdict(list)
        rules = (MONITORING / "alerts.yml").read_text()
        for series in (s for s in set().union(*self._scrapes) if s.partition("{")[0] in rules):
            values[series] = [str(scrape.get(series, "stale")) for scrape in self._scrapes]
        check = {
            "expr": 'group by (alertname) (max_over_time(ALERTS{alertstate="firing"}[1d]))',
            "eval_time": f"{30 * (len(self._scrapes) - 1)}s",
            "exp_samples": [{"labels": selector("", {"alertname": a}), "value": 1} for a in alerts],
        }
        inputs = [{"series": series, "values": " ".join(each)} for series, each in values.items()]
        test = {"input_series": inputs, "promql_expr_test": [check]}
        run_rule_tests(self.station.path.parent, [test])


class _Link:
    """What a driver's process does with its bytes."""

    def __init__(self, station, name):
        self.recorder = Recorder(station, name)
        self.watch = Watch(name, self.recorder.driver, station.instruments[name])
        self.link = LinkStatus()

    def take(self, delivery):
        if delivery.kind in (Kind.OPENED, Kind.CLOSED):
            self.link.connected = delivery.kind is Kind.OPENED
        self.link.received_bytes += len(delivery.data) * (delivery.kind is Kind.DATA)
        frames = self.recorder.append(delivery.kind, delivery.stamp, delivery.data)
        records = [record for frame in frames for record in self.recorder.reader.read(frame)]
        self.watch.note(delivery.arrival_ns / S, delivery.stamp.wall_ns, records)
        return frames

    def status(self, true_ns):
        return self.watch.status(true_ns / S, self.recorder.reader.decoder, self.link)


def watch(tower, minutes, on_sealed=lambda now_ns: None):
    """Record a tower from its start, with a look at its health every three seconds."""
    station, start_ns = tower.station, tower.start_ns
    end_ns = start_ns + round(minutes * 60 * S)
    watched, host = Watched(station, start_ns), Host(tower.faults, None)
    archivist, links = (
        Archivist(station),
        {name: _Link(station, name) for name in station.instruments},
    )

    def arrivals(name):
        return ((d.arrival_ns, name, d) for d in deliveries(tower, name, start_ns, end_ns))

    looks = ((true_ns, "", None) for true_ns in range(start_ns + S, end_ns, 3 * S))
    for true_ns, name, delivery in heapq.merge(looks, *map(arrivals, links)):
        if delivery:
            for frame in links[name].take(delivery):
                archivist.feed(name, frame)
            continue
        now = host.stamp(true_ns)
        while archivist.is_due(now):
            archivist.seal_next(now)
            on_sealed(now.wall_ns)
        statuses = {name: link.status(true_ns) for name, link in links.items()}
        said = SynchronizerStatus(instruments=statuses, clock_steps=archivist.offsets.steps)
        watched.look((true_ns - start_ns) / S, now.wall_ns, synchronizer=said)
    for link in links.values():
        link.recorder.journal.close()
    return watched
