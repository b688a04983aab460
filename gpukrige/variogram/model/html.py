"""The tables and sketches that notebooks show, made from plain text and numbers."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from gpukrige.checks import Floats

_WIDTH, _HEIGHT, _MARGIN = 260, 110, 18  # pixels


def model_html(
    text: str, rows: Sequence[Mapping[str, str]], distances: Floats, curves: Sequence[Floats]
) -> str:
    """A model's text form above a table with a row for each structure and a sketch of its curves."""
    header = list(dict.fromkeys(name for row in rows for name in row))
    table = table_html(header, ([row.get(name, "") for name in header] for row in rows))
    beside = f'<div style="display:flex;flex-wrap:wrap;gap:1.5em">{table}{_sketch(distances, curves)}</div>'
    return f"<div><code>{escape(text)}</code>{beside}</div>"


def table_html(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose cells are escaped."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def _sketch(distances: Floats, curves: Sequence[Floats]) -> str:
    """Inline SVG in the page's own colour. The first curve is solid and the second is dashed."""
    low = min(np.min(curves), 0)
    high = max(np.max(curves), 0)
    across = np.linspace(1, _WIDTH, len(distances))
    lines = []
    for curve, dashes in zip(curves, ("none", "4 3"), strict=False):
        heights = _MARGIN + _HEIGHT * (high - curve) / (high - low or 1)
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, heights, strict=True))
        lines.append(
            f'<polyline points="{points}" stroke="#3b82c4" stroke-width="2" stroke-dasharray="{dashes}"/>'
        )
    bottom = _MARGIN + _HEIGHT
    return (
        f'<svg width="{_WIDTH + 2}" height="{bottom + _MARGIN}" role="img" aria-label="Variogram">'
        f'<g fill="none"><path d="M1 {_MARGIN}V{bottom}H{_WIDTH}" stroke="currentColor"/>{"".join(lines)}</g>'
        f'<g fill="currentColor" font-size="11"><text x="1" y="12">{high:.3g}</text>'
        f'<text x="1" y="{bottom + 13}">0</text>'
        f'<text x="{_WIDTH}" y="{bottom + 13}" text-anchor="end">{distances[-1]:.4g}</text></g></svg>'
    )
