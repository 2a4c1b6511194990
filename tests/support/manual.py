"""The manual's pages, taken apart."""

import re
import shlex
import textwrap
from typing import NamedTuple

from tests.support import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
_BLOCK = re.compile(
    r"^(?:(?P<excused> *<!-- not run: .+ -->)\n+)? *```(?P<kind>.*)\n(?P<code>(?s:.*?))^ *```$",
    re.MULTILINE,
)


class Block(NamedTuple):
    where: str
    kind: str
    code: str
    excused: bool


def name_of(page):
    return str(page.relative_to(PROJECT))


def blocks(page, *kinds):
    text = page.read_text()
    return [
        Block(
            f"{name_of(page)}:{len(text[: found.start('code')].splitlines())}",
            found["kind"],
            textwrap.dedent(found["code"]),
            bool(found["excused"]),
        )
        for found in _BLOCK.finditer(text)
        if not kinds or found["kind"] in kinds
    ]


def prose(page):
    return _BLOCK.sub("", page.read_text())


def quoted(page):
    """What stands in backticks."""
    return [" ".join(found.split()) for found in re.findall(r"`([^`]+)`", prose(page))]


class Command(NamedTuple):
    arguments: list[str]  # after `towerd`
    line: str  # as a shell takes it, with any pipe or redirection
    as_root: bool


def commands(block):
    """The lines of a shell block that call towerd."""
    for line in block.code.replace("\\\n", " ").splitlines():
        if found := re.match(r"(sudo +(?:-u \S+ +)?)?(?:\S*/bin/)?(towerd( .*)?)$", line.strip()):
            words = shlex.shlex(found[3] or "", posix=True, punctuation_chars=True)
            words.whitespace_split = True
            arguments = []
            for word in words:
                if set(word) <= set("|&;<>"):
                    break
                arguments.append(word)
            yield Command(arguments, found[2], bool(found[1]))
