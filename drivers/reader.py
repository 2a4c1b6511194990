"""Frames to records: a decoder, kept right across breaks in the link and its own failures."""

import logging

from towerd.core.frames import Frame, Kind
from towerd.core.station.instrument import Instrument
from towerd.drivers.driver import Driver, Record

log = logging.getLogger(__name__)


class FrameReader:
    def __init__(self, driver: Driver, settings: Instrument) -> None:
        self._driver, self._settings = driver, settings
        self.decoder = driver.decoder(settings)
        self.fed_bytes = 0  # what `Record.end` counts
        self.break_at = 0  # `fed_bytes` at the latest break in the stream
        self._fed_to_earlier_decoders = 0
        self._next_number: int | None = None

    def read(self, frame: Frame) -> list[Record]:
        """The records that `frame` completes."""
        try:
            records = self._read(frame)
        except Exception:  # the bytes are in the journal, so a mended decoder can have them
            log.exception("The %s decoder failed and starts again", self._settings.driver)
            self._replace_decoder()
            return []
        if self._fed_to_earlier_decoders:
            for record in records:
                record.end += self._fed_to_earlier_decoders
        return records

    def context(self) -> bytes:
        """See `Decoder.context`. It is asked for before bytes are journalled, so it cannot fail."""
        try:
            return self.decoder.context()
        except Exception:
            log.exception("The %s decoder cannot give its context", self._settings.driver)
            return b""

    def _read(self, frame: Frame) -> list[Record]:
        frames_missing = frame.number != self._next_number
        self._next_number = frame.number + 1
        records = []
        if self.fed_bytes and (frames_missing or frame.kind in (Kind.OPENED, Kind.CLOSED)):
            self.break_at = self.fed_bytes
            records = self.decoder.flush()
        if frame.kind is Kind.DATA or (frame.kind is Kind.CONTEXT and frames_missing):
            self.fed_bytes += len(frame.data)
            records += self.decoder.feed(frame.data)
        elif frame.kind is Kind.SENT:
            self.decoder.sent(frame.data)
        return records

    def _replace_decoder(self) -> None:
        failed, self.decoder = self.decoder, self._driver.decoder(self._settings)
        self.decoder.errors.update(failed.errors, decoder_failure=1)
        self.decoder.skipped_bytes = failed.skipped_bytes
        self._fed_to_earlier_decoders = self.break_at = self.fed_bytes
        self._next_number = None  # so that the next context is fed
