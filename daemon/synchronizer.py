"""The synchronizer's process: it gathers every driver's frames and seals each half-hour."""

import contextlib
import ctypes
import logging
import time
from collections.abc import Callable, Sequence

import zmq

from towerd.core.errors import TowerdError
from towerd.core.frames import stamp_now
from towerd.core.periods import iso
from towerd.core.station import Station
from towerd.core.status import SynchronizerStatus
from towerd.daemon.archive.archivist import Archivist
from towerd.daemon.archive.timeline import SMALL_STEP_NS
from towerd.daemon.control import ControlServer
from towerd.daemon.feed import JournalFeed, LiveFeed
from towerd.daemon.locks import exclusive
from towerd.daemon.part import Part

log = logging.getLogger(__name__)

_PATIENCE_S = 30.0
_SEALING_PATIENCE_S = 300.0
_RETRY_S = 15.0


def main(part: Part) -> None:
    with (
        exclusive(part.station.layout, "synchronizer", wait_s=60),
        contextlib.closing(_Synchronizer(part)) as synchronizer,
    ):
        while not part.stopping:
            synchronizer.step()
        synchronizer.finish()


def seal_journals(station: Station) -> None:
    """Seal all that the journals hold, as the daemon does when it stops."""
    with exclusive(station.layout, "synchronizer"):
        archivist = Archivist(station)
        feeds = [JournalFeed(station, name, archivist) for name in archivist.collectors]
        _seal_everything(archivist, feeds, lambda: None)


def _seal_everything(
    archivist: Archivist, feeds: Sequence[JournalFeed], progress: Callable[[], None]
) -> None:
    while True:
        progress()
        if hungry := [feed for feed in feeds if feed.has_stored]:
            for feed in hungry:
                feed.feed_stored()
        elif archivist.next_end() is not None:
            for path in archivist.seal_next(stamp_now()):
                log.info("Wrote %s", path)
        else:
            return


class _Synchronizer:
    def __init__(self, part: Part) -> None:
        self._part = part
        self._archivist = Archivist(part.station)
        self._feeds = [
            LiveFeed(part.station, name, self._archivist) for name in self._archivist.collectors
        ]
        self._control = ControlServer(part.station.layout, "synchronizer", {"status": self._status})
        self._poller = zmq.Poller()
        for socket in [self._control.socket, *(feed.bus.socket for feed in self._feeds)]:
            self._poller.register(socket, zmq.POLLIN)
        self._due_since: float | None = None
        self._seal_fault: str | None = None
        self._retry_at = self._post_at = 0.0

    def step(self) -> None:
        for feed in self._feeds:
            feed.feed_stored()
            feed.ask()
        busy = any(feed.has_stored for feed in self._feeds)
        ready = dict(self._poller.poll(0 if busy else 500))
        for feed in self._feeds:
            if feed.bus.socket in ready and (live := feed.receive()) and live.time_ns:
                self._part.post("live", live)
        if self._control.socket in ready:
            self._control.serve()
        self._seal_if_due()
        if time.monotonic() >= self._post_at:
            self._post_at = time.monotonic() + 1
            self._part.beat(_PATIENCE_S)
            self._part.post("synchronizer", self._status())

    def finish(self) -> None:
        """Write the open period. The drivers have stopped, so their journals are whole."""
        for feed in self._feeds:
            feed.look_again()
        try:
            _seal_everything(
                self._archivist, self._feeds, lambda: self._part.beat(_SEALING_PATIENCE_S)
            )
        except OSError as error:
            raise TowerdError(
                f"The open period cannot be written: {error.strerror}. "
                "The next start makes it from the journals."
            ) from error

    def close(self) -> None:
        self._control.close()
        for feed in self._feeds:
            feed.close()

    def _seal_if_due(self) -> None:
        now = time.monotonic()
        if not self._archivist.is_due(stamp_now()):
            self._due_since = None
            return
        self._due_since = self._due_since or now
        if now < self._retry_at or not all(f.is_up_to(self._due_since) for f in self._feeds):
            return
        self._part.beat(_SEALING_PATIENCE_S)
        try:
            for path in self._archivist.seal_next(stamp_now()):
                log.info("Wrote %s", path)
            self._seal_fault = self._due_since = None
        except (OSError, TowerdError) as error:
            self._retry_at = time.monotonic() + _RETRY_S
            self._seal_fault = (
                f"A raw file cannot be written: {getattr(error, 'strerror', None) or error}. Free "
                "some space or mend the disk; towerd then catches up from the journals."
            )
            log.error("%s", self._seal_fault)
        _release_memory()

    def _status(self) -> SynchronizerStatus:
        faults = {"seal": self._seal_fault} if self._seal_fault else {}
        if (sealed_ns := self._archivist.sealed_until()) > time.time_ns() + SMALL_STEP_NS:
            faults["clock_behind"] = (
                f"The clock is behind data recorded up to {iso(sealed_ns)}. Nothing is "
                "overwritten, but files may carry the wrong date. Check the time service."
            )
        return SynchronizerStatus(
            instruments={feed.name: feed.status() for feed in self._feeds},
            clock_steps=self._archivist.offsets.steps,
            faults=faults,
        )


def _release_memory() -> None:
    """glibc keeps what sealing used, tens of megabytes, unless it is told to give it back."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
