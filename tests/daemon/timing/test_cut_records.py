"""A USB adapter's timer cuts long records in two, and the first part tells when each began."""

from dataclasses import replace

import numpy as np

from tests.support.links import errors_ms, receive, send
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
