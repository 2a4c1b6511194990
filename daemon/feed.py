"""One instrument's frames on their way to the archivist: from the journal, then from its driver."""

import logging
import time
from collections.abc import Iterator

import msgspec

from towerd.core.frames import Frame
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.core.status import InstrumentStatus, LiveRecords
from towerd.daemon.archive.archivist import Archivist
from towerd.daemon.bus import Reply, Request, SynchronizerEnd
from towerd.drivers import journal
from towerd.drivers.journal_writer import JournalWriter, take

log = logging.getLogger(__name__)

BATCH_BYTES = 1 << 18
_POLL_S = 1.0
_STATUS_S = 0.5
_SILENT_S = 6.0
_REMOTE_CLOCK_LIMIT_S = 0.1


class JournalFeed:
    """Feeds what the journal on this host holds."""

    def __init__(self, station: Station, name: str, archivist: Archivist) -> None:
        self.name = name
        self._archivist = archivist
        self._folder = station.layout.journal(name)
        self._position = -1  # the last frame fed
        self._stored: Iterator[Frame] | None = None
        self.look_again()

    @property
    def has_stored(self) -> bool:
        """Whether the journal may hold more that the archivist needs now."""
        return self._stored is not None and not self._archivist.has_enough(self.name)

    def feed_stored(self) -> None:
        """One batch."""
        if self._stored is not None and self.has_stored:
            frames = take(self._stored, BATCH_BYTES)
            self._feed(frames)
            if not frames:
                self._stored = None

    def look_again(self) -> None:
        """Go on with whatever has been journalled since."""
        if self._position >= 0:
            self._stored = journal.read_after(self._folder, self._position)
        else:
            resume_frame = self._archivist.resume_frame(self.name)
            self._stored = journal.read_for_decoder(self._folder, resume_frame)

    def _feed(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._archivist.feed(self.name, frame)
            self._position = frame.number


class LiveFeed(JournalFeed):
    """Then asks the driver for the rest. A remote driver's frames are journalled here too."""

    def __init__(self, station: Station, name: str, archivist: Archivist) -> None:
        super().__init__(station, name, archivist)
        self.bus = SynchronizerEnd(station, name)
        settings, driver = station.instruments[name], archivist.collectors[name].driver
        buffer_bytes = round(station.data.buffer_mb * 2**20)
        self._mirror = JournalWriter(self._folder, buffer_bytes) if settings.remote else None
        self._status = InstrumentStatus(
            driver=settings.driver or "", expected_rate_hz=settings.rate_hz or driver.rate_hz
        )
        self._status_at = self._answered_at = time.monotonic()
        self._ask_at = 0.0
        self._more = False
        self._emptied_at = 0.0  # when the question was asked that left the driver with no more
        self._clock_fault: str | None = None

    def is_up_to(self, moment_s: float) -> bool:
        """Whether all that the next period needs from before a moment is in, or out of reach."""
        if self._archivist.has_enough(self.name):
            return True
        silent = time.monotonic() - max(self._answered_at, moment_s) > _SILENT_S
        return self._stored is None and (self._emptied_at >= moment_s or silent)

    def ask(self) -> None:
        now = time.monotonic()
        takes = self._stored is None and not self._archivist.has_enough(self.name)
        if now >= self._ask_at or (takes and self._more):
            self._ask_at = now + _POLL_S
            after = max(self._position, self._archivist.resume_frame(self.name) - 1)
            wants_status = now - self._status_at >= _STATUS_S or self._status.link is None
            self.bus.ask(Request(after, BATCH_BYTES if takes else 0, wants_status))
        if self._mirror is not None:
            self._mirror.add()

    def receive(self) -> LiveRecords | None:
        asked_at, reply = self.bus.asked_at, self.bus.reply()
        if reply is None:
            return None
        self._answered_at, self._more = time.monotonic(), reply.more
        if self._stored is None:
            frames = [frame for frame in reply.frames if frame.number > self._position]
            if self._mirror is not None:
                self._mirror.add(*frames)
            self._feed(frames)
            if asked_at is not None and not reply.more:
                self._emptied_at = asked_at
        if reply.status is not None:
            self._status, self._status_at = reply.status, self._answered_at
            if self._mirror is not None and asked_at is not None:
                self._compare_clocks(reply, asked_at)
        return reply.live

    def status(self) -> InstrumentStatus:
        status, stale_s = self._status, time.monotonic() - self._status_at
        age_s = None if status.last_record_age_s is None else status.last_record_age_s + stale_s
        status = msgspec.structs.replace(status, last_record_age_s=age_s)
        if stale_s > _SILENT_S and self.bus.is_silent:
            return msgspec.structs.replace(
                status, link=None, rate_hz=0.0, values={}, health={}, flags=[]
            )
        if self._mirror is not None and status.link is not None:
            own = {"journal": self._mirror.fault, "remote_clock": self._clock_fault}
            faults = status.link.faults | {name: text for name, text in own.items() if text}
            status.link = msgspec.structs.replace(status.link, faults=faults)
        return status

    def close(self) -> None:
        self.bus.close()
        if self._mirror is not None:
            self._mirror.close()

    def _compare_clocks(self, reply: Reply, asked_at: float) -> None:
        """Its stamp must lie between question and answer."""
        ahead_s = (reply.sent.wall_ns - time.time_ns()) / SECOND_NS
        error_s = max(ahead_s, -ahead_s - (time.monotonic() - asked_at))
        self._clock_fault = (
            f"The clock of the host that runs this driver is {error_s:.1f} s or more off, and its "
            "records are dated by it. Point its NTP client at this PC."
            if error_s > _REMOTE_CLOCK_LIMIT_S
            else None
        )
