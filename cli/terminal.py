"""Text for a terminal."""

from collections.abc import Iterable, Sequence

from towerd.core.text import printable


def columns(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
