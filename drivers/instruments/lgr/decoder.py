"""Records of the serial stream and of the analyser's files, which are the same."""

import re

from towerd.core.station.drivers import Lgr
from towerd.drivers.decoding.lines import LineDecoder, Skip, seen
from towerd.drivers.decoding.ranges import (
    GAS_VARIABLES,
    RANGE_FLAGS,
    RangeCheck,
    bits,
)
from towerd.drivers.decoding.stamps import time_of_day_ns
from towerd.drivers.driver import Flag, Record
from towerd.drivers.instruments.lgr.dates import Dates, day_in_name
from towerd.drivers.instruments.lgr.layouts import Layout, count_measured, recognise

FLAGS = (*RANGE_FLAGS, Flag("poor_fit", GAS_VARIABLES), Flag("date_guessed"))
_BITS = bits(FLAGS)

_GOOD_FIT = 3
_RING_DOWNS = ("ring_down", "ring_down_2")
_DATE = rb"(?:\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/]\d\d?[-/]\d\d(?:\d\d)?)"
_TIME = rb"\d\d?:\d\d:\d\d(?:\.\d+)?"
# Some firmwares put the system's time before that of the measurement.
_STAMPS = re.compile(rb"(?:%s +%s[,\s]+)?(%s) +(%s)\s*,?" % (_DATE, _TIME, _DATE, _TIME))
_LONGEST_STAMPS = 64
_WHOLE_DATE = len("28/09/2022")
_HEADER = re.compile(rb"\s*(?:SysTime[,\s]+)?Time[,\s].*_(?:ppm|ppb|torr).*")
_IDENTITY = re.compile(rb"\b(SN|VC):(\S+)")
_TRAILER_LINE = re.compile(rb"[A-Za-z\d+/=]+|Version: .*|-----END PGP MESSAGE-----")
_ORDER_NOTE = b"date_order="  # a line of the context, which no analyser sends
_REMEDY = "List `columns` as in the header of one of its files."


class LgrDecoder(LineDecoder):
    def __init__(self, settings: Lgr) -> None:
        super().__init__()
        self.metadata["clock"] = "local"
        self._clean = list(zip(_RING_DOWNS, settings.clean_ring_down_us, strict=False))
        self._configured = Layout(settings.columns) if settings.columns else None
        self._dates = Dates(settings.date_order, self.faults)
        self._ranges = RangeCheck(self.faults, _REMEDY)
        self.begin_file()

    def begin_file(self) -> None:
        self._layout: Layout | None = None
        self._header = self._identity = self._last_row = b""
        self._in_trailer = False
        self._dates.named_day = day_in_name(self.file_name)

    def remembered(self) -> bytes:
        order = _ORDER_NOTE + self._dates.order.encode() if self._dates.order else b""
        lines = (self._identity, self._header, order, self._last_row)
        return b"".join(seen(line) for line in lines if line)

    def flush(self) -> list[Record]:
        self._ranges.restart()
        return super().flush()

    def decode(self, line: bytes) -> Record | None:
        if self._in_trailer and _TRAILER_LINE.fullmatch(line):
            return None
        if stamps := self._last_stamps(line):
            self._in_trailer = False
            return self._record(line, stamps)
        if _HEADER.fullmatch(line) and (self.file_name or b"fit_flag" in line.lower()):  # not cut
            self._use(Layout(re.split(r"\s*,\s*|\s+", line.decode("latin-1").strip(" ,\t"))))
            self._header, self._last_row = line, b""
        elif identity := dict(_IDENTITY.findall(line)):
            for key, name in ((b"SN", "serial_number"), (b"VC", "firmware")):
                self.metadata[name] = identity.get(key, b"").decode(errors="replace").strip(",")
            self._identity = line
        elif line.startswith(b"-----BEGIN PGP"):
            self._in_trailer = True
        elif line.startswith(_ORDER_NOTE):
            self._dates.order = line.removeprefix(_ORDER_NOTE).decode()
        else:
            raise Skip("unreadable")
        return None

    def _last_stamps(self, line: bytes) -> re.Match[bytes] | None:
        """A power cut leaves a cut record with the next one joined to it."""
        found = _STAMPS.search(line, max(line.rfind(b":") - _LONGEST_STAMPS, 0))
        if found is None or line.find(b":", found.end()) >= 0:  # a colon in the description
            found = next(reversed([*_STAMPS.finditer(line)]), None)
        if found and line[: found.start()].strip():
            self.errors["joined"] += 1
            self.skipped_bytes += found.start()
        return found

    def _record(self, line: bytes, stamps: re.Match[bytes]) -> Record:
        if self.may_lack_start and len(stamps[1]) < _WHOLE_DATE:  # 28/09/2022 cut to 8/09/2022
            raise Skip("unfinished")
        rest = line[stamps.end() :]
        fields = rest.split(b",") if stamps[0].endswith(b",") else rest.split()
        layout = self._layout_of(fields)
        values = layout.columns.read(fields, (b"TO", b""))
        multiplexer = fields[layout.count :]
        if self.may_lack_end and not multiplexer:
            raise Skip("unfinished")
        if multiplexer and multiplexer[0].strip().removeprefix(b"-").isdigit():
            values["miu_valve"] = int(multiplexer[0][-9:])
        clock_ns = time_of_day_ns(stamps[2]) + self._dates.day_ns(stamps[1])
        self._last_row = line
        if self._dates.order:
            self.metadata["date_order"] = self._dates.order
        if ratios := [values[name] / clean for name, clean in self._clean if name in values]:
            values["ring_down_ratio"] = min(ratios)
        return Record(values, 0, clock_ns, self._flags(values, clock_ns))

    def _flags(self, values: dict[str, float], clock_ns: int) -> int:
        flags = _BITS["date_guessed"] * self._dates.guessed
        if values.get("fit_flag", _GOOD_FIT) != _GOOD_FIT:
            return flags | _BITS["poor_fit"]  # and wild values say nothing of the columns
        # On a live link the columns can change without a new header.
        return flags | self._ranges.flags(values, clock_ns, not (self._header and self.file_name))

    def _layout_of(self, fields: list[bytes]) -> Layout:
        if self._layout is None and (first := self._configured or recognise(fields)):
            self._use(first)
        if self._layout is None or not self._layout.fits(fields):
            lasting = self.misfit(self._miscounted(count_measured(fields)))
            # On a live link a header may be damaged or out of date.
            vouched = self._header and self.file_name
            other = (self._configured or recognise(fields)) if lasting and not vouched else None
            if other is None or not other.fits(fields):
                raise Skip("field_count")
            self._use(other)
            self._header = b""
        assert self._layout
        self.fits()
        return self._layout

    def _miscounted(self, count: int) -> str:
        sent = f"The analyser sends {count} numbers between the time and the fit flag"
        if self._header:
            return f"{sent}, which does not fit the last header that it sent."
        if self._configured:
            return f"{sent}, which does not fit `columns`. {_REMEDY}"
        return f"{sent}, unlike any model that towerd knows. {_REMEDY}"

    def _use(self, layout: Layout) -> None:
        self._layout = layout
        self.units.update(layout.columns.units)
