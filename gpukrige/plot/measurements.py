"""Figures of the samples themselves."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.plot import canvas
from gpukrige.plot.labels import plain, samples_label, wrapped
from gpukrige.plot.layers import LayerLabels, pick
from gpukrige.space.samples.samples import Samples


def samples(samples: Samples, *, select: LayerLabels | None = None, ax: Axes | None = None) -> Axes:
    """A map of the samples, coloured by value: from above in 3-D, and value against x in 1-D.

    Args:
        select: The layer of a stack, as in `{"time": "2005-03-01"}`; the first by default.

    >>> gk.plot.samples(gk.Samples([[0, 0], [9, 1], [4, 7]], [1, 2, 5])).get_xlabel()
    'x'
    """
    values, caption = layer_of(samples, select)
    (ax,) = canvas.panels(ax, 1)
    present = np.flatnonzero(~np.isnan(values))
    shown = present[canvas.sparse(len(present))]
    coords = samples.coords[shown]
    name = samples_label(samples)
    ax.set_title(_title(f"{len(present):,} samples", samples, caption))
    if samples.ndim == 1:
        canvas.dots(ax, coords[:, 0], values[shown])
        ax.set(xlabel="x", ylabel=plain(name))
        return ax
    x, y = canvas.longitudes(coords[:, 0], samples.crs), coords[:, 1]
    if samples.values is None:
        canvas.dots(ax, x, y)
    else:
        classes = samples.categories or ()
        style = canvas.class_colors(len(classes)) if classes else {}
        canvas.color_bar(ax, canvas.colored_dots(ax, x, y, values[shown], **style), name, classes)
    canvas.frame_map(ax, samples.crs)
    return ax


def histogram(samples: Samples, *, select: LayerLabels | None = None, ax: Axes | None = None) -> Axes:
    """The distribution of the values, with their mean and median. A stack is pooled unless `select` is given.

    >>> gk.plot.histogram(gk.Samples([0, 1, 2], [1, 2, 6], name="zinc")).get_xlabel()
    'zinc'
    """
    values, caption = layer_of(samples, select, first=False)
    values = values[~np.isnan(values)]
    if samples.values is None or not values.size:
        raise KrigingError("There are no values for a histogram. Give samples, or a layer, with values.")
    (ax,) = canvas.panels(ax, 1)
    ax.set(
        xlabel=plain(samples_label(samples)),
        ylabel="count",
        title=_title(f"{values.size:,} values", samples, caption),
    )
    if samples.categories:
        counts = np.bincount(values.astype(int), minlength=len(samples.categories))
        ax.bar(range(len(counts)), counts, tick_label=[plain(name) for name in samples.categories])
        return ax
    ax.hist(values, bins=int(np.clip(np.sqrt(values.size) * 1.5, 5, 60)), edgecolor="white", linewidth=0.5)
    for name, level, dashes in (("mean", values.mean(), "-"), ("median", np.median(values), "--")):
        ax.axvline(level, color="black", linestyle=dashes, linewidth=1, label=f"{name} {level:.4g}")
    ax.legend(frameon=False)
    return ax


def _title(count: str, samples: Samples, caption: str) -> str:
    what = f"{count} of {samples.name}" if samples.name else count
    return wrapped(what, caption)


def layer_of(samples: Samples, select: LayerLabels | None, *, first: bool = True) -> tuple[Floats, str]:
    """The values of a layer, and its caption; zeros for a layout without values."""
    if not isinstance(samples, Samples):
        raise KrigingError(f"Expected Samples, not {type(samples).__name__}. Use Samples or read_samples.")
    values = np.zeros(len(samples)) if samples.values is None else samples.values
    table = xr.Dataset({"values": (("sample", samples.dimension)[: values.ndim], values)})
    if samples.times is not None:
        table = table.assign_coords({samples.dimension: samples.times})
    layer, caption = pick(table, ["sample"], select, first=first)
    return layer["values"].values, caption
