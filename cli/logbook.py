"""What `towerd log` does: it checks what was typed, writes the entry and says what follows."""

import contextlib
import csv
import io
import re
import time
from collections.abc import Sequence
from datetime import datetime

from towerd.cli.terminal import columns
from towerd.core import logbook, tasks
from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.periods import DAY_NS, SECOND_NS, to_ns
from towerd.core.station import Station
from towerd.daemon.control import ask

_GRACE_NS = 120 * SECOND_NS  # a watch may be a little ahead of the tower


class Logbook:
    """Each action returns what to tell the user."""

    def __init__(self, station: Station) -> None:
        self._station, self._layout = station, station.layout
        self._offset_h = station.site.utc_offset_h
        self._now_ns = time.time_ns()

    def note(self, text: str) -> str:
        if not text.strip():
            raise InputError("The note is empty.")
        self._add(logbook.Note(text=storable(text)))
        return "Noted."

    def start(self, instruments: Sequence[str], text: str, at: str | None) -> str:
        names, start_ns = self._known(instruments), self.past(at)
        for span in self._open_spans():
            if not span.instruments or (names and set(names) <= set(span.instruments)):
                raise InputError(
                    f"Maintenance of {logbook.scope(span.instruments)} has been open since "
                    f"{self._shown(span.start_ns)}. End it with `towerd log end`."
                )
        self._add(logbook.Work(start_ns=start_ns, instruments=names, text=storable(text)))
        return (
            f"Data of {logbook.scope(names)} are flagged from {self._shown(start_ns)} "
            "until `towerd log end`."
        )

    def end(self, instruments: Sequence[str], text: str, at: str | None) -> str:
        names, end_ns = set(self._known(instruments)), self.past(at)
        spans = self._open_spans()
        ending = [s for s in spans if not names or (s.instruments and set(s.instruments) <= names)]
        if not ending:
            others = "; ".join(logbook.scope(span.instruments) for span in spans)
            raise InputError(
                f"What is open is maintenance of {others}. End it as a whole."
                if spans
                else "No maintenance is open. `towerd log mark` flags a span afterwards."
            )
        self._require_order(max(span.start_ns for span in ending), end_ns)
        works = tuple(span.written_ns for span in ending)
        self._add(logbook.Finish(works=works, end_ns=end_ns, text=storable(text)))
        return "\n".join(self._flagged(s.instruments, s.start_ns, end_ns) for s in ending)

    def mark(self, instruments: Sequence[str], text: str, start: str, end: str) -> str:
        names, start_ns, end_ns = self._known(instruments), self.past(start), self._time(end)
        self._require_order(start_ns, end_ns)
        if end_ns > self._now_ns + DAY_NS:
            raise InputError(f"{self._shown(end_ns)} is more than a day ahead. Check the date.")
        work = logbook.Work(
            start_ns=start_ns, end_ns=end_ns, instruments=names, text=storable(text)
        )
        self._add(work)
        return self._flagged(names, start_ns, end_ns)

    def done(self, task: str, instruments: Sequence[str], text: str, at: str | None) -> str:
        if task not in (choices := [*tasks.TASKS, tasks.RELEARN]):
            raise InputError(f"{task!r} is not a task. {suggestion(task, choices)}")
        names, done_ns = self._known(instruments), self.past(at)
        for name in names or [None]:
            self._add(
                logbook.Done(task=task, instrument=name, done_ns=done_ns, text=storable(text))
            )
        return f"Recorded {task} for {logbook.scope(names)} at {self._shown(done_ns)}."

    def withdraw(self, number: int) -> str:
        book = logbook.entries(self._layout)
        if not 1 <= number <= len(book) or book[number - 1] not in logbook.standing(book):
            raise InputError(f"Entry {number} is not there to withdraw. See `towerd log show`.")
        self._add(logbook.Withdrawal(entry=book[number - 1].written_ns))
        return f"Entry {number} is withdrawn."

    def due(self) -> str:
        book, in_service = logbook.entries(self._layout), tasks.in_service(self._layout)
        rows = [
            (
                due.task,
                due.instrument,
                "no record" if due.done_ns is None else self._day(due.done_ns),
                self._day(due.due_ns),
                "" if due.due_ns > self._now_ns else "due" if task.is_routine else "OVERDUE",
                task.what,
            )
            for due in tasks.schedule(self._station, book, in_service, self._now_ns)
            for task in [tasks.TASKS[due.task]]
        ]
        if not rows:
            return "No task of the protocol applies to this station's instruments."
        return columns(("Task", "Instrument", "Last done", "Next", "", "What"), rows)

    def as_table(self) -> str:
        if rows := self._rows():
            return columns(("No.", "Written", "By", "Entry", "Note"), rows)
        return "The logbook is empty."

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("number", "written", "author", "entry", "note"))
        writer.writerows(map(_inert, row) for row in self._rows())
        return text.getvalue().removesuffix("\n")

    def _rows(self) -> list[tuple[str, ...]]:
        lines = logbook.listing(logbook.entries(self._layout), self._offset_h)
        return [
            (str(line.number), self._shown(line.written_ns), line.author, line.what, line.text)
            for line in lines
        ]

    def _add(self, entry: logbook.Entry) -> None:
        try:
            logbook.add(self._layout, entry)
        except PermissionError as error:
            raise TowerdError(
                f"You may not write {logbook.path(self._layout)}. Join its group, or use sudo."
            ) from error
        if not isinstance(entry, logbook.Note | logbook.Done):
            with contextlib.suppress(TowerdError):  # it also looks whenever it starts
                ask(self._layout, "supervisor", "wake_worker", timeout_s=1)

    def _open_spans(self) -> list[logbook.Maintenance]:
        return [span for span in logbook.maintenance(self._layout) if span.end_ns is None]

    def _known(self, names: Sequence[str]) -> tuple[str, ...]:
        for name in names:
            if name not in self._station.instruments:
                fix = suggestion(name, self._station.instruments)
                raise InputError(f"{self._station.path} has no instrument {name!r}. {fix}")
        return tuple(dict.fromkeys(names))

    def _time(self, typed: str) -> int:
        text = re.sub(r"(^|[ T])(\d:)", r"\g<1>0\2", " ".join(typed.upper().split()))
        if re.match(r"\d\d:", text):
            text = f"{self._day(self._now_ns)} {text}"
        if re.fullmatch(r"\d{12}", text):  # as in file names and fluxes.csv
            text = f"{text[:8]}T{text[8:]}"
        try:
            time_ns = to_ns(datetime.fromisoformat(re.sub(" ?UTC$", "Z", text)), self._offset_h)
        except (ValueError, OverflowError):
            time_ns = -1
        if not 0 <= time_ns < 2**63:
            raise InputError(f'{typed!r} is not a time. Write "2026-05-01 14:30", or "14:30".')
        return time_ns

    def past(self, typed: str | None) -> int:
        time_ns = self._now_ns if typed is None else self._time(typed)
        if time_ns > self._now_ns + _GRACE_NS:
            raise InputError(
                f"{self._shown(time_ns)} is still to come: the site's clock, which keeps no "
                f"summer time, shows {self._shown(self._now_ns)}."
            )
        return time_ns

    def _require_order(self, start_ns: int, end_ns: int) -> None:
        if end_ns <= start_ns:
            raise InputError(
                f"The end, {self._shown(end_ns)}, is not after the start, {self._shown(start_ns)}."
            )

    def _flagged(self, names: Sequence[str], start_ns: int, end_ns: int) -> str:
        span = f"from {self._shown(start_ns)} to {self._shown(end_ns)}"
        return f"Data of {logbook.scope(names)} are flagged {span}."

    def _shown(self, time_ns: int) -> str:
        return logbook.site_time(time_ns, self._offset_h)

    def _day(self, time_ns: int) -> str:
        return self._shown(time_ns)[:10]


def storable(text: str) -> str:
    """A terminal that does not speak UTF-8 hands over bytes that JSON cannot hold."""
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)


def _inert(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, and a terminal an escape."""
    cell = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
