import re
import socket

import pytest

from tests.support import run_towerd, wait_for
from tests.support.demo import Demo
from towerd.core.rawfile import read_raw

RATES_HZ = {"sonic": 20, "irga": 20, "qcl": 10, "lgr": 10, "picarro": 10}


def test_it_shows_five_instruments_and_ctrl_c_leaves_no_process(tmp_path):
    with Demo(tmp_path) as demo:
        for name in RATES_HZ:
            demo.wait_to_show(rf"^ +{name} .* [1-9][\d.]* Hz")
        assert f"http://{demo.address}/" in demo.output()
        assert str(demo.folder / "data" / "raw") in demo.output()
        assert "<title>" in demo.get("/")
        assert len(demo.children()) >= 10
        assert demo.press_ctrl_c() == 0
        assert demo.children() == []
    assert "Traceback" not in demo.output() + (demo.folder / "daemon.log").read_text()
    periods = [read_raw(path, ["time"]) for path in sorted(demo.folder.rglob("*.h5"))[-2:]]
    assert all(any(len(p.instruments[name].columns["time"]) for p in periods) for name in RATES_HZ)


@pytest.mark.long
def test_fluxes_agree_with_the_truth_and_a_pulse_passes(tmp_path):
    with Demo(tmp_path) as demo:
        fluxes = demo.wait_for_fluxes()
        # The demo follows the time of day, so any flux may be near zero.
        noise = {"H": 3, "LE": 5, "USTAR": 0.01, "FC": 0.5, "FCH4": 3, "FN2O": 0.2}
        for name, (ours, true) in fluxes.items():
            assert ours == pytest.approx(true, rel=0.1, abs=noise[name]), name
        demo.wait_to_show("pulse of reference gas has begun")
        for name in ("qcl", "lgr", "picarro"):
            demo.wait_to_show(rf"{name}.*\bpassed\b")
        for name, rate_hz in RATES_HZ.items():
            shown = re.findall(rf"^ +{name} .* ([\d.]+) Hz", demo.output(), re.MULTILINE)
            assert float(shown[-1]) == pytest.approx(rate_hz, rel=0.2)
        assert demo.press_ctrl_c() == 0

    with Demo(tmp_path) as again:
        assert again.wait_for_fluxes()
        again.children()
        again.process.kill()
        wait_for(lambda: not again.children())
    assert not list(demo.folder.rglob("*_part*"))


def test_it_leaves_anyone_elses_station_file_alone(tmp_path):
    (tmp_path / "station.toml").write_text("[site]")
    result = run_towerd("demo", "--dir", tmp_path)
    assert (result.returncode, (tmp_path / "station.toml").read_text()) == (2, "[site]")
    assert "Choose another folder" in result.stderr


def test_a_port_in_use_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = run_towerd("demo", "--dir", tmp_path, "--listen", address)
    assert result.returncode == 2
    assert "Address already in use" in result.stderr
    assert "--listen" in result.stderr
