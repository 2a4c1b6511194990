import pytest

from tests.support.decoding import Bench, tab_row
from towerd.core.errors import InputError

GASES = {"co2", "co2_dry", "h2o", "h2o_dry", "co2_density", "h2o_density"}
UNLABELLED = ("Ndx", "Date", "Time", "CO2MFd", "H2OMFd")


def labelled(after="(CH4Data )", **changed):
    fields = {"Ndx": 300, "DiagVal": 8191, "Date": "2024-07-22", "Time": "23:59:32:200"}
    fields |= {"CO2D": 16.8, "Temp": 27, "Pres": 99, "DPres": -1.2, "CO2MFd": 437, "H2OMFd": 27}
    fields |= {"TempIn": 35, "TempOut": 30} | changed
    nodes = "".join(f"({label} {value})" for label, value in fields.items() if value is not None)
    return f"(Data {nodes}){after}\n".encode()


def one(data, driver="li7200"):
    bench = Bench(driver)
    (record,) = bench.decode(data)
    return record.values, bench.flags(record), bench.spoiled(record)


@pytest.mark.parametrize(
    ("bit", "flag", "dropped"),
    [
        (4, "sync_lost", False),
        (5, "chopper_unlocked", True),
        (6, "detector_temperature", True),
        (7, "chopper_temperature", True),
        (8, "pressure_sensor", True),
        (9, "reference_voltages", False),
        (10, "inlet_thermocouple", False),
        (11, "outlet_thermocouple", False),
        (12, "head_absent", True),
    ],
)
def test_li7200_clear_bits_are_faults_and_drop_what_eddypro_drops(bit, flag, dropped):
    _, flags, spoiled = one(labelled(DiagVal=8191 - (1 << bit)))
    assert flags == [flag]
    assert (spoiled >= GASES) == dropped


def test_li7200_dirt_and_the_second_diagnostic_are_no_fault():
    values, flags, _ = one(labelled(DiagVal=8191 - 6, DiagVal2=1))
    assert (flags, values["signal_strength"]) == ([], 60)


def test_li7200_old_firmware_reports_gain_and_not_signal():
    head = b"Software Version:\t5.0.3\nDATAH\tDiagnostic Value\tCHK\n"
    values, *_ = one(head + tab_row("DATA", 8184))
    assert values == {"diagnostic": 8184, "agc": 50}


def test_li7200_cell_temperature_is_not_the_block_and_survives_a_thermocouple():
    assert one(labelled())[0]["t_cell"] == pytest.approx(304.15)
    broken = labelled(DiagVal=8191 - (1 << 10), TempIn=-200)
    assert one(broken)[0]["t_cell"] == pytest.approx(303.15)


def test_li7200_nonsense_cell_state_spoils_mole_fractions_but_not_densities():
    _, flags, spoiled = one(labelled(Pres=0))
    assert "cell_state_wrong" in flags
    assert GASES - spoiled == {"co2_density", "h2o_density"}


def test_li7200_blocked_inlet_shows_though_the_diagnostic_is_healthy():
    assert one(labelled(MeasFlowRate=2.5, FlowDrive=100))[1] == ["flow_drive_at_maximum"]


@pytest.mark.parametrize("placeholder", ["-9999", "9999.99", "-273.15", ""])
def test_li7200_placeholders_are_missing(placeholder):
    assert "t_block" not in one(labelled(Temp=placeholder))[0]


def test_li7200_methane_of_a_smartflux():
    methane = "(CH4Data (SECONDS 1)(NANOSECONDS 0)(TEMP 5)(CH4 %s)(DIAG %d))(SonicData (W 0.2))"
    values, flags, _ = one(labelled(methane % (2.5, 15)))
    assert (values["ch4"], values["w"], values["t_block"], flags) == (2500, 0.2, 300.15, [])
    assert "ch4" not in one(labelled(methane % (0, 0)))[0]
    assert one(labelled(methane % (2.01, 527)))[1] == ["ch4_unusable"]


def test_li7200_time_is_unix_time_or_else_its_date_or_else_its_index():
    lines = (labelled(Seconds=10, Nanoseconds=5), labelled(), labelled(Date=None, Time=None))
    stamps = [Bench("li7200").decode(line)[0].clock_ns for line in lines]
    assert stamps == [10_000_000_005, 1_721_692_772_200_000_000, 1_000_000_000]


def test_li7200_replies_and_status_among_the_data_are_no_errors():
    bench = Bench("li7200")
    others = b"(Ack (Received TRUE))\n(Diagnostics (SYNCH TRUE)(PLL TRUE))\n(Ack (Received TRUE))"
    assert len(bench.decode(labelled(), others, labelled())) == 2
    assert not bench.decoder.errors


def test_li7200_bytes_lost_within_a_record_never_move_a_value_to_another_label():
    spliced = labelled().replace(b"437)(H2OMFd ", b"")  # CO2 would read 27
    rows = Bench("li7200").values(labelled() * 6, spliced, labelled())
    assert [row["co2_dry"] for row in rows] == [437] * 7


def test_li7200_outputs_that_are_switched_off_cost_one_record():
    assert len(Bench("li7200").decode(labelled() * 6, labelled(Temp=None) * 4)) == 9


def test_li7200_unlabelled_values_need_their_columns_in_order():
    line = b"15\t2024-07-22\t23:59:32:200\t437.1\t27.4\t\r\n"
    assert Bench("li7200", columns=UNLABELLED).values(line)[0]["co2_dry"] == 437.1
    bench = Bench("li7200")
    assert bench.decode(line) == []
    assert "5 values without labels" in bench.decoder.faults["field_count"]
    bench = Bench("li7200", columns=(*UNLABELLED[:3], "H2OMFd", "CO2MFd"))
    assert bench.spoiled(bench.decode(line)[0]) >= GASES
    assert "h2o_dry reads 437.1" in bench.decoder.faults["column_order"]


def test_li7200_unknown_column_is_refused():
    with pytest.raises(InputError, match=r'"CO2dry", which is no LI-7200 label.*CO2MFd'):
        Bench("li7200", columns=("CO2dry",))


def li7700_row(diagnostic=15, methane=(0.08, 2.0)):
    air = (*methane, 14.6, 100.7, 27.4, 0, *[0] * 8, *[9999.99] * 3)
    return tab_row("DATA", 4267781000, 1_700_000_000, 50_000_000, diagnostic, *air)


def test_li7700_is_healthy_at_15_and_with_a_low_signal():
    values, flags, _ = one(li7700_row(), "li7700")
    assert (values["ch4"], values["ch4_density"], flags) == (2000, 0.08, [])
    assert "t_aux_1" not in values


@pytest.mark.parametrize("bit", range(4, 16))
def test_li7700_drops_what_eddypro_drops(bit):
    _, flags, spoiled = one(li7700_row(1 << bit), "li7700")
    assert len(flags) == 1
    assert ("ch4" in spoiled) == bool(0xEF20 >> bit & 1)


def test_li7700_columns_in_another_order_go_by_the_header_or_are_a_fault():
    header = b"DATAH\tSECONDS\tNANOSECONDS\tCH4\tCH4D\tCHK\n"
    assert one(header + tab_row("DATA", 1, 0, 2.0, 0.08), "li7700")[0]["ch4"] == 2000
    bench = Bench("li7700")
    (record,) = bench.decode(li7700_row(methane=(2.0, 0.08)))
    assert bench.spoiled(record) >= {"ch4", "ch4_density"}
    assert "column_order" in bench.decoder.faults


@pytest.mark.parametrize("cut", [b"DATAH\t\n", b"DATAH\tMSEC\tSECO\n"])
def test_li7700_header_that_was_cut_costs_no_row(cut):
    assert one(cut + li7700_row(), "li7700")[0]["ch4"] == 2000


def test_li7700_header_without_a_checksum():
    assert one(b"DATAH\tCH4\tRSSI\nDATA\t2.0\t40\n", "li7700")[0]["ch4"] == 2000


def test_li7700_status_rows_join_the_next_record_without_their_placeholders(shared_data):
    path = shared_data / "captures/gill-licor/li7700_datastat_tg1-0452.status"
    status = tab_row(*path.read_text().splitlines()[8].split("\t")[:-3], -1, -1)
    first, second = Bench("li7700").values(status, li7700_row() * 2)
    assert (first["reference_signal_strength"], first["signal_strength"]) == (61.9909, 27.4)
    assert "reference_signal_strength" not in second
    assert not first.keys() & {"t_chassis", "lower_heater_power", "upper_heater_power"}
