"""A technician's first day with a simulated tower, by the manual's commands alone."""

import contextlib
import json
import re
import signal
import subprocess
import time

import h5py
import pytest

from tests.support import SITE, TOWERD, free_port, run_towerd, wait_for

HARDWARE = """
[instruments.anemometer]
driver = "gill-hs"
port = "usb0"
baud = 57600
rate_hz = 20
height_m = 2.5

[instruments.laser]
driver = "aerodyne"
port = "usb1"
baud = 38400
rate_hz = 10
species = ["ch4_dry", "n2o_dry", "h2o"]
response_time_s = 0.2
inlet = { tube_length_m = 20, tube_diameter_mm = 4, flow_lpm = 15 }

[valves.solenoid]
driver = "lcus"
port = "usb2"
"""
TUBE_S = 3.1416 * 0.02**2 * 200 / (15 / 60)  # its litres over litres a second
INLET = "inlet = { tube_length_m = 20, tube_diameter_mm = 4, flow_lpm = 15 }\n"
VALVE = '\n[valves.reference]\ndriver = "lcus"\nport = "usb2"\nchannel = 1\n'


@contextlib.contextmanager
def running(*arguments):
    with subprocess.Popen([*TOWERD, *arguments]) as process:
        try:
            yield process
        finally:
            process.terminate()


def towerd(*arguments):
    done = run_towerd(*arguments)
    print("$ towerd", *arguments, f"\n{done.stderr}{done.stdout}")
    assert done.returncode == 0
    return done.stdout


def status_once(condition):
    def attempt():
        time.sleep(1)
        done = run_towerd("status", "station.toml", "--json")
        status = json.loads(done.stdout)
        assert (done.returncode == 0) == (status["state"] == "well")
        return status["state"] not in ("down", "starting") and condition(status) and status

    return wait_for(attempt, 300)


def is_recording(status):
    rates_hz = [each["rate_hz"] for each in status["instruments"].values()]
    return len(rates_hz) == 2 and all(rates_hz) and status["state"] != "critical"


def problems(status, alert):
    return [problem for problem in status["problems"] if problem["alert"] == alert]


def describe_the_station(path):
    towerd("init")
    sonic, qcl = (towerd("probe", port, "--seconds", "3") for port in ("usb0", "usb1"))
    text = path.read_text().replace("XX-Xxx", "XX-New").replace("9753", str(free_port()))
    text = re.sub(r"(?s)^\[instruments.sonic].*?(?=height_m)", sonic, text, count=1, flags=re.M)
    # The probe's comment says to add _dry where TDLWintel corrects for water.
    path.write_text(text + qcl.replace('"ch4", "n2o"', '"ch4_dry", "n2o_dry"') + INLET + VALVE)
    assert "Reynolds" in towerd("check", "station.toml")


@pytest.mark.long
def test_from_bare_ports_to_an_upgraded_tower(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hardware.toml").write_text(SITE + HARDWARE)
    path = tmp_path / "station.toml"
    with contextlib.ExitStack() as stack:
        hardware = stack.enter_context(running("sim", "hardware.toml"))
        wait_for((tmp_path / "usb2").exists)
        describe_the_station(path)
        daemon = stack.enter_context(running("run", "station.toml"))
        status_once(is_recording)
        print(run_towerd("status", "station.toml").stdout)

        result = towerd("valve", "test", "station.toml")
        assert float(re.search(r"lag ([\d.]+) s", result)[1]) == pytest.approx(TUBE_S, abs=0.1)

        hardware.terminate()
        unplugged = status_once(lambda status: len(problems(status, "InstrumentUnplugged")) == 2)
        assert unplugged["state"] == "critical"
        print(shown := run_towerd("status", "station.toml").stdout)
        assert "usb0" in shown
        assert all(each["remedy"] for each in problems(unplugged, "InstrumentUnplugged"))
        stack.enter_context(running("sim", "hardware.toml"))
        before = status_once(is_recording)["instruments"]["sonic"]["records"]

        towerd("log", "start", "station.toml", "--note", "Raising the boom")
        now = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
        change = f"\n[[changes]]\ndate = {now}\ninstruments.sonic.height_m = 3.5\n"
        path.write_text(path.read_text() + change)
        towerd("check", "station.toml")
        daemon.send_signal(signal.SIGHUP)
        towerd("log", "end", "station.toml")
        # The count runs from the driver's start, so the port stayed open.
        assert status_once(is_recording)["instruments"]["sonic"]["records"] > before

        # To the data, an upgrade is a stop and a start.
        daemon.terminate()
        assert daemon.wait(200) == 0
        daemon = stack.enter_context(running("run", "station.toml"))
        assert status_once(is_recording)["tests"]
        daemon.terminate()
        assert daemon.wait(200) == 0

    towerd("verify", "station.toml")
    towerd("report", "station.toml", "--out", "report.html")
    assert "Raising the boom" in (tmp_path / "report.html").read_text()
    files = sorted(tmp_path.glob("data/raw/*/*/*/*.h5"))
    assert all(re.fullmatch(r"XX-New_\d{12}", file.stem) for file in files)
    with h5py.File(files[-1]) as file:
        assert change in file.attrs["station_file"]
