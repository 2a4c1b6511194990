"""What holds for every decoder, in each of its formats. Real bytes are used where there are any."""

import functools
import itertools
import random
import struct
import tracemalloc
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from tests.support import SHARED_DATA
from tests.support.decoding import Bench, gill_ascii, hs_binary, tab_row, windmaster_binary
from towerd.core.station.drivers import SETTINGS, Register
from towerd.drivers.decoding.lines import LONGEST_LINE

COUNT = 24
REGISTERS = {"t_air": Register(address=0, scale=0.01, unit="degC"), "x": Register(address=1)}
# What the decoders look for, so that noise gets past their first tests.
TOKENS = [
    *(b"\xba\xba", b"\xb2\xb2", b"\x02", b"\x03", b"\r\n", b"\n", b"\0", b",", b";", b"\t", b" "),
    *(b"(", b")", b"(Data ", b"DATA\t", b"DATAH\t", b"1e999", b"nan", b"-", b"9" * 400, b'"'),
    *(b"\x01\x03\x04", b"\x01\x83", b"ERR:", b"\xff", b"/", b":", b"0", b"."),
]
noise = st.lists(st.sampled_from(TOKENS) | st.binary(max_size=12), max_size=20).map(b"".join)
quick = settings(max_examples=20)


class Stream(NamedTuple):
    driver: str
    keys: dict
    head: bytes
    frames: list

    @property
    def whole(self):
        return self.head + b"".join(self.frames)

    def bench(self):
        return Bench(self.driver, **self.keys)


def captured(driver, name, head_lines=0, **keys):
    lines = (SHARED_DATA / "captures" / name).read_bytes().splitlines(keepends=True)
    frames = list(itertools.islice(itertools.cycle(lines[head_lines:]), COUNT))
    return Stream(driver, keys, b"".join(lines[:head_lines]), frames)


def built(driver, frame, head=b"", **keys):
    chance = random.Random(1)
    return Stream(driver, keys, head, [frame(n, chance.randint(-300, 300)) for n in range(COUNT)])


def hs_word(n):
    return n % 6 + 1, (0, 0x28, 0, 0, 0, 1)[n % 6]


def rtu_reply(n, x):
    body = struct.pack(">BBBhh", 1, 3, 4, x, n)
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def li7700_row(n, x):
    air = (15, 0.08, 2 + x / 1e4, 14.6, 100.7, 27.4, 0)
    return tab_row("DATA", n, 1_700_000_000 + n, 0, *air, *[0] * 11)


STREAMS = {
    # 0xBABA is -177.34 m/s, and 0x73BA a temperature: the sync bytes occur within frames.
    "hs binary": lambda: built("gill-hs", lambda n, x: hs_binary(*hs_word(n), x, n, -70, 0x73BA)),
    "hs ascii": lambda: built(
        "gill-hs",
        lambda n, x: gill_ascii(
            b"%02X,%02X,%+06.2f,+01.00,-00.20,293.15," % (*hs_word(n), x / 100)
        ),
    ),
    "windmaster binary": lambda: built(
        "gill-windmaster", lambda n, x: windmaster_binary(0xB2, 0, x, n, -78, 34000)
    ),
    "windmaster ascii": lambda: built(
        "gill-windmaster",
        lambda n, x: gill_ascii(b"Q,%+07.2f,+001.00,-000.20,M,+021.50,00," % (x / 100)),
    ),
    "windmaster logged": lambda: captured(
        "gill-windmaster", "gill-licor/windmasterpro_ascii_arl.txt"
    ),
    "li7200 labelled": lambda: captured("li7200", "gill-licor/li7200_labelled_neon.txt"),
    "li7200 unlabelled": lambda: built(
        "li7200",
        lambda n, x: b"%d\t2024-07-22\t23:59:%02d:200\t%.2f\r\n" % (15 * n, n, 420 + x / 100),
        columns=("Ndx", "Date", "Time", "CO2MFd"),
    ),
    "li7200 file": lambda: captured("li7200", "gill-licor/li7200_tab_aiu1359.data", 8),
    "li7700": lambda: built("li7700", li7700_row),
    "li7700 status": lambda: captured("li7700", "gill-licor/li7700_datastat_tg1-0452.status", 8),
    "aerodyne serial": lambda: built(
        "aerodyne",
        lambda n, x: b"c37000000%02d.100,33.%04de+01,,,,,,,,296.000,30.000\r\n" % (n, abs(x)),
        species=("n2o",),
    ),
    "aerodyne str": lambda: captured("aerodyne", "aerodyne/co2iso_230319_065227.str", 1),
    "aerodyne stc": lambda: captured("aerodyne", "aerodyne/nh3_10hz_161210_000000.stc", 2),
    "lgr serial": lambda: captured("lgr", "lgr/serial_lines_quoted_n2o_ch4_eth.txt"),
    "lgr file": lambda: captured("lgr", "lgr/micro_ugga_2019fw_dmy_systime_pgp.txt", 2),
    "picarro stream": lambda: captured("picarro", "picarro/serial_line_quoted_noaa.txt"),
    "picarro buffer": lambda: built(
        "picarro",
        lambda n, x: (
            b"1;\r26/06/19 12:00:%02d.100;4%02d.000;4%02d.500;2.0%02d;2.0%02d;1.%03d;\r\r"
            % (n, n, n, n, n + 20, n)
        ),
    ),
    "picarro log": lambda: captured("picarro", "picarro/g2508_localtime.dat", 1),
    "tsi": lambda: built("tsi-flow", lambda n, x: b"OK\r\n%.2f,21.50,98.10\r\n" % (15 + x / 100)),
    "toa5": lambda: captured("toa5", "toa5/cr1000_30s_crlf.dat", 4),
    "modbus rtu": lambda: built("modbus", rtu_reply, registers=REGISTERS),
    "modbus tcp": lambda: built(
        "modbus",
        lambda n, x: struct.pack(">HHHBBBhh", 0, 0, 7, 1, 3, 4, x, n),
        registers=REGISTERS,
        framing="tcp",
    ),
}
CHECKSUMMED = [
    *(name for name in STREAMS if name.startswith(("hs", "windmaster", "li7700"))),
    *("li7200 file", "modbus rtu"),
]
every_stream = pytest.mark.parametrize("name", STREAMS)
pytestmark = pytest.mark.usefixtures("shared_data")


@functools.cache
def load(name):
    stream = STREAMS[name]()
    return stream, stream.bench().decode(stream.whole)


def measured(records):
    """Without what a record takes from its neighbours."""
    return [(record.clock_ns, *list(record.values.items())[:3]) for record in records]


def test_every_driver_is_covered():
    assert {load(name)[0].driver for name in STREAMS} == set(SETTINGS)


@every_stream
def test_one_byte_at_a_time_gives_each_record_as_its_last_byte_arrives(name):
    stream, expected = load(name)
    data = stream.head + b"".join(stream.frames[:8])
    assert len(expected) == COUNT
    assert stream.bench().decode(*(data[n : n + 1] for n in range(len(data)))) == expected[:8]
    ends = itertools.accumulate(map(len, stream.frames), initial=len(stream.head))
    assert all(0 <= end - r.end <= 2 for r, end in zip(expected, [*ends][1:], strict=True))


@every_stream
@quick
@given(garbage=noise, at=st.integers(0, 10**6), cuts=st.lists(st.integers(0, 10**6), max_size=30))
def test_any_split_gives_the_same_records_and_counts(name, garbage, at, cuts):
    stream, _ = load(name)
    data = stream.head + b"".join(stream.frames[:10])
    data = data[: at % len(data)] + garbage + data[at % len(data) :]
    edges = [0, *sorted(cut % len(data) for cut in cuts), len(data)]
    whole, split = stream.bench(), stream.bench()
    assert split.decode(*(data[a:b] for a, b in itertools.pairwise(edges))) == whole.decode(data)
    assert split.decoder.skipped_bytes == whole.decoder.skipped_bytes
    assert split.decoder.errors == whole.decoder.errors


@every_stream
@quick
@given(edits=st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 9), noise), max_size=12))
def test_arbitrary_bytes_never_raise_or_give_a_value_that_is_no_number(name, edits):
    stream, _ = load(name)
    data = bytearray(stream.head + b"".join(stream.frames[:8]))
    for at, length, garbage in edits:
        data[at % len(data) : at % len(data) + length] = garbage[: at % 500]
    bench = stream.bench()
    records = bench.decode(bytes(data), *(garbage for _, _, garbage in edits))
    assert all(abs(value) < float("inf") for record in records for value in record.values.values())
    assert all(0 <= (record.clock_ns or 0) < 2**63 for record in records)
    assert [record.end for record in records] == sorted(record.end for record in records)
    assert stream.bench().decoder.feed(bench.decoder.context()) == []


@every_stream
def test_random_bytes_give_no_record(name):
    stream, _ = load(name)
    bench = stream.bench()
    assert bench.decode(stream.head, random.Random(name).randbytes(30_000)) == []
    assert bench.decoder.skipped_bytes > 29_000


@every_stream
@quick
@given(victim=st.integers(0, 12), keep=st.floats(0, 1), garbage=noise)
def test_after_corruption_it_is_back_by_the_second_whole_record(name, victim, keep, garbage):
    stream, expected = load(name)
    frames = stream.frames
    damaged = frames[victim][: int(keep * len(frames[victim]))] + garbage
    records = stream.bench().decode(stream.head, *frames[:victim], damaged, *frames[victim + 1 :])
    assert measured(records[victim + 2 - COUNT :]) == measured(expected[victim + 2 :])
    assert len(records) <= COUNT


@pytest.mark.parametrize("name", CHECKSUMMED)
def test_a_bad_checksum_is_never_accepted(name):
    """One bit of each byte of a frame is flipped in turn."""
    stream, expected = load(name)
    chance, frames = random.Random(name), stream.frames[:10]
    others = measured(expected[:6] + expected[7:10])
    logger_stamp = 7 * (name == "windmaster logged")
    for at in range(
        logger_stamp, len(frames[6].rstrip(b"\r\n") if "binary" not in name else frames[6])
    ):
        frame = bytearray(frames[6])
        frame[at] ^= 1 << chance.randrange(4)
        if frame.startswith(b"\x02") or not frames[6].startswith(b"\x02"):  # STX is not summed
            records = stream.bench().decode(stream.head, *frames[:6], bytes(frame), *frames[7:])
            assert measured(records) == others, at


@every_stream
@quick
@given(at=st.integers(0, 10**6))
def test_a_new_decoder_takes_over_anywhere_from_the_context(name, at):
    stream, expected = load(name)
    first, second = stream.bench(), stream.bench()
    data, at = stream.whole, at % len(stream.whole)
    before = first.decoder.feed(data[:at])
    assert second.decoder.feed(first.decoder.context()) == []
    assert measured(before + second.decode(data[at:])) == measured(expected)


@every_stream
def test_a_break_in_the_link_makes_no_record_of_the_pieces(name):
    stream, expected = load(name)
    bench, frames = stream.bench(), stream.frames
    records = bench.decode(stream.head, *frames[:7], frames[7][:-4])
    records += bench.decode(frames[8][-4:], *frames[9:])
    assert measured(records) == measured(expected[:7] + expected[9:])


@every_stream
def test_a_line_that_never_ends_is_dropped_in_bounded_memory(name):
    stream, expected = load(name)
    bench, block = stream.bench(), b"7" * 50_000
    bench.decoder.feed(stream.head)
    tracemalloc.start()
    for _ in range(20):
        bench.decoder.feed(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * LONGEST_LINE
    assert measured(bench.decode(*stream.frames))[-COUNT + 1 :] == measured(expected[1:])
    assert bench.decoder.skipped_bytes >= 1_000_000
