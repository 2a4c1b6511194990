import os
import socket
import threading
import time
import tomllib
from contextlib import closing
from itertools import cycle, islice
from types import SimpleNamespace

import pytest

from tests.support import free_port, write_station
from tests.support.decoding import Bench, hs_binary
from tests.support.simulator import tower_of
from towerd.cli.main import main
from towerd.drivers.probe.candidates import candidates
from towerd.drivers.probe.search import search
from towerd.drivers.probe.station_lines import stable_name
from towerd.drivers.transports.serial_port import SerialPort
from towerd.hil_sim.instruments.emulator import Emulator
from towerd.hil_sim.live import LiveTower


@pytest.fixture
def probe(capsys):
    def run(*arguments):
        status = main(["probe", *map(str, arguments)])
        printed = capsys.readouterr()
        (section,) = tomllib.loads(printed.out).get("instruments", {"": {}}).values()
        return status, section, printed

    return run


@pytest.fixture
def heard(monkeypatch):
    """All that any emulator is sent."""
    commands, hear = [], Emulator.hear
    monkeypatch.setattr(Emulator, "hear", lambda *given: commands.append(given[1]) or hear(*given))
    return commands


def playing(folder, driver, keys, port="ports/x"):
    text = f'[instruments.x]\ndriver = "{driver}"\nport = "{port}"\n{keys}'
    return LiveTower(tower_of(text, folder=folder, start_ns=time.time_ns()))


@pytest.mark.parametrize(
    ("name", "head_lines", "driver", "rate_hz"),
    [
        ("gill-licor/li7200_labelled_neon.txt", 0, "li7200", 20),
        ("gill-licor/li7500_labelled_rs232_trex.txt", 0, "li7200", 10),
        ("gill-licor/li7700_datastat_tg1-0452.status", 0, "li7700", 2),
        ("gill-licor/windmasterpro_ascii_arl.txt", 0, "gill-windmaster", None),
        ("aerodyne/serial_lines_quoted_eth.txt", 2, "aerodyne", 10),
        ("lgr/serial_lines_quoted_n2o_ch4_eth.txt", 0, "lgr", 1),
        ("lgr/micro_ugga_2019fw_dmy_systime_pgp.txt", 2, "lgr", 1),
        ("picarro/serial_line_quoted_noaa.txt", 0, "picarro", None),
    ],
)
def test_real_output_is_recognised(shared_data, name, head_lines, driver, rate_hz):
    lines = (shared_data / "captures" / name).read_bytes().splitlines(keepends=True)
    every = candidates()
    for candidate in every:
        candidate.feed(0, b"".join(lines[head_lines:30]))
    best = max(every, key=lambda candidate: candidate.fit)
    assert (best.name, best.rate_hz()) == (driver, rate_hz)


@pytest.mark.parametrize(
    ("driver", "keys"),
    [
        ("gill-hs", "baud = 115200\nrate_hz = 50"),
        ("aerodyne", 'baud = 38400\nrate_hz = 10\nspecies = ["n2o", "", "ch4", "h2o"]'),
        ("picarro", 'baud = 19200\ncolumns = ["CH4", "CH4_dry", "CO2", "CO2_dry", "H2O"]'),
        ("lgr", 'baud = 115200\nrate_hz = 10\ndate_order = "mdy"'),
    ],
)
def test_it_finds_the_lines_that_the_emulator_was_made_from(tmp_path, probe, heard, driver, keys):
    saved = tmp_path / "capture.bin"
    with playing(tmp_path, driver, keys + "\nheight_m = 2" * (driver == "gill-hs")):
        status, section, printed = probe(tmp_path / "ports/x", "--seconds=0.3", "--save", saved)
    expected = tomllib.loads(keys) | {"driver": driver, "port": str(tmp_path / "ports/x")}
    if driver == "gill-hs":  # its rate comes from the host's clock, on a machine that may be busy
        del expected["rate_hz"]
    assert (status, heard) == (0, [])
    assert section.items() >= expected.items()
    assert "m s-1" in printed.err or "nmol mol-1" in printed.err
    assert f"{len(Bench(driver).decoder.feed(saved.read_bytes()))} records;" in printed.err
    write_station(tmp_path, printed.out + "height_m = 2.5")


@pytest.mark.parametrize("first", range(10))
def test_a_gill_is_found_wherever_its_status_cycle_stands(monkeypatch, first):
    words = [0x08, 0x28, 6, 0, 0, 2, 0, 0, 0, 0]
    frames = [hs_binary(n, word, 1, 2, 3, 29315, *[0] * 6) for n, word in enumerate(words, 1)]
    reads = islice(cycle(frames), first, None)
    link = SimpleNamespace(read=lambda timeout_s: next(reads), close=lambda: None)
    monkeypatch.setattr("towerd.drivers.probe.search.SerialPort", lambda port, baud: link)
    assert search("port", 57600, 60, False, print).best.name == "gill-hs"


def test_an_instrument_on_the_network(tmp_path, probe, heard):
    port = f"tcp://127.0.0.1:{free_port()}"
    with playing(tmp_path, "li7700", "rate_hz = 20", port):
        _, section, _ = probe(port, "--seconds=0")
    assert (section, heard) == ({"driver": "li7700", "port": port, "rate_hz": 20}, [])


def test_a_meter_that_only_answers_is_asked_only_if_the_user_says_so(tmp_path, probe, heard):
    with playing(tmp_path, "tsi-flow", "baud = 38400"):
        status, _, printed = probe(tmp_path / "ports/x", "--wait=0.2")
        assert (status, heard) == (1, [])
        assert "is silent" in printed.err
        assert "--ask" in printed.err
        _, section, _ = probe(tmp_path / "ports/x", "--wait=0.2", "--seconds=0", "--ask")
    assert (section["driver"], section["baud"]) == ("tsi-flow", 38400)


def test_asking_a_picarro_leaves_its_buffer_alone(tmp_path, probe, heard):
    port = f"tcp://127.0.0.1:{free_port()}"
    with playing(tmp_path, "picarro", 'interface = "command"', port):
        _, section, _ = probe(port, "--wait=0.2", "--seconds=0", "--ask")
    assert section == {"driver": "picarro", "port": port, "interface": "command"}
    assert set(b"".join(heard).split()) == {b"DAFTP0001", b"_Meas_GetConcEx"}


@pytest.fixture
def serve():
    """A server that sends some bytes and then waits for its client to leave."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def send(data):
            with server.accept()[0] as client:
                client.sendall(data)
                client.recv(1)

        def start(data):
            threading.Thread(target=send, args=(data,), daemon=True).start()
            return f"tcp://127.0.0.1:{server.getsockname()[1]}"

        yield start


def test_unknown_text_is_shown_harmlessly_and_can_be_saved(tmp_path, probe, serve):
    data = b"WXT Ta=21.5C Ua=45.0P\x1b[2J\r\n" * 20
    status, _, printed = probe(serve(data), "--wait=2", "--save", tmp_path / "bytes")
    assert status == 1
    assert "text that no driver knows" in printed.err
    assert "Ta=21.5C Ua=45.0P\\x1b[2J" in printed.err
    assert (tmp_path / "bytes").read_bytes() == data


def test_values_without_labels_are_shown_and_their_columns_asked_for(probe, serve):
    _, section, printed = probe(serve(b"15\t8191\t437.1\t27.4\n" * 9), "--wait=2", "--seconds=0")
    assert section["driver"] == "li7200"
    assert "4 values without labels" in printed.err
    assert "# Add columns" in printed.out


def test_bad_input(tmp_path, probe):
    (tmp_path / "old").write_text("precious")
    for arguments, status, cause in [
        ([tmp_path / "absent"], 1, "is not there"),
        ([tmp_path / "old"], 2, "towerd decode"),
        (["tcp://nowhere"], 2, "HOST:PORT"),
        ([tmp_path / "absent", "--baud=0"], 2, "--baud is 0"),
        ([tmp_path / "absent", "--save", tmp_path / "old"], 2, "needs a new file"),
    ]:
        found, _, printed = probe(*arguments)
        assert (found, cause in printed.err) == (status, True), printed.err


def test_a_port_that_the_daemon_holds_is_left_alone(probe):
    ends = os.openpty()
    with closing(SerialPort(os.ttyname(ends[1]), 9600)):
        status, _, printed = probe(os.ttyname(ends[1]))
    for end in ends:
        os.close(end)
    assert (status, "in use by another program" in printed.err) == (1, True)


def test_the_port_is_named_so_that_replugging_does_not_change_it(tmp_path):
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id/usb-FTDI-A1").symlink_to("../ttyUSB0")
    assert stable_name(tmp_path / "ttyUSB0", tmp_path / "by-id").endswith("by-id/usb-FTDI-A1")
    assert stable_name(tmp_path / "ttyUSB1", tmp_path / "by-id").endswith("ttyUSB1")
