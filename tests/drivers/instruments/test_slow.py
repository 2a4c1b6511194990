"""The flow meter, loggers' tables and Modbus."""

import struct

import pytest
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

from tests.support.decoding import Bench
from towerd.core.station.drivers import Register
from towerd.drivers.decoding.lines import END_OF_FILE

HEAD = (
    b'"TOA5","hut","CR1000","1","OS","CPU:met.CR1","7","Met"\r\n'
    b'"TIMESTAMP","RECORD","Box","P(1,2)","Note"\r\n"TS","RN","%s","mbar",""\r\n'
    b'"","","Avg","Avg","Smp"\r\n'
)
VARIABLES = {"t_enclosure": "Box", "p_air": "P(1,2)"}


def row(time=b"12:00:00", number=1, box=b"21.5"):
    return b'"2026-05-01 %s",%d,%s,1001,"door, open"\r\n' % (time, number, box)


def test_tsi_flow_is_referred_to_freezing_and_to_the_line():
    (values,) = Bench("tsi-flow").values(b"OK\r\n10.00,21.11,50.65\r\n")
    assert values["flow_standard"] == pytest.approx(9.28, abs=0.005)
    assert (values["flow"], values["t_inlet"]) == pytest.approx((20, 294.26))


def test_tsi_reading_that_was_under_way_on_connection_is_dropped():
    assert Bench("tsi-flow").decode(b"5.20,21.11,50.65\r\n") == []


@pytest.mark.parametrize("unit", [b"Deg C", b"oC", b"degC", b"\xb0C", "°C".encode()])
def test_toa5_units_are_converted(unit):
    (values,) = Bench("toa5", variables=VARIABLES).values(HEAD % unit, row())
    assert values == pytest.approx({"RECORD": 1, "t_enclosure": 294.65, "p_air": 100.1})


def test_toa5_without_a_unit_keeps_the_column_and_names_the_setting():
    bench = Bench("toa5", variables=VARIABLES)
    assert bench.values(HEAD % b"", row())[0]["Box"] == 21.5
    assert "`units.t_enclosure`" in bench.decoder.faults["variables"]
    bench = Bench("toa5", variables=VARIABLES, units={"t_enclosure": "degC"})
    assert bench.values(HEAD % b"", row())[0]["t_enclosure"] == 294.65


def test_toa5_column_that_a_new_program_renamed_is_a_fault():
    bench = Bench("toa5", variables=VARIABLES)
    rows = bench.values(HEAD % b"C", row(), (HEAD % b"C").replace(b"Box", b"Box_T"), row(number=0))
    assert ["t_enclosure" in values for values in rows] == [True, False]
    assert "box_t" in bench.decoder.faults["variables"]


@pytest.mark.parametrize("missing", [b'"NAN"', b'"INF"', b'"-INF"', b"7999", b"-7999"])
def test_toa5_missing_values(missing):
    assert "Box" not in Bench("toa5").values(HEAD % b"C", row(box=missing))[0]


def test_toa5_rows_are_keyed_on_time_through_repeats_resets_and_midnight():
    rows = [row(b"23:59:00", 7), row(b"23:59:00", 7), row(b"24:00:00", 0)]
    first, second = Bench("toa5").decode(HEAD % b"C", *rows)
    assert second.clock_ns - first.clock_ns == 60 * 10**9


def test_toa5_last_row_without_its_end_loses_only_the_number_that_may_be_cut():
    last = b'"2026-05-01 12:00:00",1,21.5,1001,12' + END_OF_FILE
    assert [*Bench("toa5").values(HEAD % b"C", last)[0]] == ["RECORD", "Box", "P(1,2)"]


def test_a_loggers_other_formats_are_named_as_such():
    bench = Bench("toa5")
    assert bench.decode(b"101,2026,121,1200,21.5\r\n") == []
    assert "no TOA5 table" in bench.decoder.faults["header"]


class Device:
    """Answers through pymodbus, so that requests and replies are not checked by our own code."""

    def __init__(self, rtu, words):
        self.framer = (FramerRTU if rtu else FramerSocket)(DecodePDU(is_server=True))
        self.words = words  # by unit, function and address

    def __call__(self, command):
        asked = self.framer.handleFrame(command, 0, 0)[1] if command else None
        if asked is None or not any(key[0] == asked.dev_id for key in self.words):
            return b""
        keys = [(asked.dev_id, asked.function_code, asked.address + n) for n in range(asked.count)]
        if all(key in self.words for key in keys):
            kind = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}
            reply = kind[asked.function_code](registers=[self.words[key] for key in keys])
        else:
            reply = ExceptionResponse(asked.function_code, 2)
        reply.dev_id, reply.transaction_id = asked.dev_id, asked.transaction_id
        return self.framer.buildFrame(reply)


HIGH, LOW = struct.unpack(">HH", struct.pack(">f", 987.5))
WORDS = {(1, 3, 0): 65536 - 52, (1, 3, 9): 655, (1, 4, 5): LOW, (1, 4, 6): HIGH, (2, 3, 0): 40000}
REGISTERS = {
    "t_air": Register(address=0, scale=0.1, unit="degC"),
    "rh": Register(address=9, scale=0.1, unit="%"),  # its reply looks just like that for t_air
    "p_air": Register(address=5, table="input", type="float32", word_order="little", unit="hPa"),
    "tips": Register(address=0, type="uint16", unit_id=2),
}


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_modbus_gives_one_record_a_round(framing):
    bench = Bench("modbus", registers=REGISTERS, framing=framing)
    bench.converse(Device(framing == "rtu", WORDS), 2.9)
    expected = pytest.approx({"t_air": 267.95, "rh": 65.5, "p_air": 98.75, "tips": 40000})
    assert [record.values for record in bench.records] == [expected] * 3
    assert bench.decoder.faults | bench.dialogue.faults == {}


def test_modbus_refusal_and_silent_unit_are_named_and_the_rest_recorded():
    words = {key: word for key, word in WORDS.items() if key[0] == 1 and key[2] != 9}
    bench = Bench("modbus", registers=REGISTERS)
    bench.converse(Device(True, words), 5)
    assert set(bench.records[-1].values) == {"t_air", "p_air"}
    assert "rh at address 9 of unit 1 (no such address)" in bench.decoder.faults["refused"]
    assert "Unit 2 does not answer" in bench.dialogue.faults["silent"]


def test_modbus_adapter_that_echoes_the_request():
    bench, device = Bench("modbus", registers=REGISTERS), Device(True, WORDS)
    bench.converse(lambda command: command + device(command), 0.9)
    assert set(bench.records[0].values) == set(REGISTERS)
