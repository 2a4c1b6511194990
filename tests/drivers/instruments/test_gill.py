"""Frames built from the manuals' tables, since no raw ones are public."""

import pytest

from tests.support.decoding import Bench, gill_ascii, hs_binary, windmaster_binary

WIND = {"u", "v", "w", "t_sonic"}
HS_WORDS = [0x08, 0x28, 0, 0, 0, 2, 0xFF, 0x91, 0x00, 0x3B]  # of a real HS-50, from address 1


def cycle(*counts, words=HS_WORDS, **changed):
    """`at_2=0x38` changes the word at address 2."""
    counts = counts or (123, -45, 6, 29315)
    numbered = enumerate(words, 1)
    return [hs_binary(n, changed.get(f"at_{n}", word), *counts) for n, word in numbered]


@pytest.mark.parametrize(
    ("output", "counts", "expected"),
    [
        (0x28, (123, -45, 6, 33000), {"u": 1.23, "v": -0.45, "w": 0.06, "t_sonic": 330}),
        (0x38, (0, 0, 0, -1050), {"t_sonic": 262.65}),
        (0x18, (0, 0, 0, 34000), {"speed_of_sound": 340, "t_sonic": 340**2 / 403}),
        (0xA8, (0, 0, 0, 29315, -500), {"t_sonic": 293.15, "t_prt": 268.15}),
        (0x28, (0, 0, 0, 29315, 0x1FFF, 0xE000), {"analog_1": 4.9994, "analog_2": -5}),
        (0x2A, (0, 200, 10, 29315), {"u": -2, "v": 0, "w": 0.1}),  # from the north spar
        (0x2B, (450, 200, 10, 29315), {"u": 0, "v": 2}),  # from the east, so towards the west
    ],
)
def test_hs_units_and_length_come_from_the_status_words(output, counts, expected):
    rows = Bench("gill-hs").values(*cycle(*counts, at_2=output))
    assert len(rows) == 10
    assert {name: rows[0][name] for name in expected} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("word", "alignment"), [(0x08, "axis"), (0x18, "spar")])
def test_hs_alignment_is_stored_and_the_wind_left_as_sent(word, alignment):
    bench = Bench("gill-hs")
    assert bench.values(*cycle(at_1=word))[0]["u"] == 1.23
    assert bench.decoder.metadata["alignment"] == alignment


@pytest.mark.parametrize("output", [0x29, 0x08])
def test_hs_path_speeds_and_a_missing_temperature_are_a_fault(output):
    bench = Bench("gill-hs")
    rows = bench.values(*cycle(*(1, 2, 3, 29315)[: 3 + (output == 0x29)], at_2=output))
    assert not rows[0].keys() >= WIND
    assert "WINDREP UVW CAL" in bench.decoder.faults["output"]


def test_hs_error_frames_have_flags_and_no_wind():
    bench, frames = Bench("gill-hs"), cycle()
    records = bench.decode(*frames[:4], hs_binary(0, 0b101, 9999, 9999, 9999, 0), *frames[4:])
    assert bench.flags(records[4]) == ["pair_1_failed", "pair_3_failed", "error"]
    assert WIND.isdisjoint(records[4].values)
    assert [record.counter for record in records] == [0, 1, 2, 3, None, 4, 5, 6, 7, 8, 9]


def test_hs_gain_and_error_history_are_flags_that_keep_the_wind():
    bench = Bench("gill-hs")
    record = bench.decode(*cycle(at_4=0x20, at_5=0b001100))[-1]
    assert bench.flags(record) == ["prt_fault", "gain_at_maximum"]
    assert bench.spoiled(record) == {"t_prt"}


def test_hs_repeats_at_start_up_are_not_lost_frames():
    records = Bench("gill-hs").decode(*cycle(), *[cycle()[1]] * 8)
    assert [record.counter for record in records[-7:]] == [None] * 7


def test_hs_inclinometer_bytes_are_joined_only_from_adjacent_frames():
    frames = cycle()
    rows = Bench("gill-hs").values(*frames)
    assert (rows[7]["tilt_x"], rows[9]["tilt_y"]) == (-1.11, 0.59)
    rows = Bench("gill-hs").values(*frames[:7], b"lost frames", frames[7], frames[9])
    assert [row.keys() & {"tilt_x", "tilt_y"} for row in rows] == [set()] * 9


@pytest.mark.parametrize("slip", [b"\xba", b"\xba\xba", b"\x00"])
def test_hs_stream_that_slips_by_a_byte_loses_nothing(slip):
    frames = cycle(0xBA, -1, 0, 0x73BA) * 2
    assert len(Bench("gill-hs").decode(*frames[:5], slip, *frames[5:])) == 20


def test_hs_checksum_that_looks_like_the_sync():
    frames = [
        frame for u in range(256) if (frame := hs_binary(2, 0x28, u, 0, 0, 29315))[-1] == 0xBA
    ]
    assert len(Bench("gill-hs").decode(*frames * 5)) == 5


def test_hs_change_of_format_and_length_is_followed():
    text = gill_ascii(b"02,38,+01.00,-02.00,+00.30,-05.50,")
    rows = Bench("gill-hs").values(*cycle(), text, *cycle(1, 2, 3, 29000, 8)[1:])
    assert [row["t_sonic"] for row in rows] == pytest.approx([293.15] * 10 + [267.65] + [290] * 9)


@pytest.mark.parametrize("ten", [b"0A", b"10"])
def test_hs_address_ten_in_either_spelling(ten):
    heads = (b"02,28", b"09,00", ten + b",3B")
    frames = [gill_ascii(head + b",+01.00,-02.00,+00.30,293.15,")[:-1] for head in heads]
    assert Bench("gill-hs").values(*frames)[-1]["tilt_y"] == 0.59


def test_hs_frames_whose_units_are_never_told_stay_off_the_grid():
    bench = Bench("gill-hs")
    assert [bench.spoiled(record) for record in bench.decode(*cycle()[2:6])] == [WIND] * 4


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b"Q,+001.234,-002.000,+000.100,M,-005.25,00,", {"u": 1.234, "t_sonic": 267.9}),
        (b"Q,+001.00,-002.00,+000.10,M,+340.00,00,", {"t_sonic": 340**2 / 403}),
        (b"Q,+010.00,+000.00,+000.00,N,+020.00,00,", {"u": 5.14444}),
        (b"Q,+036.00,+000.00,+000.00,K,+020.00,00,", {"u": 10}),
        (b"Q,090,002.00,+000.10,M,+020.00,00,", {"u": 0, "v": 2, "w": 0.1}),
        (b"Q,+001.00,+000.00,+000.00,M,+020.00,00,+21.50C,", {"t_prt": 294.65}),
    ],
)
def test_windmaster_text(body, expected):
    (row,) = Bench("gill-windmaster").values(gill_ascii(body))
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("status", "flags", "kept"),
    [
        (b"0A", ["gain_at_maximum"], True),
        (b"0B", ["retries_used"], True),
        (b"03", ["pair_3_failed"], False),
        (b"04", ["pair_1_failed", "pair_2_failed"], False),
        (b"08", ["memory_fault"], False),
        (b"0C", ["unknown_status"], False),
    ],
)
def test_windmaster_status_is_a_hex_code(status, flags, kept):
    bench = Bench("gill-windmaster")
    (record,) = bench.decode(gill_ascii(b"Q,+001.00,+000.00,+000.10,M,+020.00,%s," % status))
    assert bench.flags(record) == flags
    assert ("w" not in bench.spoiled(record)) == kept


@pytest.mark.parametrize("field", [b"", b"+999.99", b"+999.999"])
def test_windmaster_failed_sample_is_a_record_without_wind(field):
    frame = gill_ascii(b"Q,%s,%s,%s,M,%s,07," % ((field,) * 4))
    assert Bench("gill-windmaster").values(frame) == [{"status": 7}]


@pytest.mark.parametrize(
    ("sync", "wind", "more"), [(0xB1, (270, 150), 0), (0xB2, (0, -150), 0), (0xB4, (0, -150), 5)]
)
def test_windmaster_binary_is_little_endian_with_unsigned_sound(sync, wind, more):
    (row,) = Bench("gill-windmaster").values(
        windmaster_binary(sync, 0, *wind, -7, 34500, *[1] * more)
    )
    found = [row[name] for name in ("u", "v", "w", "speed_of_sound")]
    assert found == pytest.approx([0, -1.5, -0.07, 345])


def test_windmaster_lines_without_an_ending_and_among_a_banner():
    frame = gill_ascii(b"Q,+001.00,+000.00,+000.10,M,+020.00,00,").rstrip()
    banner = b"\xff\xfe\r\nWindMaster\r\nM1,U1,O2,L1,P9,B5,H1,NQ,E1,\r\n"
    assert len(Bench("gill-windmaster").decode(frame, frame, banner, frame)) == 3


def test_windmaster_factory_setting_without_temperature_is_a_fault():
    bench = Bench("gill-windmaster")
    bench.decode(gill_ascii(b"Q,061,000.12,+000.06,M,00,"))
    assert "no temperature" in bench.decoder.faults["output"]


@pytest.mark.parametrize(("firmware", "low"), [("2329-601-01", True), ("2329-701-01", False)])
def test_windmaster_firmware_that_under_reads_w_is_a_fault(firmware, low):
    decoder = Bench("gill-windmaster", firmware=firmware).decoder
    assert decoder.metadata["firmware"] == firmware
    assert ("firmware" in decoder.faults) == low
