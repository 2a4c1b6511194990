"""Labelled records, unlabelled values and the tab rows of logged files."""

import functools
import re
from collections import deque

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.station.drivers import Li7200
from towerd.drivers.decoding.lines import LineDecoder, Skip, seen
from towerd.drivers.decoding.ranges import RangeCheck
from towerd.drivers.driver import Record
from towerd.drivers.instruments.li7200 import diagnostics
from towerd.drivers.instruments.li7200.fields import BY_LABEL, TIME_LABELS, by_heading
from towerd.drivers.instruments.licor import Layout, TabRows

_DATA_START = re.compile(rb"\(Data[ (]")
_NODE = re.compile(rb"\((Data|CH4Data|SonicData) ?((?:\(\w+ [^()]*\) ?)*)\)")
_LEAF = re.compile(rb"\((\w+) ([^()]*)\)")
_REPLY = re.compile(rb"\((?:Ack|Error|Outputs|Diagnostics|EmbeddedSW|Coef|Calibrate)[ (].*\)")
_VALUES_ONLY = re.compile(rb"[-+\d.:eE ]+(?:\t[-+\d.:eE ]*){2,}")

_SETTLED_RECORDS = 5
_INDEX_HZ, _OPEN_PATH_INDEX_HZ = 300, 150
_STUCK_INDEX = 2**31 - 1
_REMEDY = "Switch its labels on, or list `columns` in the order in which they are sent."


@functools.lru_cache(maxsize=16)
def _labelled(labels: tuple[bytes, ...]) -> Layout:
    if len(set(labels)) < len(labels):  # the start of one record and the end of another
        raise Skip("joined")
    return Layout([label.decode() for label in labels], BY_LABEL.get)


def _unlabelled(columns: tuple[str, ...]) -> Layout:
    known = [*BY_LABEL, *TIME_LABELS]
    for label in columns:
        if label and label not in known:
            fix = f"Choose from: {', '.join(known)}."
            raise InputError(f'`columns` lists "{label}", which is no LI-7200 label. {fix}')
    return Layout(columns, BY_LABEL.get)


class Li7200Decoder(LineDecoder):
    def __init__(self, settings: Li7200) -> None:
        super().__init__()
        self.replies: deque[bytes] = deque(maxlen=16)
        self.units = Layout([*BY_LABEL], BY_LABEL.get).columns.units
        self._unlabelled = _unlabelled(settings.columns)
        self._rows = TabRows(self, by_heading)
        self._ranges = RangeCheck(self.faults, _REMEDY)
        self._labels: tuple[bytes, ...] = ()
        self._settled = 0  # records that have had these labels
        self._odd_labels: tuple[bytes, ...] = ()
        self._attached: dict[str, float] = {}
        self._last_line = b""

    def decode(self, line: bytes) -> Record | None:
        if line.startswith(b"(") or (b"\t" not in line and b"(" in line) or b"(Data " in line:
            return self._parenthesised(line)
        if _VALUES_ONLY.fullmatch(line):
            return self._values_only(line)
        row = self._rows.read(line)
        return self._record(row[1], row[2], by_position=False) if row else None

    def begin_file(self) -> None:
        self._rows = TabRows(self, by_heading)

    def remembered(self) -> bytes:
        return self._rows.remembered() + seen(self._last_line) * min(
            self._settled, _SETTLED_RECORDS
        )

    def flush(self) -> list[Record]:
        self._ranges.restart()
        self._settled, self._attached = 0, {}
        return super().flush()

    def _parenthesised(self, line: bytes) -> Record | None:
        has_data = _DATA_START.search(line)
        if reply := _REPLY.match(line.lstrip()):
            if not reply[0].startswith(b"(Diagnostics"):
                self.replies.append(reply[0])
            if not has_data:
                return None
            line = line[has_data.start() :]
        nodes = dict(_NODE.findall(self.from_last(_DATA_START, line) if has_data else line))
        if not nodes or (has_data and not nodes.get(b"Data")):
            raise Skip("unreadable")
        data = nodes.pop(b"Data", b"")
        for leaves in filter(None, nodes.values()):
            labels, fields = zip(*_LEAF.findall(leaves), strict=True)
            self._attached |= _labelled(labels).read(fields)[0]
        if not data:  # it goes with the next record
            return None
        labels, fields = zip(*_LEAF.findall(data), strict=True)
        layout = _labelled(labels)
        values, clock_ns = layout.read(fields)
        self._check_labels(labels)
        if self._attached:
            values, self._attached = values | self._attached, {}
        self.metadata["clock"], self._last_line = layout.clock, line
        self.fits()
        return self._record(values, clock_ns, by_position=False)

    def _check_labels(self, labels: tuple[bytes, ...]) -> None:
        """With no checksum, lost labels are the one sign that bytes were lost within a record."""
        if labels != self._labels:
            lost = self._settled >= _SETTLED_RECORDS and not set(labels) >= set(self._labels)
            if lost and labels != self._odd_labels:
                self._odd_labels = labels
                raise Skip("field_count")
            self._labels, self._settled = labels, 0
        self._settled += 1
        self._odd_labels = ()

    def _values_only(self, line: bytes) -> Record:
        fields, layout = line.removesuffix(b"\t").split(b"\t"), self._unlabelled
        if len(fields) != len(layout.labels):
            self.misfit(
                f"The analyser sends {len(fields)} values without labels, but `columns` lists "
                f"{len(layout.labels)}. {_REMEDY}"
            )
            raise Skip("field_count")
        starts_with_index = layout.labels[0] == "Ndx" and layout.clock
        if self.may_lack_end or (self.may_lack_start and not starts_with_index):
            raise Skip("unfinished")
        self.fits()
        self.metadata["clock"] = layout.clock
        return self._record(*layout.read(fields), by_position=True)

    def _record(self, values: dict[str, float], clock_ns: int | None, by_position: bool) -> Record:
        open_path = diagnostics.is_open_path(values)
        diagnostics.complete(values, open_path, self.metadata.get("firmware", ""))
        if clock_ns is None:
            self.metadata["clock"] = "counter"
            if 0 <= (index := int(values.get("sequence_number", -1))) < 2**32:
                per_second = _OPEN_PATH_INDEX_HZ if open_path else _INDEX_HZ
                clock_ns = None if index == _STUCK_INDEX else index * SECOND_NS // per_second
        flags = diagnostics.flags(values, open_path)
        return Record(
            values, 0, clock_ns, flags | self._ranges.flags(values, clock_ns or 0, by_position)
        )
