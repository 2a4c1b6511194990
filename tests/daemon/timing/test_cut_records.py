"""A USB adapter's timer cuts long records in two, and the first part tells when each began."""

import itertools
from dataclasses import replace

import numpy as np

from tests.support import write_station
from tests.support.links import errors_ms, receive, send
from tests.support.numbered import NOON, analyser, line
from towerd.core.frames import Frame, Kind, Stamp
from towerd.daemon.archive.collector import Collector
from towerd.daemon.archive.timeline import timed
from towerd.daemon.timing.clock import fit_clock

LENGTH, BAUD, TIMER_S = 72, 38400, 0.016
BYTE_S = 10 / BAUD


def cut_by_the_timer(sent):
    """Each record's last read is at a tick, and the read before it one tick earlier."""
    tick_s = np.ceil((sent.true_s + LENGTH * BYTE_S) / TIMER_S) * TIMER_S
    ready = replace(sent, ready_s=tick_s - LENGTH * BYTE_S)
    arrivals = receive(ready, "stamped", batch_s=0, baud=BAUD, length=LENGTH)
    first = ((tick_s - TIMER_S - sent.true_s) / BYTE_S).astype(int)
    return arrivals, (LENGTH - first, arrivals.arrival_ns - 16_000_000)


def test_the_first_part_shows_what_the_timers_beat_hides():
    sent = send(1800, rate_hz=10, wander_ppm=5, wander_s=2400)
    arrivals, last_read = cut_by_the_timer(sent)
    assert errors_ms(fit_clock(arrivals)[0], sent.true_s).max() > 1
    assert errors_ms(fit_clock(replace(arrivals, last_read=last_read))[0], sent.true_s).max() < 0.3


def test_noise_or_a_line_end_in_the_read_before_is_no_first_part():
    sent = send(600, rate_hz=50, ppm=40)
    arrivals = receive(sent, "stamped", batch_s=0, baud=115200, length=LENGTH)
    before = np.resize([0, 0, 0, 1, 0, 30, 0], len(sent.true_s))
    last_read = (np.full(len(before), LENGTH), arrivals.arrival_ns - 20_000_000)
    plain = replace(arrivals, record_bytes=LENGTH + before)
    assert (fit_clock(replace(plain, last_read=last_read))[0] == fit_clock(plain)[0]).all()


def test_the_archive_dates_records_by_their_first_part(tmp_path):
    """The same timer, but from bytes in reads, as the daemon has them."""
    station = write_station(tmp_path, analyser(rate_hz=10).replace("115200", "38400"))
    collector, numbers = Collector(station.instruments["qcl"]), itertools.count()
    true_s = send(600, rate_hz=10, wander_ppm=5, wander_s=2400).true_s
    for serial, start_s in enumerate(true_s):
        data = line(serial, 1e9 + serial / 10)
        ticks = np.ceil((start_s + np.arange(1, len(data) + 1) * BYTE_S) / TIMER_S).astype(int)
        for tick in np.unique(ticks).tolist():
            read = np.frombuffer(data, np.uint8)[ticks == tick].tobytes()
            stamp = Stamp(1, tick * 16_000_000, 0)
            collector.feed(Frame(next(numbers), Kind.DATA, stamp, read))
    assert errors_ms(timed(collector, {1: NOON}, 0).time_ns - NOON, true_s).max() < 0.3
