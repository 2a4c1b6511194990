"""Writing a journal: to the system at once, to the disk within a second, or else to memory."""

import contextlib
import itertools
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from io import FileIO
from pathlib import Path

from towerd.core.frames import Frame, Kind
from towerd.core.storage import make_folder, sync
from towerd.drivers import journal

log = logging.getLogger(__name__)

SYNC_INTERVAL_S = 1.0
_RETRY_INTERVAL_S = 1.0
_SYNC_FAULT_S = 3600.0
_RECENT_FRAMES = 2000
_FRAME_OVERHEAD = 250  # bytes of memory that a frame takes beside its data


class JournalWriter:
    """A CONTEXT frame begins a new segment, so that a decoder can start at any of them."""

    def __init__(self, folder: Path, buffer_bytes: int) -> None:
        self.folder = folder
        self.unwritten_bytes = 0
        self.lost_bytes = 0
        self._write_fault: str | None = None
        self._sync_fault: str | None = None
        self._buffer_bytes = buffer_bytes
        self._unwritten: deque[Frame] = deque()
        self._recent: deque[Frame] = deque(maxlen=_RECENT_FRAMES)
        self._backlog: tuple[int, Iterator[Frame]] | None = None
        self._retry_at = 0.0
        self._file: FileIO | None = None
        # A slow card can take a second to sync, which must not delay the next stamp.
        self._finished: deque[FileIO] = deque()
        self._new_names = False
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._sync_regularly, daemon=True)
        self._syncer.start()

    @property
    def fault(self) -> str | None:
        return self._write_fault or self._sync_fault

    def add(self, *frames: Frame) -> None:
        """Append. With no frames it only retries what is still unwritten."""
        self._unwritten.extend(frames)
        self.unwritten_bytes += sum(map(_memory, frames))
        if self._unwritten and time.monotonic() >= self._retry_at:
            self._write_or_hold()
        while self.unwritten_bytes > self._buffer_bytes:
            dropped = self._unwritten.popleft()
            self.unwritten_bytes -= _memory(dropped)
            self.lost_bytes += len(dropped.data)

    def after(self, number: int, limit_bytes: int) -> list[Frame]:
        """About `limit_bytes` of the frames that follow frame `number`, from memory or disk."""
        in_memory = self._recent or self._unwritten
        if not (in_memory and in_memory[0].number <= number + 1):
            # Carry on in an open segment, as reading it anew for each batch would be slow.
            resumed = self._backlog is not None and self._backlog[0] == number
            source = self._backlog[1] if self._backlog and resumed else iter(())
            frames = take(source, limit_bytes)
            if not frames:
                source = journal.read_after(self.folder, number)
                frames = take(source, limit_bytes)
            if frames:
                self._backlog = (frames[-1].number, source)
                return frames
        self._backlog = None
        newest_first = itertools.chain(reversed(self._unwritten), reversed(self._recent))
        wanted = list(itertools.takewhile(lambda frame: frame.number > number, newest_first))
        return take(reversed(wanted), limit_bytes)

    def close(self) -> None:
        if self._unwritten:
            self._write_or_hold()
        if self._unwritten:
            log.error("%d frames could not be written and are lost", len(self._unwritten))
        self._finish_segment()
        self._closing.set()
        self._syncer.join()

    def _write_or_hold(self) -> None:
        try:
            while self._unwritten:
                self._write_next()
        except OSError as error:
            if self._write_fault is None:
                log.error("The journal in %s cannot be written: %s", self.folder, error.strerror)
            self._write_fault = (
                f"The journal in {self.folder} cannot be written: {error.strerror}. Data are held "
                "in memory until that is full too. Free some space or mend the disk."
            )
            self._retry_at = time.monotonic() + _RETRY_INTERVAL_S
            if self._file is not None and not self._file.tell():
                with contextlib.suppress(OSError):  # or each retry would leave an empty file
                    Path(self._file.name).unlink()
            self._finish_segment()
        else:
            if self._write_fault is not None:
                said = "The journal is written again; %d bytes were lost"
                log.info(said, self.lost_bytes, extra={"may_repeat": True})
            self._write_fault = None

    def _write_next(self) -> None:
        # One write, so that a kill cannot part a followed file's bytes from its position.
        frames = list(itertools.islice(self._unwritten, 2))
        if frames[-1].kind is not Kind.POSITION:
            del frames[1:]
        entries = b"".join(map(journal.encode_entry, frames))
        if frames[0].kind is Kind.CONTEXT or self._file is None:
            self._finish_segment()
            make_folder(self.folder)
            # Never truncated: a frame that is there twice is read once.
            self._file = FileIO(self.folder / journal.segment_name(frames[0]), "ab")
            self._new_names = True
            entries = journal.HEADER + entries
        while entries:
            entries = entries[self._file.write(entries) :]
        for frame in frames:
            self._recent.append(self._unwritten.popleft())
            self.unwritten_bytes -= _memory(frame)

    def _finish_segment(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            self._finished.append(file)

    def _sync_regularly(self) -> None:
        closing, failed_at = False, 0.0
        while not closing:
            closing = self._closing.wait(SYNC_INTERVAL_S)
            try:
                self._sync()
            except OSError as error:
                # The system reports a failed write once, so the fault must outlast it.
                self._sync_fault = (
                    f"The journal in {self.folder} did not reach the disk: {error.strerror}. "
                    "The disk may be failing: check it, and run `towerd verify`."
                )
                log.error("%s", self._sync_fault)
                failed_at = time.monotonic()
            if time.monotonic() - failed_at > _SYNC_FAULT_S:
                self._sync_fault = None

    def _sync(self) -> None:
        while self._finished:
            with contextlib.closing(self._finished.popleft()) as finished:
                os.fsync(finished)
        if (file := self._file) is not None:  # only this thread closes files
            os.fsync(file)
        if self._new_names:
            self._new_names = False
            sync(self.folder)


def take(frames: Iterator[Frame], limit_bytes: int) -> list[Frame]:
    """The next frames, until they fill `limit_bytes`."""
    taken = []
    while limit_bytes > 0 and (frame := next(frames, None)):
        taken.append(frame)
        limit_bytes -= _memory(frame)
    return taken


def _memory(frame: Frame) -> int:
    return len(frame.data) + _FRAME_OVERHEAD
