"""The parts of a report that is one HTML file and needs nothing else. Text stays text."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from towerd.core.storage import write_atomically

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 62rem; margin: 0 auto; padding: 1rem 1rem 3rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d9dee4; padding-bottom: .2rem }
header p, figcaption, footer { color: #5a6675; font-size: .9rem }
figure { margin: 1.2rem 0 }
img { max-width: 100%; height: auto }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: left; border-bottom: 1px solid #e6e9ed }
.number { text-align: right }
footer { margin-top: 3rem }
"""


class Block(NamedTuple):
    html: str


def write_page(path: Path, title: str, blocks: Iterable[Block], subtitle: str = "") -> None:
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>",
        *(block.html for block in blocks),
        f"<footer>towerd {escape(version('towerd'))}</footer></html>",
    ]
    write_atomically(path, "\n".join(lines).encode(errors="replace"))


def heading(text: str) -> Block:
    return Block(f"<h2>{escape(text)}</h2>")


def paragraph(text: str) -> Block:
    return Block(f"<p>{escape(text)}</p>")


def bullets(texts: Iterable[str]) -> Block:
    return Block(f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Block:
    """Numbers stand on the right, with four digits or all before the point. Missing is a dash."""
    body = [list(row) for row in rows]
    numeric = {n for row in body for n, cell in enumerate(row) if isinstance(cell, Real)}

    def line(tag: str, cells: Sequence[object]) -> str:
        kinds = (' class="number"' if n in numeric else "" for n in range(len(cells)))
        parts = (
            f"<{tag}{kind}>{escape(_written(cell))}</{tag}>"
            for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    lines = [line("th", header), *(line("td", row) for row in body)]
    return Block(f'<div class="table"><table>{"".join(lines)}</table></div>')


def new_figure(width_in: float = 9.0, height_in: float = 3.0) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


def figure(drawn: Figure, caption: str) -> Block:
    image = io.BytesIO()
    drawn.savefig(image, format="png", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return Block(
        f'<figure><img src="{source}" alt="{escape(caption)}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _written(cell: object) -> str:
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        number = float(cell)
        if not math.isfinite(number):
            return "–"
        return f"{number:.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    return "–" if cell is None else str(cell)
