"""Reading a station file, with its dated changes."""

import codecs
import contextlib
import re
import tomllib
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from towerd.core.errors import InputError, suggestion
from towerd.core.periods import to_ns
from towerd.core.station.convert import Mistakes, read_section, sections
from towerd.core.station.mounting import Mounting
from towerd.core.station.section import Mistake, Section
from towerd.core.station.station import Change, Setup, Station


class _ChangeHead(Section, frozen=True, kw_only=True):
    date: datetime
    note: str = ""


def load_station(path: Path | str) -> Station:
    """Read and validate a station file. `InputError` lists every mistake in it."""
    return parse_station(read_text(Path(path)), Path(path))


def read_text(path: Path) -> str:
    try:
        return _decode(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. `towerd init` writes a station file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def parse_station(text: str, path: Path) -> Station:
    """The station that `text` describes, as if it were saved at `path`."""
    table = parse_toml(text, path)
    try:
        changes = table.pop("changes", [])
        station = _build(table, text, path)
        return msgspec.structs.replace(station, changes=_read_changes(changes, table, station))
    except Mistakes as found:
        raise InputError("\n".join(f"{path}: {mistake}" for mistake in found.mistakes)) from None


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    try:  # lines pasted from a web page or a mail have no-break spaces
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip()[:80] if where else ""
        raise InputError(
            f"{path}: not valid TOML: {error}{f': {line!r}' if line else ''}. Text needs "
            '"straight quotes", numbers a decimal point, and a key or [section] may appear only '
            "once. Save the file as UTF-8."
        ) from None


def is_unicode(content: bytes) -> bool:
    """If not, letters outside ASCII were read as Windows-1252, which is a guess."""
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return marked or content.decode(errors="ignore").encode() == content


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        lines = content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text = "".join(  # an older Windows editor may have saved some of them
            line.decode("utf-8" if is_unicode(line) else "cp1252", errors="replace")
            for line in lines
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _build(table: dict[str, Any], text: str, path: Path) -> Station:
    setup = read_section(Setup, table, path.absolute().parent)
    station = Station(**msgspec.structs.asdict(setup), path=path.absolute(), text=text)
    mistakes = []
    for key, section in sections(setup):
        try:
            section.check(station)
        except Mistake as mistake:
            mistakes.append(mistake.within(key))
    if mistakes:
        raise Mistakes(mistakes)
    return station


def _read_changes(entries: Any, table: dict[str, Any], first: Station) -> tuple[Change, ...]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise Mistakes([Mistake("changes", "must be a list of tables", "Head each [[changes]].")])
    changes: list[Change] = []
    for position, entry in enumerate(entries, 1):
        try:
            given = {key: entry.pop(key) for key in ("date", "note") if key in entry}
            head = read_section(_ChangeHead, given, first.path.parent)
            start_ns = to_ns(head.date, first.site.utc_offset_h)
            if changes and start_ns < changes[-1].start_ns:
                raise Mistakes([Mistake("date", "is before the one above", "List oldest first.")])
            keys = _dotted(entry)
            if fixed := [key for key in keys if not _can_be_dated(key)]:
                fix = "Set it in its own section."
                raise Mistakes([Mistake(key, "cannot change by date", fix) for key in fixed])
            for name in {key.split(".")[1] for key in keys if key.startswith("instruments.")}:
                if name not in first.instruments:
                    fix = suggestion(name, first.instruments)
                    raise Mistakes([Mistake(f"instruments.{name}", "is not an instrument", fix)])
            table = overlaid(table, entry)
            changes.append(Change(start_ns, head.note, keys, _build(table, first.text, first.path)))
        except Mistakes as found:
            raise Mistakes([m.within(f"changes[{position}]") for m in found.mistakes]) from None
    return tuple(changes)


def _can_be_dated(key: str) -> bool:
    """Links, folders and the site's identity are not part of the measuring set-up."""
    section, *rest = key.split(".")
    if section == "instruments":
        return len(rest) > 1 and rest[1] in Mounting.__struct_fields__
    fixed = ("site.id", "site.utc_offset_h")
    return section not in ("data", "health", "time", "valves") and key not in fixed


def overlaid(table: dict[str, Any], change: dict[str, Any]) -> dict[str, Any]:
    """`table` with every key of `change` put in, to any depth."""
    merged = dict(table)
    for key, value in change.items():
        both_tables = isinstance(value, dict) and isinstance(table.get(key), dict)
        merged[key] = overlaid(table[key], value) if both_tables else value
    return merged


def _dotted(table: dict[str, Any]) -> tuple[str, ...]:
    keys: list[str] = []
    for key, value in table.items():
        keys += [f"{key}.{inner}" for inner in _dotted(value)] if isinstance(value, dict) else [key]
    return tuple(keys)
