"""One real daemon on a simulated tower, as Prometheus, systemd, a terminal and a script see it."""

import contextlib
import json
import os
import re
import signal
import socket
import time

import pexpect
import psutil
import pytest

from tests.support import TOWERD, run_towerd, wait_for, write_station
from tests.support.prometheus import Prometheus, dashboard_queries, fetch, promtool
from tests.support.running import Daemon, listen
from tests.support.simulator import SONIC
from tests.support.valves import BY_HAND, QCL
from towerd.cli.main import main
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower


@pytest.fixture(scope="module")
def systemd(tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        receiver.bind(str(tmp_path_factory.mktemp("n") / "notify"))
        receiver.settimeout(120)
        yield receiver


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, systemd):
    station = write_station(tmp_path_factory.mktemp("tower"), SONIC + QCL + BY_HAND + listen())
    environment = os.environ | {"NOTIFY_SOCKET": systemd.getsockname()}
    with LiveTower(Tower(station, time.time_ns())), Daemon(station, env=environment) as daemon:
        daemon.first_word = systemd.recv(4096)
        wait_for(lambda: all(daemon.instrument(name)["rate_hz"] for name in station.instruments))
        yield daemon


def well(daemon):
    def is_well():
        status = daemon.ask("health")
        return status["state"] == "well" and status["instruments"]["sonic"]["rate_hz"]

    return wait_for(is_well)


def metric(daemon, series):
    text = fetch(f"{daemon.station.health.url}metrics").decode()
    found = re.search(rf"^{series} (\S+)$", text, re.MULTILINE)
    return found and float(found[1])


def valve_state(daemon):
    return daemon.ask("valves")["valves"]["reference"]["state"]


def test_systemd_is_told_when_it_records_and_is_fed(daemon, systemd):
    assert daemon.first_word.startswith(b"READY=1\nSTATUS=Recording into ")
    assert systemd.recv(4096) == b"WATCHDOG=1"


@pytest.mark.long
def test_the_watchdog_starves_while_the_synchronizer_makes_no_progress(daemon, systemd):
    def is_fed(within_s):
        systemd.settimeout(within_s)
        with contextlib.suppress(TimeoutError):
            return systemd.recv(4096) == b"WATCHDOG=1"
        return False

    frozen, supervisor = [], psutil.Process(daemon.process.pid)

    def freeze_and_listen():
        """The supervisor replaces a hung synchronizer, so each successor is frozen too."""
        for child in supervisor.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                if "synchronizer" in child.cmdline() and child not in frozen:
                    child.suspend()
                    frozen.append(child)
        is_fed(0.02)
        return len(frozen) > 1

    wait_for(freeze_and_listen, 120)
    wait_for(lambda: not is_fed(0.1))
    assert not is_fed(5)
    frozen[-1].resume()
    assert is_fed(60)


def test_status_says_that_all_is_well(daemon, capsys):
    well(daemon)
    assert main(["status", str(daemon.station.path)]) == 0
    assert re.search(r"^XX-Tst: all is well.*^sonic +\S+ Hz", capsys.readouterr().out, re.M | re.S)
    assert main(["status", str(daemon.station.path), "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert 250 < status["instruments"]["sonic"]["values"]["t_sonic"] < 320
    assert json.loads(fetch(f"{daemon.station.health.url}status.json")).keys() == status.keys()


def test_status_tells_of_a_refused_station_file_and_fails(daemon, capsys):
    path, good = daemon.station.path, daemon.station.text
    path.write_text(good.replace("height_m = 2.5", "hieght_m = 2.5"))
    daemon.process.send_signal(signal.SIGHUP)
    try:
        wait_for(lambda: daemon.ask("health")["state"] == "warning")
        assert main(["status", str(path)]) == 1
    finally:
        path.write_text(good)
        daemon.ask("supervisor", "reload")
    said = " ".join(capsys.readouterr().out.split())
    assert "WARNING The edited station file was refused" in said
    assert "Did you mean height_m?" in said
    assert "StationFileRefused: The edited" in daemon.log()
    well(daemon)


def test_status_and_console_say_when_nothing_runs(tmp_path, capsys):
    path = str(write_station(tmp_path, SONIC).path)
    assert main(["status", path]) == 1
    assert "NOT RUNNING" in capsys.readouterr().out
    assert main(["status", path, "--json"]) == 1
    assert json.loads(capsys.readouterr().out) == {"site": "XX-Tst", "state": "down"}
    assert main(["console", path]) == 1
    assert "Is it running?" in capsys.readouterr().err


def test_promtool_passes_the_metrics(daemon):
    well(daemon)
    promtool("check", "metrics", stdin=fetch(f"{daemon.station.health.url}metrics"))


def test_prometheus_scrapes_it_and_loads_the_rules(daemon, tmp_path):
    with contextlib.closing(Prometheus(tmp_path, daemon.station.health.listen, "XX-Tst")) as server:
        found = wait_for(lambda: server.query("towerd_instrument_records_total > 0"))
        assert {labels["site"] for labels, _ in found} == {"XX-Tst"}
        answered = [query for query in dashboard_queries() if server.query(query)]
        assert any("instrument_last_record_age" in query for query in answered)
        (group,) = server.api("rules")["groups"]
        assert "err" not in {rule["health"] for rule in group["rules"]}


def test_the_console_in_a_terminal(daemon):
    well(daemon)
    environment = os.environ | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
    arguments = [*TOWERD[1:], "console", str(daemon.station.path)]
    with pexpect.spawn(TOWERD[0], arguments, env=environment, encoding="utf-8", timeout=90) as tty:

        def enter(line, answer):
            tty.expect(">>>")
            tty.send(f"{line}\r")
            tty.expect(answer)

        enter("print(tower.status())", "all is well")
        enter('t = tower.live("sonic")["t_sonic"]; print(t.dtype, t.mean() // 100)', "float64 2.0")
        enter('tower.live("sonik")', "Did you mean sonic?")
        enter('tower.open("reference", 1e6)', "max_open_s")
        enter('print(tower.test("reference") > 0)', "True")
        wait_for(lambda: valve_state(daemon) == "open")
        enter("print(tower.close())", "None")
        assert valve_state(daemon) == "closed"
        before = daemon.pid("driver:qcl")
        enter('print(tower.restart("qcl"), 6 * 7)', "None 42")
        wait_for(lambda: daemon.pid("driver:qcl") not in (before, None))

        # Frozen with a valve open, it holds up neither the records nor the closing.
        enter('print(tower.open("reference", 1), 7 * 7)', "None 49")
        tty.kill(signal.SIGSTOP)
        daemon.wait_for_records("sonic", 10)
        wait_for(lambda: valve_state(daemon) == "closed")
        tty.kill(signal.SIGCONT)
        tty.expect(">>>")  # a Ctrl-D is lost if it comes before the prompt takes the terminal
        tty.sendeof()
        tty.expect(pexpect.EOF)
    assert tty.exitstatus == 0


def test_the_console_runs_a_script_from_a_pipe(daemon):
    script = (
        'tower.note("From a script")\nprint(tower.live("sonic", 60)["time"].dtype, tower.results())'
    )
    result = run_towerd("console", daemon.station.path, input=script)
    assert (result.returncode, result.stdout) == (0, "datetime64[ns] []\n")
    assert b"From a script" in (daemon.station.layout.root / "logbook.jsonl").read_bytes()


def test_records_go_on_while_clients_hang_and_even_while_health_is_frozen(daemon):
    series = r'towerd_instrument_records_total\{instrument="sonic",site="XX-Tst"\}'
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            client = stack.enter_context(socket.create_connection(daemon.station.health.address))
            client.send(b"GET /metrics HT")
        before = metric(daemon, series)
        health = psutil.Process(daemon.pid("health"))
        health.suspend()
        stack.callback(health.resume)
        daemon.wait_for_records("sonic", 10)
    wait_for(lambda: metric(daemon, series) >= before + 10)


@pytest.mark.long
def test_prometheus_notices_a_power_cut_and_the_return(tmp_path):
    station = write_station(tmp_path, SONIC + listen())
    with contextlib.closing(Prometheus(tmp_path, station.health.listen, "XX-Tst")) as server:

        def firing():
            time.sleep(0.5)
            return {
                labels["alertname"] for labels, _ in server.query('ALERTS{alertstate="firing"}')
            }

        with LiveTower(Tower(station, time.time_ns())):
            with Daemon(station):  # it ends by killing every process
                wait_for(lambda: server.query("towerd_start_time_seconds"))
                assert firing() == set()
            wait_for(lambda: firing() == {"TowerSilent"}, 300)
            with Daemon(station):
                wait_for(lambda: firing() == {"TowerRestarted"})
