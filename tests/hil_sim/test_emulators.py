"""The encoders against the instruments' documents, read here by hand-made parsers."""

import re
import struct
from functools import reduce
from itertools import pairwise
from operator import xor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from tests.support.simulator import START_S, answer, one, said, truly
from towerd.core.errors import InputError
from towerd.hil_sim.instruments import EMULATORS

COMMAND = 'interface = "command"'
REGISTERS = """
registers.t_air = { address = 0, scale = 0.01, unit = "degC" }
registers.p_air = { address = 2, type = "float32", word_order = "little", unit = "hPa" }
"""


def addresses(messages):
    return [message.data[2] for message in messages]


def labelled(message):
    return dict(re.findall(r"\((\w+) ([^()]+)\)", message.data.decode()))


def test_gill_binary_frames():
    gill = one("gill-hs")
    frames = said(gill)
    rows = np.array([struct.unpack(">2xBBhhhHx", frame.data) for frame in frames])
    assert all(f.data[:2] == b"\xba\xba" and reduce(xor, f.data[2:]) == 0 for f in frames)
    assert set(np.diff(rows[:, 0]) % 10) == {1}
    status = dict(rows[:, :2].tolist())
    assert [status[address] for address in (1, 2, 3, 6)] == [0x18, 0x28, 0, 2]
    assert struct.unpack(">hh", bytes(status[a] for a in (7, 8, 9, 10))) == (150, -100)
    true = np.transpose(list(truly(gill, frames).values()))
    assert rows[:, 2:] / 100 == pytest.approx(true, abs=0.0051)


def test_gill_ascii_frames_in_the_axis_alignment():
    gill = one("gill-hs", keys='model = "r3-50"', sim='format = "ascii"\nalignment = "axis"')
    frames = said(gill)
    form = rb"\x02(0[1-6],[0-9A-F]{2},([+-]\d\d\.\d\d,){3}\d{3}\.\d\d,)\x03([0-9A-F]{2})\r\n"
    found = [re.fullmatch(form, frame.data) for frame in frames]
    assert all(reduce(xor, each[1]) == int(each[3], 16) for each in found)
    u, v = np.array([each[1].split(b",")[2:4] for each in found], float).T
    assert u * np.cos(np.pi / 6) - v / 2 == pytest.approx(truly(gill, frames)["u"], abs=0.01)


def test_gill_repeats_address_2_after_a_restart():
    gill = one("gill-hs", {"kind": "restart", "at_s": 1, "for_s": 2})
    assert said(gill, 1, 3) == []
    assert addresses(said(gill, 3, 4))[:11] == [2] * 8 + [1, 2, 3]


def test_gill_resumes_its_cycle_after_an_error():
    cycle = addresses(said(one("gill-hs", {"kind": "diagnostic", "at_s": 1, "for_s": 0.35}), 0, 3))
    assert cycle.count(0) == 7
    assert set(np.diff([address for address in cycle if address]) % 10) == {1}


def test_gill_is_set_up_only_in_interactive_mode():
    gill = one("gill-hs", keys="baud = 9600", sim='format = "ascii"')
    assert answer(gill, b"AVERAGE 10\r") == b""
    answer(gill, b"I")
    answer(gill, b"m\r\n")
    assert said(gill) == []
    assert b"INVALID" in answer(gill, b"AVERAGE 1\r")  # too fast for the baud rate
    answer(gill, b"AVERAGE 10\rSTRFMT BINARY\rSOSREP SPEED\rEXIT\r", at_s=1)
    frames = said(gill, 1, 2)
    assert addresses(frames) == [2] * 8 + [1, 2]
    assert frames[0].data[3] == 0x18
    speed = int.from_bytes(frames[0].data[10:12]) / 100
    assert speed**2 / 403 == pytest.approx(truly(gill, frames)["t_sonic"][0], abs=0.02)


def test_windmaster_binary_is_little_endian():
    sonic = one("gill-windmaster", sim='format = "binary"')
    frame = said(sonic)[0]
    sync, _, u, _, _, speed, _ = struct.unpack("<2sHhhhHB", frame.data)
    true = truly(sonic, [frame])
    assert (sync, reduce(xor, frame.data[2:])) == (b"\xb2\xb2", 0)
    assert [u / 100, speed**2 / 403e4] == pytest.approx([*true["u"], *true["t_sonic"]], abs=0.02)


def test_li7200_keeps_the_real_instruments_identities():
    irga = one("li7200", port="tcp://127.0.0.1:7200")
    more = "".join(f"({name} TRUE)" for name in ("APres", "AvgTemp", "CO2MF", "H2OMF", "AvgSS"))
    assert answer(irga, f"(Outputs(ENet{more}))\n".encode()) == b"(Ack (Received TRUE))\n"
    records = [labelled(message) for message in said(irga)]
    assert {int(record["Time"][-3:]) % 50 for record in records} == {0}
    x = {
        n: np.array([r[n] for r in records], float) for n in records[0] if n not in ("Date", "Time")
    }
    assert set(np.diff(x["Ndx"])) == {15}
    assert set(x["DiagVal"]) == {8191}
    assert x["Pres"] == pytest.approx(x["APres"] + x["DPres"], abs=1e-3)
    assert x["AvgTemp"] == pytest.approx(0.2 * x["TempIn"] + 0.8 * x["TempOut"], abs=1e-3)
    assert x["CO2MFd"] == pytest.approx(x["CO2MF"] / (1 - x["H2OMF"] / 1000), abs=2e-3)
    assert x["AvgSS"] == pytest.approx((x["CO2SS"] + x["H2OSS"]) / 2)
    assert x["CO2MF"] == pytest.approx(
        x["CO2D"] * 8.3145 * (x["AvgTemp"] + 273.15) / x["Pres"], abs=0.01
    )
    assert x["CO2MFd"] == pytest.approx(truly(irga, said(irga))["co2_dry"], abs=1e-3)


def test_li7200_commands():
    irga = one("li7200")
    for wrong in (b"(Outputs(RS232(Freq 99)))\n", b"(outputs ?)\n", b"(Outputs(RS232\n"):
        assert answer(irga, wrong) == b"(Error (Received TRUE))\n"
    answer(irga, b'(Outputs(RS232(Freq 10)(Labels FALSE)(EOL "0D0A")))\n')
    assert answer(irga, b"(Outputs(RS232(Freq ?)))\n") == b"(Outputs (RS232 (Freq 10.00)))\r\n"
    assert len(lines := said(irga, 0.01, 1.01)) == 10
    assert re.fullmatch(rb"([^\t()]+\t)+[^\t()]+\r\n", lines[0].data)


def test_a_line_too_slow_for_the_rate_is_refused():
    assert len(said(one("li7200", keys="baud = 38400"))[0].data) <= 192
    with pytest.raises(InputError, match=r"instruments.x needs \d+ baud at 20 Hz, but has 9600"):
        one("li7200", keys="baud = 9600")


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match=r"sim.instruments.x.format .* Did you mean ascii"):
        one("gill-hs", sim='format = "asci"')


def test_li7700_rows_fit_their_headers_and_checksums():
    analyser = one("li7700", port="tcp://127.0.0.1:7700")
    headers = {
        row.split(b"\t")[0][:-1]: row.count(b"\t") for row in analyser.greeting().splitlines()
    }
    rows = [message.data for message in analyser.messages(START_S + 0.01, START_S + 1.01)]
    assert sum(row.startswith(b"DATASTAT") for row in rows) == 2
    for row in rows:
        assert row.count(b"\t") == headers[row.split(b"\t")[0]]
        assert sum(row[:-4]) % 256 == int(row[-4:])
        assert row.split(b"\t")[4] == b"15"


def test_aerodyne_sends_ppb_in_slot_order_on_a_clock_from_1904():
    qcl = one("aerodyne", keys='species = ["ch4_dry", "h2o", "n2o"]', sim="clock_offset_s = 3600")
    line = said(qcl)[0]
    fields, true = line.data.split(b","), truly(qcl, [line])
    assert float(fields[0][1:]) - 2_082_844_800 - 3600 == pytest.approx(
        line.records[0] / 1e9, abs=1e-3
    )
    expected = [*true["ch4_dry"], *true["h2o"] * 1e6, *true["n2o"]]
    assert list(map(float, fields[1:4])) == pytest.approx(expected, rel=1e-5)
    assert (len(fields), float(fields[10])) == (11, pytest.approx(30, abs=0.01))


def test_aerodyne_pauses_for_its_background_while_diagnostics_go_on():
    qcl = one("aerodyne", port="qcl/*.str", sim='format = "background"')
    messages = qcl.messages(START_S, START_S + 4)
    assert sum(bool(message.records) for message in messages) == 12
    words = [int(m.data.split(b",")[7]) >> 23 for m in messages if m.file.name.endswith(".stc")]
    assert (words[:2], words[3]) == ([1, 1], 0)


def test_a_changed_column_order_moves_the_gases():
    qcl = one("aerodyne", {"kind": "column_order", "at_s": 1})
    before, after = (said(qcl, at, at + 1)[0].data.split(b",")[1:4] for at in (0, 1))
    assert np.array(after, float) == pytest.approx(np.roll(np.array(before, float), 1), rel=0.2)


def test_lgr_steps_are_uneven_and_gases_in_ppm():
    lgr = one("lgr", keys='date_order = "mdy"')
    lines = said(lgr, 0, 5)
    assert 0.001 < np.std(np.diff([line.ready_s for line in lines])) < 0.005
    fields, true = lines[0].data.split(b","), truly(lgr, lines[:1])
    assert fields[0].strip().startswith(b"06/21/2026 10:00:07")
    expected = [*true["ch4"] / 1e3, *true["h2o"] * 1e3, *true["co2"]]
    assert list(map(float, fields[1:7:2])) == pytest.approx(expected, rel=1e-6)
    dirty = said(one("lgr", {"kind": "ring_down"}))[0].data.split(b",")
    assert float(dirty[17]) == pytest.approx(0.7 * float(fields[17]))


def test_picarro_renews_one_gas_a_row_and_dry_values_with_the_water():
    picarro = one("picarro", port="logs/*.dat")
    messages = said(picarro, 0, 2)
    names = messages[0].file.header.decode().split()
    rows = [dict(zip(names, message.data.decode().split(), strict=True)) for message in messages]
    new = {1: {"CO2"}, 2: {"CH4"}, 3: {"H2O", "CO2_dry", "CH4_dry"}}
    for before, row in pairwise(rows):
        assert {name for name in names[-5:] if row[name] != before[name]} == new[
            float(row["species"])
        ]
        assert (float(row["species"]) - float(before["species"])) % 3 == 2
    assert 0.5 < float(rows[0]["H2O"]) < 2  # percent


@pytest.mark.parametrize(
    ("dialect", "reply", "error"),
    [
        (
            "guide",
            rb"10;\r(26/06/21 10:00:0\d\.\d{3};(\d+\.\d{3};){5}\r){10}\r",
            rb"ERR:1002\t26/.*",
        ),
        (
            "host",
            rb"10;\n\r(2026-06-21 [\d:.]{12};(\d+\.\d{3};){5}\n\r){10}",
            rb"ERR:1002 +\w.*\t20.*",
        ),
    ],
)
def test_picarro_command_dialects(dialect, reply, error):
    picarro = one("picarro", keys=COMMAND, sim=f'format = "{dialect}"')
    assert answer(picarro, b"_Meas_GetBuffer\r\n", 0.05).rstrip() == b"0;"
    assert re.fullmatch(reply, answer(picarro, b"_meas_getbuffer\r\n", 1.05))
    assert re.fullmatch(error, answer(picarro, b"_Meas_Nonsense\r\n", 1.05), re.DOTALL)
    assert answer(picarro, b"_Meas_GetBufferFirst\r", 1.05).startswith(b"ERR:3002")
    assert answer(picarro, b"_Instr_GetStatus\r", 1.05).rstrip() == b"963"
    assert answer(picarro, b"_Meas_GetBuffer\r", 100).startswith(b"512;")


def test_tsi_answers_in_its_own_standard_litres():
    meter = one("tsi-flow", keys="[instruments.qcl]\ngases.n2o = {}\ninlet.flow_lpm = 12")
    assert [answer(meter, c) for c in (b"?\r", b"mn\r", b"SSR0000\r")] == [
        b"OK\r\n",
        b"ERR1\r\n",
        b"ERR2\r\n",
    ]
    answer(meter, b"SSR0500\r")
    ok, line = meter.hear(b"DAFTP0001\r", START_S)
    flow, celsius, _ = map(float, line.data.split(b","))
    assert (ok.data, line.ready_s) == (b"OK\r\n", START_S + 0.5)
    assert flow == pytest.approx(12 * 99.06 / 101.3 * 294.26 / (celsius + 273.15), abs=0.01)
    assert answer(meter, b"DAxTx0003\r").count(b",") == 2


def test_modbus_registers_over_rtu_and_tcp():
    def rtu(text):
        return bytes.fromhex(text) + FramerRTU.compute_CRC(bytes.fromhex(text)).to_bytes(2)

    meter = one("modbus", keys=REGISTERS)
    reply = answer(meter, rtu("010300000004"))
    assert reply == rtu(reply[:-2].hex())
    celsius = int.from_bytes(reply[3:5]) / 100
    assert celsius + 273.15 == pytest.approx(
        meter.tower.read("x", np.array([START_S]))["t_air"], abs=0.006
    )
    assert struct.unpack(">f", reply[9:11] + reply[7:9])[0] == pytest.approx(990.6, abs=0.1)
    assert answer(meter, rtu("010400000001")) == rtu("018402")
    assert (
        answer(meter, rtu("020300000001"))
        == answer(meter, bytes.fromhex("0103000000010000"))
        == b""
    )
    gateway = one("modbus", port="tcp://127.0.0.1:502", keys=REGISTERS)
    over_tcp = answer(gateway, bytes.fromhex("123400000006010300000004"))
    assert over_tcp == bytes.fromhex("12340000000b") + reply[:-2]


@pytest.mark.parametrize("driver", EMULATORS)
def test_no_command_breaks_an_emulator(driver):
    emulator = one(driver, keys={"modbus": REGISTERS, "picarro": COMMAND}.get(driver, ""))
    words = ["IM", "EXIT", "AVERAGE ", "(Outputs", "(RS232", "(Freq ", "(EOL ", "nan", ")", "DAxxx"]
    pieces = st.sampled_from([*words, "0", "0001", "²", "\r", "\xa0", "_Meas_GetConc"])

    @given(st.lists(pieces.map(lambda text: text.encode("latin-1")) | st.binary(max_size=9)))
    def check(parts):
        replies = emulator.hear(b"".join(parts) + b"\r", START_S)
        assert all(reply.ready_s >= START_S for reply in replies)

    check()
