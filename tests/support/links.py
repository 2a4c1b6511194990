"""An instrument's clock and link as bare numbers, for cases that need no bytes."""

from dataclasses import dataclass, replace

import numpy as np

from towerd.core.rawfile import NO_TIME
from towerd.daemon.timing.clock import Arrivals

BOOT_NS = 5_000 * 10**9
EPOCH_NS = 1_780_000_000 * 10**9


@dataclass
class Sent:
    """Records with their true times, and when each was ready to be read."""

    true_s: np.ndarray
    own_s: np.ndarray
    number: np.ndarray
    ready_s: np.ndarray
    rate_hz: float

    def keep(self, mask):
        columns = ("true_s", "own_s", "number", "ready_s")
        return replace(self, **{name: getattr(self, name)[mask] for name in columns})

    def without(self, start_s, end_s):
        return self.keep((self.true_s < start_s) | (self.true_s >= end_s))

    def losing(self, share, seed=0):
        return self.keep(np.random.default_rng(seed).random(len(self.true_s)) >= share)

    def stalled(self, start_s, seconds):
        held = (self.ready_s >= start_s) & (self.ready_s < start_s + seconds)
        return replace(self, ready_s=np.where(held, start_s + seconds, self.ready_s))


def send(seconds=600, rate_hz=20, ppm=0, wander_ppm=0, wander_s=1800, phase=0, unevenness=0):
    number = np.arange(int(seconds * rate_hz))
    steps = 1 + unevenness * np.random.default_rng(1).uniform(-1, 1, len(number))
    own_s = np.round(np.cumsum(steps) / rate_hz, 3 if unevenness else 9)
    swing_s = wander_ppm * 1e-6 * wander_s / (2 * np.pi)
    true_s = own_s * (1 - ppm * 1e-6) + swing_s * np.sin(2 * np.pi * own_s / wander_s + phase)
    return Sent(true_s, own_s, number, true_s, rate_hz)


def receive(sent, timing, cycle=0, batch_s=0.016, baud=57600, length=13, seed=0):
    """Pass records over a wire, through an adapter's timer, to a host that is sometimes busy."""
    random = np.random.default_rng(seed)
    count = len(sent.true_s)
    wire_s = length * 10 / baud if baud else 1e-5
    queue_s = np.arange(count) * wire_s
    end_s = np.maximum.accumulate(sent.ready_s - queue_s) + queue_s + wire_s
    if batch_s:
        tick_s = random.uniform(0, batch_s)
        end_s = np.ceil((end_s - tick_s) / batch_s) * batch_s + tick_s
    reads, read, sizes = np.unique(end_s, return_inverse=True, return_counts=True)
    busy_s = random.exponential(0.01, len(reads)) * (random.random(len(reads)) < 0.02)
    reads = np.maximum.accumulate(reads + 2e-4 + random.exponential(2e-4, len(reads)) + busy_s)
    stamps = EPOCH_NS + np.round(sent.own_s * 1e9).astype(np.int64)
    return Arrivals(
        arrival_ns=BOOT_NS + np.round(reads[read] * 1e9).astype(np.int64),
        bytes_after=(np.cumsum(sizes)[read] - 1 - np.arange(count)) * length,
        record_bytes=np.full(count, length),
        clock_ns=stamps if timing == "stamped" else np.full(count, NO_TIME),
        counter=sent.number % cycle if cycle else np.full(count, -1),
        cycle=np.full(count, cycle),
        reopened=np.arange(count) == 0,
        timing=timing,
        rate_hz=sent.rate_hz,
        baud=baud,
    )


def errors_ms(times_ns, true_s):
    """How far each time is from the truth, apart from a constant."""
    error_s = (times_ns - BOOT_NS) / 1e9 - true_s
    return np.abs(error_s - np.median(error_s)) * 1e3
