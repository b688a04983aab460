"""A fit as notebooks show it."""

from html import escape

from gpukrige.variogram.fit.diagnosis import fit_warnings
from gpukrige.variogram.fit.selection import Selection
from gpukrige.variogram.model.file import Coregionalization
from gpukrige.variogram.model.html import table_html
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text


def fit_html(fitted: Variogram | Coregionalization, selection: Selection) -> str:
    """The chosen model, the warnings about it, and its rivals."""
    if isinstance(fitted, Variogram):
        chosen = fitted._repr_html_()
    else:
        rows = ([" × ".join(map(str, pair)), model_text(model, 4)] for pair, model in fitted.items())
        chosen = table_html(["variables", "model"], rows)
    notes = "".join(f"<p><b>Warning:</b> {escape(message)}</p>" for message in fit_warnings(selection))
    rivals = [
        [str(each.family), model_text(each.family.model(each.vector), 4), f"{each.criterion:.1f}"]
        for each in selection.candidates
    ]
    ranking = table_html(["shape", "model", "BIC"], rivals)
    return f"<div>{chosen}{notes}<p>{escape(selection.account)}</p>{ranking}</div>"
