"""The logbook: notes, maintenance whose data are flagged, and tasks done. It is only added to."""

import contextlib
import getpass
import os
import time
from collections.abc import Sequence
from datetime import timedelta, timezone
from pathlib import Path
from typing import NamedTuple, cast

import msgspec

from towerd.core.layout import Layout
from towerd.core.periods import to_datetime
from towerd.core.storage import append_shared_entry, read_entries


def _user() -> str:
    with contextlib.suppress(KeyError, OSError):  # a user id without a name
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return ""


class _Entry(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag=str.lower):
    written_ns: int = msgspec.field(default_factory=time.time_ns)
    author: str = msgspec.field(default_factory=_user)
    text: str = ""


class Note(_Entry, frozen=True, kw_only=True):
    """Changes nothing."""


class Work(_Entry, frozen=True, kw_only=True):
    """Maintenance. Without an `end_ns` it lasts until a `Finish` names it."""

    start_ns: int
    end_ns: int | None = None
    instruments: tuple[str, ...] = ()


class Finish(_Entry, frozen=True, kw_only=True):
    works: tuple[int, ...]  # by their `written_ns`
    end_ns: int


class Done(_Entry, frozen=True, kw_only=True):
    """One of `core.tasks.TASKS` was done, for one instrument or for all."""

    task: str
    done_ns: int
    instrument: str | None = None


class Withdrawal(_Entry, frozen=True, kw_only=True):
    """An entry was a mistake. It stays in the book and has no effect."""

    entry: int  # by its `written_ns`


Entry = Note | Work | Finish | Done | Withdrawal


class Maintenance(NamedTuple):
    start_ns: int
    end_ns: int | None  # None while it lasts
    instruments: tuple[str, ...]  # none stands for the whole tower
    text: str = ""
    written_ns: int = 0

    def covers(self, instrument: str) -> bool:
        return not self.instruments or instrument in self.instruments

    def overlaps(self, start_ns: int, end_ns: int, instrument: str | None = None) -> bool:
        in_time = self.start_ns < end_ns and (self.end_ns is None or start_ns < self.end_ns)
        return in_time and (instrument is None or self.covers(instrument))


class Line(NamedTuple):
    """An entry as people read it."""

    number: int
    written_ns: int
    author: str
    what: str
    text: str


def path(layout: Layout) -> Path:
    return layout.root / "logbook.jsonl"


def add(layout: Layout, entry: Entry) -> None:
    append_shared_entry(path(layout), entry)


def entries(layout: Layout) -> list[Entry]:
    """Everything in the book, in the order of writing."""
    return read_entries(path(layout), cast(type[Entry], Entry))


def standing(book: list[Entry]) -> list[Entry]:
    """The entries that have not been withdrawn."""
    withdrawn = {entry.entry for entry in book if isinstance(entry, Withdrawal)}
    return [e for e in book if e.written_ns not in withdrawn and not isinstance(e, Withdrawal)]


def maintenance(layout: Layout) -> list[Maintenance]:
    """Every span of maintenance, by its start."""
    return spans(entries(layout))


def spans(book: list[Entry]) -> list[Maintenance]:
    book = standing(book)
    ends = {work: e.end_ns for e in book if isinstance(e, Finish) for work in e.works}
    found = [
        Maintenance(
            e.start_ns, ends.get(e.written_ns, e.end_ns), e.instruments, e.text, e.written_ns
        )
        for e in book
        if isinstance(e, Work)
    ]
    return sorted(found, key=lambda span: span.start_ns)


def listing(book: list[Entry], utc_offset_h: float) -> list[Line]:
    numbers = {entry.written_ns: str(number) for number, entry in enumerate(book, 1)}
    withdrawn = {entry.entry for entry in book if isinstance(entry, Withdrawal)}

    def at(time_ns: int) -> str:
        return site_time(time_ns, utc_offset_h)

    def describe(entry: Entry) -> str:
        match entry:
            case Work():
                until = "" if entry.end_ns is None else f" to {at(entry.end_ns)}"
                return f"Maintenance of {scope(entry.instruments)} from {at(entry.start_ns)}{until}"
            case Finish():
                works = ", ".join(numbers.get(work, "?") for work in entry.works)
                return f"End of maintenance no. {works} at {at(entry.end_ns)}"
            case Done():
                return (
                    f"Done for {entry.instrument or scope(())} at {at(entry.done_ns)}: {entry.task}"
                )
            case Withdrawal():
                return f"Withdraws no. {numbers.get(entry.entry, '?')}"
        return "Note"

    return [
        Line(
            n,
            e.written_ns,
            e.author,
            describe(e) + " (withdrawn)" * (e.written_ns in withdrawn),
            e.text,
        )
        for n, e in enumerate(book, 1)
    ]


def scope(instruments: Sequence[str]) -> str:
    return ", ".join(instruments) or "the whole tower"


def site_time(time_ns: int, utc_offset_h: float) -> str:
    """Such as "2026-05-01 14:30+01:00"."""
    moment = to_datetime(time_ns).astimezone(timezone(timedelta(hours=utc_offset_h)))
    return moment.isoformat(" ", "minutes")
