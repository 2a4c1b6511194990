"""From TOML tables to sections, with every mistake named by its key."""

import math
import types
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

import msgspec

from towerd.core.errors import suggestion
from towerd.core.station.section import Mistake, Section

S = TypeVar("S", bound=Section)

_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
    date: "a date such as 2026-05-01",
    datetime: "a date and time such as 2026-05-01T12:00:00",
    time: "a time such as 12:00:00",
    dict: "a table",
    list: "a list in [brackets]",
    tuple: "a list in [brackets]",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class Mistakes(Exception):
    def __init__(self, mistakes: list[Mistake]) -> None:
        super().__init__(mistakes)
        self.mistakes = mistakes


def read_section(kind: type[S], table: dict[str, Any], folder: Path) -> S:
    """Build a section, or raise `Mistakes` with all that is wrong in it."""
    return cast(S, _convert(kind, table, "", folder))


def sections(value: object, key: str = "") -> Iterator[tuple[str, Section]]:
    """Every section within `value`, with its dotted key."""
    if isinstance(value, Section):
        yield key, value
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        for name, child in value.items():
            yield from sections(child, _join(key, name))
    elif isinstance(value, tuple | list):
        for position, child in enumerate(value, 1):
            yield from sections(child, f"{key}[{position}]")


def _join(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


def _choices(kind: Any) -> list[Any]:
    if get_origin(kind) in (Union, types.UnionType):
        return [choice for choice in get_args(kind) if choice is not type(None)]
    return [kind]


def _convert(kind: Any, value: Any, key: str, folder: Path) -> Any:
    choices = _choices(kind)
    for choice in choices:
        origin, arguments = get_origin(choice), get_args(choice)
        if isinstance(value, dict) and origin is dict:
            for name in value:
                _leaf(arguments[0], name, _join(key, name), folder)
            entries = {name: (arguments[1], item, _join(key, name)) for name, item in value.items()}
            return _convert_all(entries, folder, [])
        if isinstance(value, dict) and origin is None and issubclass(choice, Section):
            return _section(choice, value, key, folder)
        if isinstance(value, list) and origin is tuple and arguments[-1] is Ellipsis:
            items = {n: (arguments[0], item, f"{key}[{n}]") for n, item in enumerate(value, 1)}
            return tuple(_convert_all(items, folder, []).values())
    return _leaf(choices[0] if len(choices) == 1 else kind, value, key, folder)


def _convert_all(
    entries: dict[Any, tuple[Any, Any, str]], folder: Path, mistakes: list[Mistake]
) -> dict[Any, Any]:
    converted = {}
    for name, (kind, value, key) in entries.items():
        try:
            converted[name] = _convert(kind, value, key, folder)
        except Mistakes as found:
            mistakes = mistakes + found.mistakes
    if mistakes:
        raise Mistakes(mistakes)
    return converted


def _section(kind: type[Section], table: dict[str, Any], key: str, folder: Path) -> Section:
    try:
        kind = kind.variant(table)
        fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
        mistakes = [
            Mistake(_join(key, name), "is not a known key", suggestion(name, fields))
            for name in table
            if name not in fields
        ]
        mistakes += [
            Mistake(_join(key, name), "is missing", f"Add it, as {_describe(field.type)}.")
            for name, field in fields.items()
            if field.required and name not in table
        ]
        entries = {
            field.name: (field.type, table.get(name, str(field.default)), _join(key, name))
            for name, field in fields.items()
            if name in table or isinstance(field.default, Path)
        }
        return kind(**_convert_all(entries, folder, mistakes))
    except Mistake as mistake:
        raise Mistakes([mistake.within(key)]) from None


def _leaf(kind: Any, value: Any, key: str, folder: Path) -> Any:
    if kind is Path and isinstance(value, str) and value:
        return folder / Path(value).expanduser()
    if kind is datetime and type(value) is date:
        return datetime.combine(value, time())
    wants_table = isinstance(kind, type) and issubclass(kind, Section)
    if not wants_table and not (isinstance(value, float) and not math.isfinite(value)):
        try:
            return msgspec.convert(value, kind)
        except msgspec.ValidationError:
            pass
    shown = "a table" if isinstance(value, dict) else msgspec.json.encode(value).decode()
    problem = f"is {value if shown == 'null' else shown}, but must be {_describe(kind)}"
    raise Mistakes([Mistake(key, problem, _likely_fix(kind, value))])


def _likely_fix(kind: Any, value: Any) -> str:
    if not isinstance(value, str):
        return ""
    if get_origin(kind) is Literal:
        guess = suggestion(value, map(str, get_args(kind)))
        return guess if guess.endswith("?") else ""
    try:
        msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError:
        return ""
    return "Leave out the quotes."


def _describe(kind: Any) -> str:
    if len(choices := _choices(kind)) > 1 or choices[0] is not kind:
        return " or ".join(map(_describe, choices))
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return "one of " + ", ".join(msgspec.json.encode(item).decode() for item in arguments)
    if origin is Annotated:
        meta = arguments[1]
        if meta.ge is not None and meta.le is not None and not meta.description:
            return f"{_describe(arguments[0])} from {meta.ge:.12g} to {meta.le:.12g}"
        bounds = [
            f"{word} {getattr(meta, name):.12g}"
            for name, word in _BOUNDS.items()
            if getattr(meta, name) is not None
        ]
        return meta.description or f"{_describe(arguments[0])} {' and '.join(bounds)}".strip()
    if origin is tuple and arguments[-1] is not Ellipsis:
        return f"a list of {len(arguments)} values, the first {_describe(arguments[0])}"
    return _WORDS.get(origin or kind, "a table")
