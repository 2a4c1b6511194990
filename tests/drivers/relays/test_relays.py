"""Each relay's driver over a real pty or socket. Frames are those of the makers' documents."""

import asyncio
import contextlib
import os
import select
import socket
import threading
import time
import tty

import gpiod
import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support import free_port, wait_for, write_station
from tests.support.valves import QCL
from towerd.core.errors import TowerdError
from towerd.daemon.valves import close_all
from towerd.daemon.valves.bank import Bank
from towerd.drivers.relays import board as board_module
from towerd.drivers.relays import open_board
from towerd.hil_sim.device import Device
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.relays.boards import Coils, Lcus, Numato, Vici
from towerd.hil_sim.tower import Tower


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """The emulators are threads of a test run that may be starved."""
    monkeypatch.setattr(board_module.Board, "settle_s", 20.0)


def station_with(folder, port, keys):
    return write_station(folder, f'{QCL}[valves.v]\nport = "{port}"\n{keys}\n')


@contextlib.contextmanager
def connected(folder, device, keys):
    """Yields the board, its valve, and all that the device has heard."""
    near, far = os.openpty()
    tty.setraw(far)
    heard, done = bytearray(), threading.Event()

    def serve():
        while not done.is_set():
            device.tick(time.time_ns())
            if select.select([near], [], [], 0.005)[0]:
                heard.extend(data := os.read(near, 4096))
                os.write(near, device.receive(data, time.time_ns()))

    (thread := threading.Thread(target=serve)).start()
    try:
        station = station_with(folder, os.ttyname(far), keys)
        with contextlib.closing(open_board(station, station.valves["v"])) as board:
            yield board, station.valves["v"], heard
    finally:
        done.set()
        thread.join()
        os.close(near)
        os.close(far)


def coils(timer=False):
    device = Coils(rtu=True, has_timer=timer)
    device.wire((1, 0), lambda on, now_ns: None)
    return device


FRAMES = {
    "lcus": (Lcus, "", bytes.fromhex("A00101A2"), bytes.fromhex("A00100A1")),
    "numato": (Numato, "channel = 11", b"relay on A\r", b"relay off A\r"),
    "modbus": (coils, "", bytes.fromhex("01050000FF008C3A"), bytes.fromhex("010500000000CDCA")),
    "vici": (lambda: Vici(1, "1"), 'channel = 4\nactuator_id = "1"', b"1GO4\r", b"1GO1\r"),
}


@pytest.mark.parametrize("driver", FRAMES)
def test_commands_are_the_documented_bytes(tmp_path, driver):
    make, keys, on, off = FRAMES[driver]
    with connected(tmp_path, make(), f'driver = "{driver}"\n{keys}') as (board, valve, heard):
        board.switch(valve, True)
        wait_for(lambda: board.read(valve) is True)
        assert on in heard
        assert off not in heard
        board.switch(valve, False)
        wait_for(lambda: board.read(valve) is False)
        assert off in heard


@pytest.mark.parametrize(("reply", "read"), [("text", True), ("bytes", True), ("nothing", None)])
def test_lcus_boards_answer_in_three_ways(tmp_path, reply, read):
    with connected(tmp_path, device := Lcus(reply), 'driver = "lcus"\nchannel = 2') as (b, v, _):
        b.switch(v, True)
        assert b.read(v) is read
        wait_for(lambda: device.energised == {2})


@pytest.mark.parametrize(("lettered", "terse"), [(False, True), (True, False), (True, True)])
def test_vici_positions_are_read_in_every_form(tmp_path, lettered, terse):
    device = Vici(2, lettered=lettered, terse=terse)
    keys = f'driver = "vici"\ntwo_position = {str(lettered).lower()}'
    with connected(tmp_path, device, keys) as (board, valve, _):
        assert board.read(valve) is True
        board.switch(valve, False)
        wait_for(lambda: board.read(valve) is False)
        assert device.position == 1


def test_a_timed_pulse_ends_unless_it_is_renewed(tmp_path):
    keys = 'driver = "modbus"\ntimed_pulse = true'
    with connected(tmp_path, device := coils(timer=True), keys) as (board, valve, heard):
        board.switch(valve, True)
        board.hold(valve)
        assert heard.count(bytes.fromhex("01050200000F")) == 2  # 1.5 s at address 0x0200
        assert device.energised
        wait_for(lambda: not device.energised)


def test_a_timed_pulse_is_cut_short_on_a_module_that_ignores_off(tmp_path):
    keys, shortest = 'driver = "modbus"\ntimed_pulse = true', bytes.fromhex("010502000001")
    with connected(tmp_path, coils(timer=True), keys) as (board, valve, heard):
        board.switch(valve, False)
        assert shortest not in heard  # it would open a valve that is closed
        board.switch(valve, True)
        board.switch(valve, False)
        assert shortest in heard


def test_a_module_without_the_timer_says_so(tmp_path):
    with (
        connected(tmp_path, coils(), 'driver = "modbus"\ntimed_pulse = true') as (board, valve, _),
        pytest.raises(OSError, match=r"exception 3\. Check channel, unit_id and timed_pulse"),
    ):
        board.switch(valve, True)


@pytest.mark.parametrize("driver", ["modbus", "vici"])
def test_a_silent_device_is_an_error(tmp_path, driver):
    with (
        connected(tmp_path, Device(), f'driver = "{driver}"') as (board, valve, _),
        pytest.raises(OSError, match="does not answer"),
    ):
        board.read(valve)


@pytest.mark.parametrize(
    ("framing", "framer"), [("tcp", FramerType.SOCKET), ("rtu", FramerType.RTU)]
)
def test_modbus_agrees_with_pymodbus(tmp_path, framing, framer):
    port, servers = free_port(), []

    async def serve():
        bits = [SimData(0, count=32, values=False, datatype=DataType.BITS)]
        words = [SimData(0, count=1, values=0, datatype=DataType.REGISTERS)]
        device = SimDevice(7, simdata=(bits, list(bits), words, list(words)))
        server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        servers.append((server, asyncio.get_running_loop()))
        await server.serving

    (thread := threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)).start()
    server, loop = wait_for(lambda: servers)[0]
    keys = f'driver = "modbus"\nframing = "{framing}"\nunit_id = 7\nchannel = 3'
    station = station_with(tmp_path, f"tcp://127.0.0.1:{port}", keys)
    valve = station.valves["v"]
    try:
        with (
            contextlib.closing(open_board(station, valve)) as board,
            ModbusTcpClient("127.0.0.1", port=port, framer=framer) as witness,
        ):
            for on in (True, False):
                board.switch(valve, on)
                assert witness.read_coils(0, count=4, device_id=7).bits[:4] == [0, 0, on, 0]
                assert board.read(valve) is on
    finally:
        loop.call_soon_threadsafe(lambda: loop.create_task(server.shutdown()))
        thread.join(30)


@pytest.mark.parametrize(
    ("link", "keys"),
    [
        ("pty", 'driver = "lcus"'),
        ("pty", 'driver = "numato"\nchannel = 2'),
        ("pty", 'driver = "modbus"\ntimed_pulse = true'),
        ("tcp", 'driver = "modbus"\nchannel = 5'),
        ("tcp", 'driver = "serial-line"\nline = "rts"'),
        ("pty", 'driver = "vici"\nchannel = 3'),
    ],
)
def test_the_simulated_inlet_follows_the_relay(tmp_path, link, keys):
    port = "ports/relay" if link == "pty" else f"tcp://127.0.0.1:{free_port()}"
    tower = Tower(station_with(tmp_path, port, keys), time.time_ns())

    def n2o():  # of the gas that enters now
        return tower.sample("qcl", [time.time_ns() + 3 * 10**9])["n2o_dry"][0]

    with LiveTower(tower), contextlib.closing(Bank(tower.station)) as bank:
        line = bank.lines["v"]
        wait_for(lambda: bank.tend() >= 0 and line.state is False)
        assert n2o() < 400
        bank.switch("v", True)
        bank.settle()
        assert (line.state, line.read_back) == (True, True)
        assert n2o() == pytest.approx(500, abs=2)
        bank.close_valves()
        assert n2o() < 400


def test_gpio_is_requested_closed_and_then_set(tmp_path, monkeypatch):
    """No chip can be made without root, so the kernel's side is stood in for."""
    calls = []

    class Request:
        def __init__(self, chip, consumer, config):
            calls.append((chip, config))

        def set_value(self, line, value):
            calls.append((line, value))

        def release(self):
            calls.append("released")

    monkeypatch.setattr(gpiod, "request_lines", Request)
    station = station_with(tmp_path, "chip", 'driver = "gpio"\nline = 17\nactive_low = true')
    with contextlib.closing(Bank(station)) as bank:
        bank.settle()
        bank.switch("v", True)
        assert (bank.lines["v"].state, bank.lines["v"].read_back) == (True, False)
    (chip, config), off, on = calls[:3]
    active, inactive = gpiod.line.Value.ACTIVE, gpiod.line.Value.INACTIVE
    assert chip == str(tmp_path / "chip")
    assert (config[17].active_low, config[17].output_value) == (True, inactive)
    assert [off, on, *calls[-2:]] == [(17, inactive), (17, active), (17, inactive), "released"]


def test_a_port_without_modem_lines_is_named(tmp_path):
    with (
        connected(tmp_path, Device(), 'driver = "serial-line"') as (board, valve, _),
        pytest.raises(OSError, match="has no DTR"),
    ):
        board.switch(valve, True)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('driver = "gpio"\nline = 4', "Line 4 of .* cannot be set"),
        ('driver = "serial-line"', "cannot be opened"),
        ('driver = "numato"', "is not there"),
    ],
)
def test_a_missing_device_is_not_reported_closed(tmp_path, keys, said):
    with pytest.raises(TowerdError, match=f"v may still be open. .*{said}"):
        close_all(station_with(tmp_path, "missing", keys))


def test_a_server_that_says_nothing_is_not_reported_closed(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        port = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(TowerdError, match="does not answer"):
            close_all(station_with(tmp_path, port, 'driver = "modbus"'))


@pytest.mark.parametrize("jams", [False, True])
def test_a_rotary_valve_on_its_way_blames_no_other_position(tmp_path, monkeypatch, jams):
    device = Vici(1)
    with connected(tmp_path, device, 'driver = "vici"') as (board, valve, _):
        other = (
            f'driver = "vici"\n[valves.other]\ndriver = "vici"\nport = "{valve.port}"\nchannel = 3'
        )
        bank = Bank(station_with(tmp_path, valve.port, other), connect=lambda *_: board)
        bank.switch("v", True)
        bank.settle()
        bank.changes.clear()
        if jams:
            monkeypatch.setattr(device, "TURN_NS", 3600 * 10**9)
            monkeypatch.setattr(board, "settle_s", 0.2)
        bank.lines["other"].check_at_ns = 0  # its routine check falls within the turn
        bank.close_valves()
    if jams:
        assert bank.lines["v"].is_in_doubt
        assert "told to close" in bank.lines["v"].fault
    else:
        assert [(change.valve, change.state) for change in bank.changes] == [("v", False)]
        assert [line.fault for line in bank.lines.values()] == [None, None]
