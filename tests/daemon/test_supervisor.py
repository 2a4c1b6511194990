"""The real processes: starting, reloading, and what is in the way."""

import os
import signal
import socket

import pytest

from tests.support import run_towerd, wait_for, write_station
from tests.support.numbered import NumberedPort, all_stored, analyser
from tests.support.running import Daemon, listen
from towerd.core.errors import InputError
from towerd.daemon import in_force, preflight
from towerd.daemon.locks import exclusive


def test_a_day_in_the_life_of_the_daemon(tmp_path):
    health = listen()
    here, absent = analyser(port="here", rate_hz=20), analyser("absent", "absent", 20)
    station = write_station(tmp_path, health + here + absent)
    with NumberedPort(tmp_path / "here") as port, Daemon(station) as daemon:
        wait_for(lambda: (daemon.instrument("qcl")["link"] or {}).get("connected"))
        port.start()
        daemon.wait_for_records("qcl", 10)

        # An absent device is named and retried while the other records.
        link = wait_for(lambda: daemon.instrument("absent")["link"])
        assert str(tmp_path / "absent") in link["faults"]["port"]
        with NumberedPort(tmp_path / "absent") as late:
            late.start()
            daemon.wait_for_records("absent")

        second = run_towerd("run", station.path)
        assert second.returncode == 2
        assert f"in use by another towerd (process {daemon.process.pid})" in second.stderr

        # A bad file leaves the old one running.
        pids = {role: daemon.pid(role) for role in ("driver:qcl", "driver:absent", "keeper")}
        station.path.write_text(station.text.replace("baud", "bauds"))
        daemon.process.send_signal(signal.SIGHUP)
        fault = wait_for(lambda: daemon.ask("supervisor")["faults"].get("station_file"))
        assert "instruments.qcl.bauds is not a known key" in fault
        assert in_force.load_in_force(station.path).text == station.text

        # A good one restarts only what changed.
        write_station(tmp_path, health + here + "height_m = 3\n" + absent.replace("115200", "9600"))
        changed = daemon.ask("supervisor", "reload")
        assert changed == ["driver:absent", "synchronizer", "health"]
        wait_for(lambda: daemon.pid("driver:absent") not in (None, pids["driver:absent"]))
        assert [daemon.pid(role) == pid for role, pid in pids.items()] == [True, False, True]
        assert daemon.ask("supervisor")["faults"] == {}

        os.kill(pids["keeper"], signal.SIGKILL)
        wait_for(lambda: daemon.pid("keeper") not in (None, pids["keeper"]))
        assert daemon.ask("supervisor")["processes"]["keeper"]["restarts"] == 1

        port.pause()
        wait_for(lambda: daemon.instrument("qcl")["records"] == port.next)
        assert daemon.stop() == 0
        assert daemon.children() == []
    assert all_stored(station) == list(range(port.next))
    assert "Traceback" not in daemon.log()


def test_a_health_port_in_use_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        health = f'[health]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"\n'
        result = run_towerd("run", write_station(tmp_path, health + analyser()).path)
    assert result.returncode == 2
    assert "health.listen" in result.stderr
    assert "Address already in use" in result.stderr


def test_a_station_with_nothing_to_record_is_refused(tmp_path):
    result = run_towerd("run", write_station(tmp_path).path)
    assert result.returncode == 2
    assert "nothing to record" in result.stderr


def test_after_a_kill_it_records_though_the_health_port_is_not_yet_free(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        health = f'[health]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"\n'
        station = write_station(tmp_path, health + analyser())
        in_force.keep(station)
        preflight.check(station)
        in_force.retire(station)
        with pytest.raises(InputError, match="Address already in use"):
            preflight.check(station)


def test_a_power_cut_after_a_bad_edit_does_not_end_the_recording(tmp_path):
    station = write_station(tmp_path, listen() + analyser(port="port", rate_hz=20))
    station.layout.run.parent.mkdir()
    in_force.keep(station)  # as a daemon that was cut off leaves it
    station.path.write_text(station.text.replace("baud", "bauds"))
    with NumberedPort(tmp_path / "port") as port, Daemon(station) as daemon:
        port.start()
        daemon.wait_for_records("qcl")
        assert "bauds is not a known key" in daemon.ask("supervisor")["faults"]["station_file"]
        assert daemon.stop() == 0
    assert all_stored(station)
    assert run_towerd("run", station.path).returncode == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("baud", "bauds", "bauds is not a known key"), (analyser(port="port"), "", "nothing to rec")],
    ids=["mistyped", "emptied"],
)
def test_a_reboot_after_a_bad_edit_does_not_end_the_service(tmp_path, old, new, cause):
    station = write_station(tmp_path, listen() + analyser(port="port"))
    station.layout.root.mkdir()
    in_force.keep(station)
    in_force.retire(station)
    station.path.write_text(station.text.replace(old, new))
    assert run_towerd("run", station.path).returncode == 2  # by hand, someone reads the error
    service = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "systemd")}
    with NumberedPort(tmp_path / "port") as port, Daemon(station, env=service) as daemon:
        port.start()
        daemon.wait_for_records("qcl")
        assert cause in daemon.ask("supervisor")["faults"]["station_file"]
        assert daemon.stop() == 0
    assert all_stored(station)


def test_only_owner_and_group_can_reach_the_control_sockets(tmp_path):
    layout, umask = write_station(tmp_path).layout, os.umask(0)
    try:
        with exclusive(layout, "daemon"):
            assert layout.run.stat().st_mode & 0o007 == 0
    finally:
        os.umask(umask)


def test_a_stop_starts_a_synchronizer_that_waits_after_failures(tmp_path):
    station = write_station(tmp_path, listen() + analyser(port="port", rate_hz=20))
    with NumberedPort(tmp_path / "port") as port, Daemon(station) as daemon:
        port.start()
        daemon.wait_for_records("qcl")
        pid = None
        for _ in range(3):
            pid = wait_for(lambda old=pid: (new := daemon.pid("synchronizer")) != old and new)
            os.kill(pid, signal.SIGRTMIN + 1)  # a signal without a name
        wait_for(lambda: daemon.pid("synchronizer") != pid)
        assert daemon.stop() == 0
    assert all_stored(station)
