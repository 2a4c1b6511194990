import random

import pytest

from tests.support.decoding import Bench

FLUX = (420.1234, 425.2261, 2.0012, 2.0255, 1.2)
HEADER = b"DATE TIME EPOCH_TIME ALARM_STATUS INST_STATUS MPVPosition CO2 CH4 H2O N2O_30s\r\n"


def streamed(number=0, values=FLUX):
    numbers = "".join(f" {value:10.4f}" for value in values)
    return f"{1569862689 + number / 10:15.2f}{numbers} 20190930.0000 165809.1200\r\n".encode()


def logged(status=963, alarm=0, valve=1, gases="420 2 1.2"):
    return (
        f"2023-01-08 09:16:50.161 1673165810.161 {alarm} {status} {valve} {gases} 0.33 \n".encode()
    )


def test_water_is_in_percent_and_methane_in_ppm():
    (row,) = Bench("picarro").values(streamed())
    expected = {"co2": 420.1234, "co2_dry": 425.2261, "ch4": 2001.2, "ch4_dry": 2025.5, "h2o": 12}
    assert row == pytest.approx(expected)


def test_a_resampled_value_that_happens_to_repeat_is_still_a_sample():
    rows = Bench("picarro").values(
        *(streamed(n, (420 + n / 100, *FLUX[1:4], 1.2 + n / 1e4)) for n in range(30))
    )
    assert all("ch4" in row for row in rows)


def test_missing_and_not_yet_measured_gases_are_left_out():
    assert "co2" not in Bench("picarro").values(streamed(values=(-1, *FLUX[1:])))[0]
    rows = Bench("picarro").values(*[HEADER, logged(gases="420 0 0"), logged()] * 2)
    assert [row.get("h2o") for row in rows[:3]] == [None, 12, None]


def test_the_other_order_with_as_many_fields_is_a_fault_until_it_is_listed():
    methane_first = b"".join(streamed(n, (*FLUX[2:4], *FLUX[:2], FLUX[4])) for n in range(6))
    bench = Bench("picarro")
    assert all("column_order" in bench.flags(record) for record in bench.decode(methane_first))
    assert "`columns`" in bench.decoder.faults["column_order"]
    bench = Bench("picarro", columns=("CH4", "CH4_dry", "CO2", "CO2_dry", "H2O"))
    assert bench.values(methane_first)[0]["co2"] == 420.1234
    assert not bench.decoder.faults


def in_turn(count, gases=(420.0, 2.0, 1.2), first=0):
    """Each row renews one of three gases."""
    chance, values = random.Random(1), list(gases)
    for number in range(first, first + count):
        values[number % 3] = gases[number % 3] * chance.uniform(0.99, 1.01)
        yield streamed(number, values)


def test_interleaved_gases_are_new_once_in_three_rows():
    rows = Bench("picarro", columns=("CO2", "CH4", "H2O")).values(*in_turn(300))
    assert [[*row] for row in rows[3:]] == [["co2"], ["ch4"], ["h2o"]] * 99


def test_interleaved_gases_that_change_places_are_all_kept_off_the_grid():
    bench = Bench("picarro", columns=("CO2", "CH4", "H2O"))
    records = bench.decode(*in_turn(30), *in_turn(30, (2.0, 420.0, 1.2), first=30))
    assert all(bench.spoiled(record) >= {"co2", "ch4"} for record in records[30:])
    assert "column_order" in bench.decoder.faults


def test_a_dry_value_that_lags_in_a_plume_is_no_wrong_column():
    plume = streamed(1, (*FLUX[:2], 2.4, *FLUX[3:]))
    assert [record.flags for record in Bench("picarro").decode(streamed(), plume)] == [0, 0]


def test_a_label_that_the_analyser_leaves_out_is_a_fault():
    bench = Bench("picarro", columns=("CO2", "CO2_dry", "CH4", "CH4_dry", "H2O"))
    assert bench.decode(b"1;\r26/06/19 12:00:00.100;420.000;2.000;2.025;1.200;\r") == []
    assert "lists 5 names, but the analyser sends 4" in bench.decoder.faults["field_count"]


@pytest.mark.parametrize(
    ("keys", "flags", "kept"),
    [
        ({"status": 963 + (1 << 20), "alarm": 4}, [], True),
        ({"status": 899}, ["gas_not_flowing"], True),
        ({"status": 963 - 128}, ["pressure_unlocked"], False),
        ({"status": 963 + 8192}, ["warming_up"], False),
        ({"valve": 8.14365}, ["valve_switching"], False),
    ],
)
def test_status_and_valves(keys, flags, kept):
    bench = Bench("picarro")
    (record,) = bench.decode(HEADER, logged(**keys))
    assert bench.flags(record) == flags
    assert ("co2" not in bench.spoiled(record)) == kept


def test_time_is_the_epoch_and_a_running_mean_is_no_gas():
    (record,) = Bench("picarro").decode(HEADER, logged())
    assert record.clock_ns == 1_673_165_810_161_000_000
    assert (record.values["n2o_30s_raw"], "n2o" in record.values) == (0.33, False)


@pytest.mark.parametrize(
    "reply",
    [
        b"2;\r10/08/17 23:25:22.086;420.1;425.2;2.001;2.025;1.2;\r"
        b"10/08/17 23:25:22.186;420.2;425.3;2.001;2.025;1.2;\r\r",
        b"2;\n\r2010-08-17 23:25:22.086;420.1;425.2;2.001;2.025;1.2;\n\r"
        b"2010-08-17 23:25:22.186;420.2;425.3;2.001;2.025;1.2;\n\r",
    ],
    ids=["guide", "host"],
)
def test_both_dialects_of_the_buffer(reply):
    bench = Bench("picarro")
    found = [(record.clock_ns // 10**6, record.values["co2"]) for record in bench.decode(reply)]
    assert found == [(1_282_087_522_086, 420.1), (1_282_087_522_186, 420.2)]
    assert (bench.decoder.replies, bench.decoder.skipped_bytes) == (1, 0)


@pytest.mark.parametrize(
    ("reply", "faults", "errors"),
    [
        (b"ERR:3002\t10/08/17 23:25:22.086\r", [], {}),
        (b"ERR:3001   Measurement disabled\t2010-08-17 23:25:22\n\r", ["not_measuring"], {}),
        (b"ERR:1001\t10/08/17 23:25:22.086\r", [], {"refused": 1}),
        (b"512;\r", [], {"buffer_overflow": 1}),
    ],
)
def test_error_replies(reply, faults, errors):
    decoder = Bench("picarro").decoder
    decoder.sent(b"_Meas_GetBuffer\r\n")
    decoder.feed(reply)
    assert ([*decoder.faults], decoder.errors) == (faults, errors)
