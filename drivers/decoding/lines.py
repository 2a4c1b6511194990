"""The base of every decoder of text lines."""

import re
from abc import abstractmethod

from towerd.drivers.driver import Decoder, Record

LONGEST_LINE = 65_536

# What a reader of files puts among their bytes, so that a journal holds all that a decoder needs.
_MARK = b"\x1ctowerd "
_FILE = _MARK + b"file "
_SEEN = _MARK + b"seen "
_BREAK = _MARK + b"break"
_UNFINISHED = _MARK + b"unfinished"
END_OF_FILE = _UNFINISHED + b"\n"

_LONGEST_CARRIED = 8192
_MISFITS_FOR_A_FAULT = 3
_LINE_END = re.compile(rb"[\r\n]")


def start_of_file(name: str) -> bytes:
    return _FILE + _LINE_END.sub(b" ", name.encode(errors="replace")) + b"\n"


def seen(line: bytes) -> bytes:
    """For a context: a line that is decoded for what it teaches, and gives no record."""
    return _SEEN + line + b"\n"


class Skip(ValueError):
    """The line is no record. The argument is the kind of error to count."""


class LineDecoder(Decoder):
    """Cuts the bytes at CR or LF, in bounded memory, and hands each line to `decode`."""

    def __init__(self) -> None:
        super().__init__()
        self.file_name = ""  # "" on a live link
        self.may_lack_start = True  # the line is the first since the link came up
        self.may_lack_end = False  # the file ends without finishing the line
        self._pending = bytearray()
        self._overlong = False
        self._fed = 0
        self._misfits = _MISFITS_FOR_A_FAULT

    @abstractmethod
    def decode(self, line: bytes) -> Record | None:
        """The line's record, whose `end` is filled in later, or None for a header or a reply.

        Raise `ValueError` for anything else.
        """

    def begin_file(self) -> None:
        """Forget the last file's header."""

    def remembered(self) -> bytes:
        """The lines, each with its end, that a new decoder must have seen to carry on."""
        return b""

    def feed(self, data: bytes) -> list[Record]:
        records = []
        *lines, rest = data.replace(b"\r", b"\n").split(b"\n")
        for line in lines:
            self._fed += len(line) + 1
            if self._pending or self._overlong or len(line) > LONGEST_LINE:
                self._hold(line)
                line, self._overlong = bytes(self._pending), False
                self._pending.clear()
            if line and (record := self._take(line)):
                record.end = self._fed
                records.append(record)
            self.may_lack_start = line == _BREAK
        if rest:
            self._fed += len(rest)
            self._hold(rest)
        return records

    def flush(self) -> list[Record]:
        self.skipped_bytes += len(self._pending)
        self._pending.clear()
        self._overlong, self.may_lack_start = False, True
        return []

    def context(self) -> bytes:
        lines = (start_of_file(self.file_name) if self.file_name else b"") + self.remembered()
        if self._overlong or len(self._pending) > _LONGEST_CARRIED:
            return lines + _BREAK + b"\n"
        return lines + _BREAK * self.may_lack_start + b"\n" + self._pending

    def misfit(self, advice: str) -> bool:
        """Note a record with the wrong number of fields; True once that is more than a mishap."""
        self._misfits += 1
        if self._misfits >= _MISFITS_FOR_A_FAULT:
            self.faults["field_count"] = advice
        return "field_count" in self.faults

    def fits(self) -> None:
        """Note a record with the right number of fields."""
        if self._misfits:
            self._misfits = 0
            self.faults.pop("field_count", None)

    def _hold(self, part: bytes) -> None:
        if not self._pending and not self._overlong:
            part = self._without_padding(part)
        self._pending += part
        if self._overlong or len(self._pending) > LONGEST_LINE:
            if not self._overlong:
                self.errors["line_too_long"] += 1
            self.skipped_bytes += len(self._pending)
            self._pending.clear()
            self._overlong = True

    def _without_padding(self, line: bytes) -> bytes:
        # A power cut leaves blocks of NUL in a file. Within a line they may stand for digits.
        text = line.lstrip(b"\0")
        self.skipped_bytes += len(line) - len(text)
        return text

    def _take(self, line: bytes) -> Record | None:
        if line[0] == 0:
            line = self._without_padding(line)
        if _MARK in line:
            return self._take_marked(line)
        return self._decode(line)

    def _take_marked(self, line: bytes) -> Record | None:
        if line == _BREAK:
            return None
        if line.startswith(_FILE):
            self.file_name = line.removeprefix(_FILE).decode(errors="replace")
            self.begin_file()
            return None
        if line.startswith(_SEEN):
            self.may_lack_start = False
            self._decode(line.removeprefix(_SEEN))
            return None
        self.may_lack_end = True
        record = self._decode(line.removesuffix(_UNFINISHED))
        self.may_lack_end = False
        return record

    def _decode(self, line: bytes) -> Record | None:
        if not line or line.isspace():
            return None
        try:
            return self.decode(line)
        except ValueError as error:
            kind = error.args[0] if isinstance(error, Skip) else "unreadable"
            self.errors["unfinished" if self.may_lack_end else kind] += 1
            self.skipped_bytes += len(line)
            return None

    def from_last(self, start: re.Pattern[bytes], line: bytes) -> bytes:
        """The line from the last `start` in it: what precedes is garbage or a cut record."""
        at = -1
        for found in start.finditer(line):
            at = found.start()
        if at < 0:
            raise Skip("unreadable")
        if at and not line[:at].isspace():
            self.errors["joined"] += 1
            self.skipped_bytes += at
        return line[at:]
