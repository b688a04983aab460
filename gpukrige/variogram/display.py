"""Models and fits as notebooks show them."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from gpukrige.variogram.model.anisotropy import principal_axes
from gpukrige.variogram.model.file import Coregionalization
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.model.text import model_text

if TYPE_CHECKING:
    from gpukrige.variogram.fit.selection import Selection

_WIDTH, _HEIGHT, _MARGIN = 260, 110, 18


def model_html(model: Variogram) -> str:
    """The text form, a table of the structures, and a sketch of the curve."""
    rows = [_describe(part) for part in model.structures]
    header = list(dict.fromkeys(name for row in rows for name in row))
    table = _table(header, ([row.get(name, "") for name in header] for row in rows))
    row = f'<div style="display:flex;flex-wrap:wrap;gap:1.5em">{table}{_sketch(model)}</div>'
    return f"<div><code>{escape(model_text(model, 6))}</code>{row}</div>"


def fit_html(model: Variogram | Coregionalization, selection: "Selection") -> str:
    """The chosen model, the doubts about it, and its rivals."""
    from gpukrige.variogram.fit.diagnosis import doubts

    if isinstance(model, Variogram):
        chosen = model_html(model)
    else:
        rows = ([" × ".join(map(str, pair)), model_text(part, 4)] for pair, part in model.items())
        chosen = _table(["variables", "model"], rows)
    notes = "".join(f"<p><b>Warning:</b> {escape(doubt)}</p>" for doubt in doubts(selection))
    rivals = [
        [str(each.family), model_text(each.family.model(each.vector), 4), f"{each.criterion:.1f}"]
        for each in selection.candidates
    ]
    ranking = _table(["shape", "model", "BIC"], rivals)
    return f"<div>{chosen}{notes}<p>{escape(selection.account)}</p>{ranking}</div>"


def _describe(part: Structure) -> dict[str, str]:
    numbers = {"psill": part.psill}
    if part.scale:
        numbers |= {"range": part.range, "scale": part.scale}
    if part.parameter_name:
        numbers[part.parameter_name] = part._parameter
    if part._anisotropic:
        names = ["azimuth", *["ratio"] * (not part.zonal), *["dip", "roll", "vertical_ratio"] * part._solid]
        numbers |= {name: getattr(part, name) for name in names}
    shape = type(part).__name__ + ", zonal" * part.zonal
    return {"shape": shape} | {name: f"{value:.4g}" for name, value in numbers.items()}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def natural_reach(model: Variogram) -> float:
    """A distance that shows the whole of a model's rise."""
    lengths = [
        part.range if math.isfinite(part.range) else 20 * (part.scale or 0) for part in model.structures
    ]
    return 1.3 * max(lengths) or 1.0


def _sketch(model: Variogram) -> str:
    """Inline SVG in the page's own colour: solid along the major axis, dashed along the minor."""
    distances = natural_reach(model) * np.linspace(1e-9, 1, 80)
    turned = [part for part in model.structures if part._anisotropic]
    axes = principal_axes(turned[0].azimuth, turned[0].dip, turned[0].roll)[:2] if turned else np.eye(3)[:1]
    curves = [model._at_lags(distances[:, None] * axis) for axis in axes]
    low, high = min(np.min(curves), 0), max(np.max(curves), 0)
    lines = []
    for curve, dashes in zip(curves, ("none", "4 3"), strict=False):
        heights = _MARGIN + _HEIGHT * (high - curve) / (high - low or 1)
        points = " ".join(
            f"{x:.1f},{y:.1f}" for x, y in zip(np.linspace(1, _WIDTH, 80), heights, strict=True)
        )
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
