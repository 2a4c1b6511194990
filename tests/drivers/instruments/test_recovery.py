"""Every driver and link, in real time against the emulators, is unplugged and then restarted."""

import threading
import time

import pytest

from tests.support import free_port, wait_for
from tests.support.simulator import tower_of
from towerd.drivers.runner import Runner
from towerd.hil_sim.faults import Fault
from towerd.hil_sim.live import LiveTower

SPECIES = 'species = ["ch4_dry", "n2o_dry", "h2o"]'
# Two requests whose replies look alike.
REGISTERS = """
registers.t_air = { address = 0, scale = 0.01, unit = "degC" }
registers.rh = { address = 9, scale = 0.01, unit = "%" }
"""
# name: driver, port, further keys, a variable that it must give
LINKS = {
    "hs": ("gill-hs", "serial", "height_m = 2.5", "w"),
    "hs_set_up": ("gill-hs", "tcp", "height_m = 2.5\nconfigure = true", "w"),
    "windmaster": ("gill-windmaster", "serial", "height_m = 2.5", "w"),
    "li7200": ("li7200", "serial", "rate_hz = 5", "co2_dry"),
    "li7200_set_up": ("li7200", "tcp", "rate_hz = 5\nconfigure = true", "co2_dry"),
    "li7200_files": ("li7200", "*.data", "rate_hz = 2", "co2_dry"),
    "li7700": ("li7700", "tcp", "rate_hz = 5", "ch4"),
    "aerodyne": ("aerodyne", "serial", f"rate_hz = 5\n{SPECIES}", "n2o_dry"),
    "aerodyne_files": ("aerodyne", "*.str", f"rate_hz = 2\n{SPECIES}", "n2o_dry"),
    "lgr": ("lgr", "serial", "rate_hz = 5", "ch4_dry"),
    "lgr_tcp": ("lgr", "tcp", "rate_hz = 2", "ch4_dry"),
    "lgr_files": ("lgr", "*.txt", "rate_hz = 2", "ch4_dry"),
    "picarro": ("picarro", "serial", "rate_hz = 5", "ch4_dry"),
    "picarro_polled": ("picarro", "tcp", 'rate_hz = 5\ninterface = "command"', "ch4_dry"),
    "picarro_files": ("picarro", "*.dat", "rate_hz = 3", "ch4_dry"),
    "tsi": ("tsi-flow", "serial", "", "flow"),
    "toa5": ("toa5", "*.dat", 'rate_hz = 1\nvariables = { t_air = "AirTC_Avg" }', "t_air"),
    "modbus_rtu": ("modbus", "serial", REGISTERS, "t_air"),
    "modbus_tcp": ("modbus", "tcp", REGISTERS, "t_air"),
}


def section(name):
    driver, port, keys, _ = LINKS[name]
    ports = {"serial": f"ports/{name}", "tcp": f"tcp://127.0.0.1:{free_port()}"}
    port = ports.get(port, f"{name}/{port}")
    return f'[instruments.{name}]\ndriver = "{driver}"\nport = "{port}"\n{keys}\n'


class Recording(threading.Thread):
    def __init__(self, station, name):
        super().__init__()
        self.runner, self.variable = Runner(station, name), LINKS[name][3]
        self.arrivals_s, self.stopping = [], False

    def run(self):
        while not self.stopping:
            self.runner.step(0.1)
            live = self.runner.take_live()
            self.arrivals_s += [time.time() for values in live.values if self.variable in values]
        self.status = self.runner.status()
        self.runner.close()

    def back_after_s(self, since_s):
        return wait_for(lambda: [at - since_s for at in self.arrivals_s if at > since_s], 130)[0]


def recover(folder, outage_s):
    """By link, the seconds from the device's return to its next record, after each fault."""
    tower = tower_of("".join(map(section, LINKS)), folder=folder, start_ns=time.time_ns())
    delays_s = {}
    with LiveTower(tower) as live:
        recordings = {name: Recording(tower.station, name) for name in LINKS}
        for recording in recordings.values():
            recording.start()
        try:
            wait_for(lambda: all(recording.arrivals_s for recording in recordings.values()))
            for kind in ("unplug", "restart"):
                live.inject(Fault(kind=kind, for_s=outage_s))
                return_s = time.time() + outage_s
                for name, recording in recordings.items():
                    delays_s[name, kind] = recording.back_after_s(return_s)
        finally:
            for recording in recordings.values():
                recording.stopping = True
            for recording in recordings.values():
                recording.join()
    return delays_s, {name: recording.status for name, recording in recordings.items()}


def test_each_link_records_again(tmp_path):
    _, statuses = recover(tmp_path, outage_s=2.5)
    for name, status in statuses.items():
        assert status.link.connected, name
        assert "decoder_failure" not in status.errors, name
        assert not status.faults, name
        assert status.link.connections >= 2 or "*" in LINKS[name][1], name


@pytest.mark.long
@pytest.mark.parametrize("outage_s", [3, 11.3, 65])
def test_each_link_records_again_within_5_s(tmp_path, outage_s):
    delays_s, statuses = recover(tmp_path, outage_s)
    print(*(f"{name} {kind} {s:.2f}" for (name, kind), s in delays_s.items()), sep="\n")
    assert {link: s for link, s in delays_s.items() if s >= 5} == {}
    assert {name: status.faults for name, status in statuses.items() if status.faults} == {}
