"""Text for a terminal."""

from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Notes and instruments' text may hold escape sequences and line ends."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def columns(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
