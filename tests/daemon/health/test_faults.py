"""Each fault of the simulator fires its own alert and no other, on the page and in Prometheus."""

import sys
import time

import msgspec
import pytest

from tests.support import free_port, wait_for, write_station
from tests.support.running import listen
from tests.support.simulator import SONIC, START_NS, tower_of
from tests.support.valves import Rig
from tests.support.watching import S, Watched, watch
from towerd.core.status import KeeperStatus
from towerd.daemon.control import NotRunning, ask
from towerd.daemon.timing.host import HostClock, HostTime
from towerd.hil_sim.daemon_trial import DaemonTrial
from towerd.hil_sim.faults import KINDS, Fault
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower
from towerd.processing import nrt

LATE_NS = START_NS + 20 * 60 * S  # ten minutes before a half-hour is sealed


def analyser(driver, keys=""):
    return f'[instruments.x]\ndriver = "{driver}"\nport = "ports/x"\n{keys}\n'


QCL = analyser("aerodyne", 'species = ["ch4_dry", "n2o_dry", "h2o"]')
LGR = analyser("lgr", 'date_order = "mdy"')
METERED = analyser("picarro", 'inlet = { flow_lpm = 15, flow_meter = "meter" }')
METERED += '[instruments.meter]\ndriver = "tsi-flow"\nport = "ports/meter"\n'

# By fault: its alert, the tower, the minutes that it is watched, and the fault's own keys.
IN_THE_BYTES = {
    "unplug": ("InstrumentUnplugged", SONIC, 3, {"for_s": 600}),
    "garbage": ("InstrumentGarbled", SONIC, 8, {}),
    "cut_records": ("InstrumentGarbled", SONIC, 8, {}),
    "lost_records": ("RecordsLost", SONIC, 12, {"value": 0.01}),
    "column_order": ("InstrumentMisread", QCL, 4, {}),
    "diagnostic": ("InstrumentDiagnostic", SONIC, 7, {}),
    "stall": ("InstrumentStalled", SONIC, 12, {}),
    "batching": ("ArrivalsBatched", SONIC, 12, {}),
    "restart": ("InstrumentClockBroke", SONIC, 12, {}),
    "clock_step": ("InstrumentClockBroke", QCL, 12, {}),
    "drift": ("InstrumentClockDrifts", SONIC, 12, {"value": 400}),
    "host_clock_step": ("HostClockStepped", SONIC, 3, {}),
    "leap_second": ("HostClockStepped", SONIC, 3, {}),
    "wrong_boot_date": ("HostClockStepped", SONIC, 5, {}),
    "ring_down": ("RingDownLow", LGR, 8, {}),
    "low_signal": ("SignalLow", analyser("li7700", "rate_hz = 10"), 18, {}),
    "cavity_pressure": ("CavityPressureOff", LGR, 8, {}),
    "inlet_flow": ("InletFlowOff", METERED, 8, {}),
    "inlet_pressure": ("InletPressureOff", METERED, 8, {}),
    "enclosure_temperature": ("EnclosureTemperatureUnsteady", LGR, 8, {}),
}
IN_A_TEST = {
    "empty_cylinder": "ReferenceNoStep",
    "stuck_closed": "ReferenceNoStep",
    "stuck_open": "ReferenceNoReturn",
    "incomplete_overflow": "ReferenceIncompleteOverflow",
    "pressure_disturbance": "ReferencePressureDisturbance",
    "noise": "ReferenceNoisy",
    "lag_drift": "ReferenceLagDrift",
    "response_drift": "ReferenceResponseDrift",
}
IN_THE_TIME_SERVER = {
    "ntp_offset": "HostClockWrong",
    "ntp_silence": "HostClockUnsynchronised",
    "ntp_zeros": "HostClockUnsynchronised",
    "ntp_unsynchronised": "HostClockUnsynchronised",
}
IN_THE_DAEMON = {
    "kill": "ProcessRestarted",
    "full_disk": "JournalNotWritten",
    "copy_outage": "CopyFailing",
}
SEEN_FROM_AFAR = {"power_cut"}  # see test_running.py


def each(faults, *quick):
    return [f if f in quick else pytest.param(f, marks=pytest.mark.long) for f in faults]


def test_no_fault_of_the_simulator_is_left_out():
    shown = {*IN_THE_BYTES, *IN_A_TEST, *IN_THE_TIME_SERVER, *IN_THE_DAEMON, *SEEN_FROM_AFAR}
    assert shown == set(KINDS)


@pytest.mark.parametrize("kind", each(IN_THE_BYTES, "unplug", "column_order"))
def test_a_fault_in_the_bytes(tmp_path, kind):
    alert, text, minutes, keys = IN_THE_BYTES[kind]
    start_ns = LATE_NS if minutes == 12 else START_NS
    tower = tower_of(text, {"kind": kind, "at_s": 60, **keys}, folder=tmp_path, start_ns=start_ns)
    watch(tower, minutes).assert_fired([alert])


@pytest.mark.long
def test_an_instrument_that_falls_silent(tmp_path):
    tower = tower_of(SONIC, {"kind": "lost_records", "value": 1, "at_s": 30}, folder=tmp_path)
    watch(tower, 3).assert_fired(["InstrumentSilent"])


@pytest.mark.parametrize("kind", each(IN_A_TEST, "empty_cylinder"))
def test_a_fault_that_reference_gas_shows(tmp_path, kind):
    rig = Rig(tmp_path)
    watched = Watched(rig.station, rig.true_ns)

    def look():
        at_s = (rig.true_ns - watched.start_ns) / S
        for later_s in (0, 30):
            watched.look(at_s + later_s, valves=rig.controller.status())

    rig.pulse()
    look()
    assert (watched.value("reference_passed", instrument="qcl"), watched.fired) == (1, set())
    rig.inject(kind)
    rig.pulse()
    look()
    watched.assert_fired([IN_A_TEST[kind]])


@pytest.mark.parametrize("kind", each(IN_THE_TIME_SERVER, "ntp_offset"))
def test_a_fault_of_the_time_server(tmp_path, kind, monkeypatch):
    station = write_station(tmp_path, SONIC + f'[time]\nntp_servers = ["127.0.0.1:{free_port()}"]')
    with monkeypatch.context() as patch, LiveTower(Tower(station, time.time_ns())) as live:
        # Whatever keeps this machine's own clock must not vouch for it.
        patch.setattr("towerd.daemon.timing.host._ask_chrony", lambda _: None)
        patch.setattr("towerd.daemon.timing.host._ask_kernel", lambda: HostTime(wall_ns=0))
        live.inject(Fault(kind=kind))
        clock = msgspec.to_builtins(HostClock(station.time.ntp_servers).measure())
    keeper = KeeperStatus(disk_free_bytes=10**11, disk_total_bytes=10**12, host_clock=clock)
    watched = Watched(station, START_NS)
    for at_s in range(0, 1000, 15):
        watched.look(at_s, keeper=keeper)
    watched.assert_fired([IN_THE_TIME_SERVER[kind]])


@pytest.mark.long
@pytest.mark.parametrize("kind", IN_THE_DAEMON)
def test_a_fault_that_strikes_the_real_daemon(tmp_path, kind):
    """In real time, so an alert that waits for an hour is only seen to begin."""
    text = f'{SONIC}{listen()}[data]\ncopy_to = "{tmp_path}/second"\n'
    station = write_station(tmp_path, text)
    tower = Tower(station, time.time_ns())

    def asked(part):
        try:
            return ask(station.layout, part, "status", timeout_s=1)
        except NotRunning:
            return {"state": None, "problems": [], "processes": {}}

    def pid_of(role):
        return asked("supervisor")["processes"].get(role, {}).get("pid")

    command = [sys.executable, "-m", "towerd.cli", "run", str(station.path)]
    with LiveTower(tower) as live, DaemonTrial(tower, command, pid_of) as trial:

        def alerts():
            trial.tick(time.time())
            return {problem["alert"] for problem in asked("health")["problems"]}

        wait_for(lambda: asked("health")["state"] == "well")
        assert IN_THE_DAEMON[kind] not in alerts()
        live.inject(Fault(kind=kind, for_s=600 if kind != "kill" else 1))
        if kind == "copy_outage":  # this writes the open period, so there is a file to copy
            trial.tick(time.time())
            ask(station.layout, "supervisor", "restart", name="synchronizer")
        wait_for(lambda: IN_THE_DAEMON[kind] in alerts(), 200)


def test_a_healthy_instrument_fires_nothing(tmp_path):
    watched = watch(tower_of(SONIC, folder=tmp_path, start_ns=LATE_NS), 12)
    assert watched.value("period_capture_ratio", instrument="sonic") == pytest.approx(1 / 3, 0.01)
    watched.assert_fired([])


def with_fluxes(tower, minutes):
    return watch(tower, minutes, lambda now_ns: nrt.update(tower.station, now_ns))


@pytest.mark.long
def test_a_healthy_tower_with_every_kind_of_instrument_fires_nothing(tmp_path):
    text = SONIC + METERED.replace("instruments.x", "instruments.picarro")
    others = {"qcl": QCL, "lgr": LGR, "irga": analyser("li7200"), "open": analyser("li7700")}
    for name, section in others.items():
        text += section.replace(".x]", f".{name}]").replace("ports/x", f"ports/{name}")
    watched = with_fluxes(tower_of(text, folder=tmp_path, start_ns=LATE_NS), 140)
    assert watched.value("day_capture_ratio", instrument="qcl") > 0.99
    assert watched.value("noise_ratio", gas="n2o") == pytest.approx(0.2e-9, rel=0.25)
    watched.assert_fired([])


@pytest.mark.long
def test_noise_also_shows_without_reference_gas(tmp_path):
    tower = tower_of(SONIC + QCL, {"kind": "noise"}, folder=tmp_path)
    with_fluxes(tower, 75).assert_fired(["NoiseHigh"])


@pytest.mark.long
def test_half_hours_without_a_sonic_do_not_wait_for_fluxes(tmp_path):
    fault = {"kind": "unplug", "target": "sonic", "for_s": 9999}
    watched = with_fluxes(tower_of(SONIC + QCL, fault, folder=tmp_path, start_ns=LATE_NS), 45)
    assert watched.value("processing_backlog_files") == 0
    watched.assert_fired(["InstrumentUnplugged"])
