"""An analyser whose records carry serial numbers, so that each can be accounted for."""

import fcntl
import os
import re
import sys
import termios
import threading
import time
import tty

import h5py
import numpy as np

from towerd.core.frames import Kind, Stamp
from towerd.daemon.archive.archivist import Archivist
from towerd.daemon.feed import JournalFeed
from towerd.drivers import journal
from towerd.drivers.recorder import Recorder

SECOND = 10**9
NOON = int(np.datetime64("2026-05-01T12:00", "ns").astype(np.int64))
_MAC_EPOCH_S = 2082844800


def analyser(name="qcl", port="/dev/null", rate_hz=1, more=""):
    return f"""
[instruments.{name}]
driver = "aerodyne"
port = "{port}"
baud = 115200
rate_hz = {rate_hz}
species = ["n2o_dry"]
{more}
"""


def line(serial, clock_s):
    return b"c%.3f,%.4fe+01,,,,,,,,296.266,30.993\r\n" % (clock_s + _MAC_EPOCH_S, 30 + serial / 1e4)


def stored(path, name="qcl"):
    """Serial numbers and times of a raw file, read without towerd's reader."""
    with h5py.File(path, "r", locking=False) as file:
        group = file["instruments"][name]
        values = group["n2o_dry"][()] if "n2o_dry" in group else np.empty(0)
        return np.round((values - 300) * 1000).astype(int).tolist(), group["time"][()]


def all_stored(station, name="qcl"):
    return [serial for path in station.layout.raw_files() for serial in stored(path, name)[0]]


class VirtualHost:
    """A PC in virtual time, with real journals and a real archivist. One record a second."""

    def __init__(self, station, start_ns=NOON):
        self.station = station
        self.true_ns = start_ns
        self.clock_error_ns = 0
        self.sent = dict.fromkeys(station.instruments, 0)
        self.sealing = True
        self._boot = 0
        self.boot()

    def boot(self):
        self._boot += 1
        self._booted_ns = self.true_ns
        self.recorders = {name: Recorder(self.station, name) for name in self.station.instruments}
        for recorder in self.recorders.values():
            recorder.append(Kind.OPENED, self.now(), b"")
        self.restart_synchronizer()

    def restart_synchronizer(self):
        self.archivist = Archivist(self.station)
        self.feeds = {name: JournalFeed(self.station, name, self.archivist) for name in self.sent}

    def now(self):
        return Stamp(self._boot, self.true_ns - self._booted_ns, self.true_ns + self.clock_error_ns)

    def run(self, seconds, cut_off=()):
        """The synchronizer does not hear from the instruments that are `cut_off`."""
        for second in range(seconds):
            self.true_ns += SECOND // 2
            for name, recorder in self.recorders.items():
                recorder.append(Kind.DATA, self.now(), line(self.sent[name], self.true_ns / SECOND))
                self.sent[name] += 1
            self.true_ns += SECOND // 2
            if second % 60 == 20 or second == seconds - 1:
                self._synchronize(cut_off)

    def power_off(self):
        for recorder in self.recorders.values():
            recorder.journal.close()

    def stop(self):
        self.power_off()
        self._synchronize((), everything=True)

    def _synchronize(self, cut_off, everything=False):
        while self.sealing:
            for name, feed in self.feeds.items():
                feed.look_again()
                while feed.has_stored and name not in cut_off:
                    feed.feed_stored()
            left_over = everything and self.archivist.next_end() is not None
            if not (self.archivist.is_due(self.now()) or left_over):
                return
            self.archivist.seal_next(self.now())


class NumberedPort:
    """The analyser on a real pty, in real time. It sends between `start` and `pause`."""

    def __init__(self, path, rate_hz=20, first=0):
        self.path, self.next = path, first
        self._interval_s = 1 / rate_hz
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        path.symlink_to(os.ttyname(self._slave))
        self._paused = threading.Event()
        self._thread = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.pause()
        self.path.unlink()
        os.close(self._master)
        os.close(self._slave)

    def start(self):
        self._paused.clear()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()

    def pause(self):
        self._paused.set()
        if self._thread:
            self._thread.join()

    def _send(self):
        while not self._paused.wait(self._interval_s):
            # A line that only partly fitted into the buffer would be cut.
            waiting = fcntl.ioctl(self._slave, termios.FIONREAD, bytes(4))
            if int.from_bytes(waiting, sys.byteorder) < 3000:
                os.write(self._master, line(self.next, time.time()))
                self.next += 1


def journalled(folder):
    """The serial numbers of the whole lines that a driver received, found without its decoder."""
    stream = b"".join(
        frame.data if frame.kind is Kind.DATA else b"|" * (frame.kind is Kind.OPENED)
        for frame in journal.read_after(folder, -1)
    )
    found = re.findall(rb"c[\d.]+,(\d\d\.\d{4})e\+01,{8}296.266,30.993\r\n", stream)
    return [round((float(value) - 30) * 1e4) for value in found]
