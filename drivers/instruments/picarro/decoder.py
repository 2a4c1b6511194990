"""DataLog rows, the serial stream, and the replies of the command interface."""

import re
from collections import deque

from towerd.core.station.drivers import Picarro
from towerd.drivers.decoding.columns import plain_name
from towerd.drivers.decoding.lines import LineDecoder, Skip, seen
from towerd.drivers.decoding.ranges import GAS_VARIABLES, RANGE_FLAGS, RangeCheck, bits
from towerd.drivers.decoding.stamps import counted_ns, time_of_day_ns, year_first_ns
from towerd.drivers.driver import Flag, Record
from towerd.drivers.instruments.picarro.layout import (
    FLUX_BUFFER,
    FLUX_STREAM,
    NOAA_STREAM,
    TIMES,
    Layout,
)

# Each with its bits of INST_STATUS, and what those are when all is well.
_STATUS = (
    (Flag("not_measuring", GAS_VARIABLES), 3, 3),
    (Flag("error_queued"), 4, 0),
    (Flag("gas_not_flowing"), 64, 64),
    (Flag("pressure_unlocked", GAS_VARIABLES), 128, 128),
    (Flag("cavity_temperature_unlocked", GAS_VARIABLES), 256, 256),
    (Flag("warm_box_unlocked"), 512, 512),
    (Flag("warming_up", GAS_VARIABLES), 8192, 0),
    (Flag("system_error", GAS_VARIABLES), 16384, 0),
)
FLAGS = (*RANGE_FLAGS, *(flag for flag, _, _ in _STATUS), Flag("valve_switching", GAS_VARIABLES))
_BITS = bits(FLAGS)

_NORMAL_STATUS = 963
_BUFFER_RECORDS = 512
_ROWS_IN_A_CONTEXT = 12  # several turns of each species

_BUFFER_START = re.compile(rb"(\d{4}-\d\d-\d\d|\d\d/\d\d/\d\d) (\d\d:\d\d:\d\d(?:\.\d+)?);")
_BUFFER_COUNT = re.compile(rb"(\d{1,4});")
_SHORT_REPLY = re.compile(rb" *(?:OK|ERR:.*|\d{1,10}) *")
_STREAM_START = re.compile(rb"\d{10}\.\d+(?=\s)")
_LOG_START = re.compile(rb"\d{4}-\d\d-\d\d\s")
_YMD_HMS = re.compile(rb"\s[12]\d{7}\.0+\s+\d{1,6}\.\d+\s*$")
_REMEDY = "List `columns` in the order that is set on the analyser."


class PicarroDecoder(LineDecoder):
    def __init__(self, settings: Picarro) -> None:
        super().__init__()
        self.replies = 0  # whole replies of the command interface
        self.metadata["clock"] = "UTC"
        self._ranges = RangeCheck(self.faults, _REMEDY)
        named = [label for label in settings.columns if label.lower() not in TIMES]
        self._configured = bool(named)
        self._buffer = Layout(named or FLUX_BUFFER, on_the_wire=True)
        streams = [named] if named else [FLUX_STREAM, NOAA_STREAM]
        self._streams = {len(labels): Layout(labels, on_the_wire=True) for labels in streams}
        self._stream: Layout | None = None
        self._log: Layout | None = None
        self._log_names: list[str] = []
        self._header = b""
        self._rows: deque[bytes] = deque(maxlen=_ROWS_IN_A_CONTEXT)
        self._awaited = 0  # records that the buffer's reply has yet to bring
        self._status: int | None = None

    def remembered(self) -> bytes:
        status = b"" if self._status is None else b"%d" % self._status
        awaited = b"%d;" % self._awaited if self._awaited else b""
        return b"".join(seen(line) for line in (self._header, *self._rows, status, awaited) if line)

    def flush(self) -> list[Record]:
        self._ranges.restart()
        self._awaited, self._status = 0, None
        return super().flush()

    def sent(self, data: bytes) -> None:
        self._awaited, self.may_lack_start = 0, False

    def decode(self, line: bytes) -> Record | None:
        if b";" in line:
            return self._buffer_line(line.strip())
        if b"EPOCH_TIME" in line or line.lstrip().startswith(b"DATE "):
            self._read_header(line)
            return None
        if _SHORT_REPLY.fullmatch(line) and not self.may_lack_start:
            self._reply(line.strip())
            return None
        if self._log:
            dated = self._log_names[0] == "date"
            return self._log_row(self._log, self.from_last(_LOG_START, line) if dated else line)
        if _LOG_START.search(line):
            self.misfit("These are DataLog rows, but no header row came before them.")
            raise Skip("field_count")
        return self._stream_line(self.from_last(_STREAM_START, line))

    def _read_header(self, line: bytes) -> None:
        labels = [label.decode("latin-1") for label in line.split()]
        names = [plain_name(label) for label in labels]
        if "epoch_time" not in names and not {"date", "time"} <= {*names}:
            raise Skip("unreadable")
        if names != self._log_names:  # or else the last file's values tell what is a repeat
            self._log, self._log_names = Layout(labels, on_the_wire=False), names
            self._rows.clear()
        self._header = line
        self.metadata["clock"] = "UTC" if "epoch_time" in names else "local"

    def _log_row(self, layout: Layout, row: bytes) -> Record:
        fields, names = row.split(), self._log_names
        if len(fields) != len(names):
            self.misfit(f"Its rows have {len(fields)} fields, but the header names {len(names)}.")
            raise Skip("field_count")
        if self.may_lack_end and not row.endswith(b" "):
            exponents = [len(field.partition(b"E")[2]) for field in fields]
            if exponents[-1] < max(*exponents, 1):
                raise Skip("unfinished")
        if "epoch_time" in names:
            clock_ns = counted_ns(fields[names.index("epoch_time")])
        else:
            clock_ns = year_first_ns(fields[names.index("date")])
            clock_ns += time_of_day_ns(fields[names.index("time")])
        return self._record(layout, row, fields, clock_ns)

    def _stream_line(self, line: bytes) -> Record:
        dated = _YMD_HMS.search(line)
        time, *fields = (line[: dated.start()] if dated else line).split()
        if self.may_lack_end and not dated:
            raise Skip("unfinished")
        self._stream = self._stream or self._streams.get(len(fields))
        if self._stream is None or self._stream.columns.count != len(fields):
            lasting = self.misfit(self._miscounted(len(fields)))
            if not lasting or len(fields) not in self._streams:
                raise Skip("field_count")
            self._stream = self._streams[len(fields)]
        return self._record(self._stream, line, fields, counted_ns(time))

    def _buffer_line(self, line: bytes) -> Record | None:
        if count := _BUFFER_COUNT.match(line):
            self._awaited = int(count[1])
            self.replies += not self._awaited
            if self._awaited >= _BUFFER_RECORDS:  # the analyser has dropped its oldest
                self.errors["buffer_overflow"] += 1
            if not (line := line[count.end() :]):
                return None
        self.replies += self._awaited == 1
        self._awaited = max(self._awaited - 1, 0)
        row = self.from_last(_BUFFER_START, line)
        stamp, *fields = row.removesuffix(b";").split(b";")
        if len(fields) != self._buffer.columns.count:
            self.misfit(self._miscounted(len(fields)))
            raise Skip("field_count")
        if self.may_lack_end and not row.endswith(b";"):
            raise Skip("unfinished")
        day, time = stamp.split()
        return self._record(self._buffer, row, fields, year_first_ns(day) + time_of_day_ns(time))

    def _reply(self, line: bytes) -> None:
        if line.isdigit() and self._awaited:  # what is left of a record
            raise Skip("unreadable")
        self.replies += 1
        self._awaited = 0
        code = line[4:].strip()[:4] if line.startswith(b"ERR:") else b""
        if line.isdigit():
            self._status = int(line) & 0xFFFF
        elif code == b"3001":
            self.faults["not_measuring"] = "The analyser is not measuring. See its own screen."
        elif code and code != b"3002":  # which only says that there is nothing new
            self.errors["refused"] += 1

    def _miscounted(self, count: int) -> str:
        if self._configured:
            listed = self._buffer.columns.count
            return (
                f"`columns` lists {listed} names, but the analyser sends {count} values. {_REMEDY}"
            )
        return f"The analyser sends {count} values, unlike any default set-up. {_REMEDY}"

    def _record(self, layout: Layout, row: bytes, fields: list[bytes], clock_ns: int) -> Record:
        values = layout.read(fields)
        self.fits()
        self._rows.append(row)
        self.faults.pop("not_measuring", None)
        self.units.update(layout.columns.units)
        if self._status is not None and layout is self._buffer:
            values.setdefault("inst_status", self._status)
        flags = self._ranges.flags(values, clock_ns, by_position=layout is not self._log)
        if (status := int(values.get("inst_status", _NORMAL_STATUS))) != _NORMAL_STATUS:
            flags |= sum(_BITS[flag.name] for flag, mask, well in _STATUS if status & mask != well)
        if values.get("mpv_position", 0) % 1 or values.get("solenoid_valves", 0) % 1:
            flags |= _BITS["valve_switching"]
        return Record(values, 0, clock_ns, flags)
