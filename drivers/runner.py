"""One instrument's link: connect, read, stamp, answer, and reconnect for ever."""

import contextlib
import logging
import time
from pathlib import Path

from towerd.core.frames import Frame, Kind, stamp_now
from towerd.core.station import Station
from towerd.core.status import InstrumentStatus, LinkStatus, LiveRecords
from towerd.drivers.driver import Dialogue, Record
from towerd.drivers.recorder import Recorder
from towerd.drivers.transports import Transport, open_transport
from towerd.drivers.watch import Watch

log = logging.getLogger(__name__)

RECONNECT_INTERVAL_S = 0.5
# Well beyond the 12 s for which an LI-7200 has stalled and then sent all it held back.
_SILENCE_S = 60.0
_DIALOGUE_STEP_S = 0.1
_MOST_WAITING = 32  # reads


class Runner:
    def __init__(self, station: Station, name: str, journal_folder: Path | None = None) -> None:
        self._station, self._name = station, name
        self._settings = station.instruments[name]
        self.recorder = Recorder(station, name, journal_folder)
        driver = self.recorder.driver
        self._watch = Watch(name, driver, self._settings)
        self._silence_s = max(_SILENCE_S, 10 / (self._settings.rate_hz or driver.rate_hz))
        self._transport: Transport | None = None
        self._dialogue = Dialogue()
        self._waiting: list[tuple[float, list[Frame]]] = []  # journalled, and not yet decoded
        self._port_fault: str | None = None
        self._connections = self._received_bytes = 0
        self._retry_at = self._heard_at = 0.0

    def step(self, wait_s: float) -> None:
        """Do one read, or one attempt to connect, waiting at most about `wait_s`."""
        try:
            if self._transport is not None:
                self._exchange(self._transport, wait_s)
            elif time.monotonic() >= self._retry_at:
                self._connect()
            else:
                time.sleep(wait_s)
        except OSError as error:
            reason = str(error.strerror or error)
            if reason != self._port_fault:
                log.warning("%s Trying again until it works.", reason.rstrip(".") + ".")
            self._port_fault = reason
            self._retry_at = time.monotonic() + RECONNECT_INTERVAL_S
            self._disconnect(reason)
        self.recorder.journal.add()

    def status(self) -> InstrumentStatus:
        self._decode()
        journal = self.recorder.journal
        faults = {"port": self._port_fault, "journal": journal.fault, **self._dialogue.faults}
        link = LinkStatus(
            connected=self._transport is not None,
            connections=self._connections,
            received_bytes=self._received_bytes,
            unwritten_bytes=journal.unwritten_bytes,
            lost_bytes=journal.lost_bytes,
            faults={name: text for name, text in faults.items() if text},
        )
        return self._watch.status(time.monotonic(), self.recorder.reader.decoder, link)

    def take_live(self) -> LiveRecords:
        """The records since the last call."""
        self._decode()
        return self._watch.take_live()

    def close(self) -> None:
        if self._transport is not None:
            with contextlib.suppress(OSError):
                self._read(self._transport, 0)  # what the system has already received
        self._disconnect("stopped")
        self.recorder.journal.close()

    @property
    def _talks(self) -> bool:
        return type(self._dialogue) is not Dialogue

    def _connect(self) -> None:
        self._transport = open_transport(self._station, self._name, self.recorder.position)
        log.info("Connected to %s", self._settings.port, extra={"may_repeat": True})
        self._port_fault = None
        self._connections += 1
        self._heard_at = time.monotonic()
        self._record(Kind.OPENED, b"")
        make_dialogue = self.recorder.driver.dialogue
        if make_dialogue is not None:
            self._dialogue = make_dialogue(self._settings, self.recorder.reader.decoder)
        self._answer(self._transport, b"", [])

    def _exchange(self, transport: Transport, wait_s: float) -> None:
        wait_s = min(wait_s, _DIALOGUE_STEP_S) if self._talks else wait_s
        data, records = self._read(transport, wait_s)
        self._answer(transport, data, records)
        if time.monotonic() - self._heard_at > self._silence_s:
            self._disconnect("silent")  # a hung adapter or device server may need a new start

    def _read(self, transport: Transport, wait_s: float) -> tuple[bytes, list[Record]]:
        data = transport.read(wait_s)
        if not data:
            return data, []
        records = self._record(Kind.DATA, data, transport)
        self._received_bytes += len(data)
        self._heard_at = time.monotonic()
        return data, records

    def _answer(self, transport: Transport, data: bytes, records: list[Record]) -> None:
        try:
            command = self._dialogue.step(time.monotonic(), data, records)
        except Exception as error:  # an instrument that is streaming must still be recorded
            log.exception("The dialogue with the instrument failed, so towerd only listens")
            command, self._dialogue = b"", Dialogue()
            self._dialogue.faults["dialogue"] = (
                f"Talking to the instrument failed ({error!r}), so towerd only listens until it "
                "connects again. Restart this driver, and report the traceback in the log."
            )
        if command:
            transport.write(command)
            self._record(Kind.SENT, command)

    def _record(self, kind: Kind, data: bytes, source: Transport | None = None) -> list[Record]:
        """Journal at once. Only a dialogue needs records at once, and batches are cheaper."""
        stamp = stamp_now()
        if self.recorder.segment_is_over(stamp):
            self._decode()  # the next one opens with the decoder's context
        frames = self.recorder.append(kind, stamp, data, source.position() if source else b"")
        self._waiting.append((time.monotonic(), frames))
        can_wait = kind is Kind.DATA and not self._talks and len(self._waiting) < _MOST_WAITING
        return [] if can_wait else self._decode()

    def _decode(self) -> list[Record]:
        waiting, self._waiting, decoded = self._waiting, [], []
        for arrived_s, frames in waiting:
            records = [record for frame in frames for record in self.recorder.reader.read(frame)]
            self._watch.note(arrived_s, frames[0].stamp.wall_ns, records)
            decoded += records
        return decoded

    def _disconnect(self, reason: str) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            self._record(Kind.CLOSED, reason.encode(errors="replace"))
            self._dialogue = Dialogue()
            with contextlib.suppress(OSError):
                transport.close()
