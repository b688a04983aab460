"""The figure of a table of totals."""

import numpy as np
import pandas as pd

from gpukrige.errors import KrigingError
from gpukrige.plot import canvas
from gpukrige.plot.canvas import AxesArray, Panels
from gpukrige.plot.labels import plain, with_units, wrapped

_MOST_CURVES = 10


def totals(table: pd.DataFrame, *, ax: Panels | None = None) -> AxesArray:
    """Grade-tonnage curves: the area above each limit and the mean there, with their intervals as bands.

    A table without limits is drawn along its times, classes or polygons instead.

    Args:
        table: What `gpukrige.totals` returns, or some of its rows. Each polygon or layer gets a curve.
        ax: Two Axes.

    >>> fields = gk.simulate("1 Exp(2)", gk.Grid((0, 0, 20, 20), 1), realizations=19)
    >>> len(gk.plot.totals(gk.totals(fields, [-1, 0, 1])))
    2
    """
    if not isinstance(table, pd.DataFrame) or "share_lower" not in table:
        raise KrigingError("This figure needs totals with intervals. Give what gpukrige.totals returns.")
    first = list(table).index("share") - 3
    measure, keys = table.columns[first], list(table.columns[:first])
    if "limit" in keys and table["limit"].notna().any():
        table = table[table["limit"].notna()]
    elif len(keys) > 1 and "limit" in keys:
        keys.remove("limit")
    along = "time" if "time" in keys and "limit" not in keys else keys[-1]
    others = [key for key in keys if key != along and table[key].nunique() > 1]
    curves = list(table.groupby(others, sort=False)) if others else [((), table)]
    if len(curves) > _MOST_CURVES:
        raise KrigingError(
            f"The table has {len(curves):,} curves. Select the rows of at most {_MOST_CURVES}."
        )

    is_whole = "limit" in table and table["limit"].isna().all()
    names = ("total" if is_whole else measure, "mean" if "mean" in table else "share")
    axes = canvas.panels(ax, 2, (4.8, 3.8))
    quantity = with_units(table.attrs.get("quantity", "value"), table.attrs.get("units"))
    is_a_line = along in ("limit", "time") and table[along].nunique() > 1
    above = " above the limit" if along == "limit" and table[along].notna().any() else ""
    for panel, name in zip(axes, names, strict=True):
        for key, rows in curves:
            label = canvas.legend_entry(", ".join(str(each).removesuffix(" 00:00:00") for each in key))
            x = rows[along] if is_a_line else [plain(each) for each in rows[along].fillna("all")]
            (line,) = panel.plot(x, rows[name], "-" if is_a_line else "o", label=label)
            draw = panel.fill_between if is_a_line else panel.vlines
            draw(
                x,
                rows[f"{name}_lower"],
                rows[f"{name}_upper"],
                color=line.get_color(),
                alpha=0.25 if is_a_line else 1,
            )
        panel.set_xlabel(wrapped(f"limit of {quantity}" if above else along))
        panel.set_ylabel(wrapped(f"mean {quantity}{above}" if name == "mean" else f"{name}{above}"))
    if others:
        axes[0].legend(title=plain(", ".join(others)))
    if level := table.attrs.get("level"):
        axes[1].set_title(f"with {100 * level:g}% intervals", fontsize="medium")
    return np.array(axes)
