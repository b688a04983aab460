"""Maps and profiles of results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, numbers, whole
from gpukrige.errors import KrigingError
from gpukrige.methods.pipeline.voids import FOOTPRINT, Footprint
from gpukrige.methods.uncertainty.distribution import confidence_interval
from gpukrige.plot.canvas import (
    AxesArray,
    Panels,
    class_colors,
    color_bar,
    dots,
    frame_map,
    longitudes,
    panels,
    plain,
    sparse,
)
from gpukrige.plot.layers import LayerLabels
from gpukrige.plot.measurements import layer_of
from gpukrige.plot.overview import Overview, ResultSource, drawable, open_result, overview
from gpukrige.space.crs import is_geographic
from gpukrige.space.samples import Samples

_COLORS = {"standard_error": "magma_r", "variance": "magma_r", "probability": "cividis"}


def result(
    result: ResultSource,
    variable: str | None = None,
    *,
    samples: Samples | None = None,
    contours: int | ArrayLike | None = None,
    select: LayerLabels | None = None,
    ax: Panels | None = None,
    veil: bool = True,
) -> Axes | AxesArray:
    """The prediction beside its standard error, or one variable; a profile with its 95% band in 1-D.

    A large result is thinned to 800 cells a side, chunk by chunk, so it need not fit in memory.

    Args:
        result: A result on a grid or at points, or the path of its Zarr store.
        variable: Draw this alone: any variable of the result, or "standard_error".
        samples: Mark these. By default the places that the result records are marked.
        contours: About this many contour lines, or their levels, on the first panel.
        select: The layer, as in `{"time": "2005-03-01"}` or `{"z": -10}`; the first by default.
        ax: One Axes for each panel.
        veil: Pale the cells that are extrapolated: outside the samples' hull, or in a void.

    Returns:
        The Axes, or an array of the two.

    >>> samples = gk.Samples([[0, 0], [9, 1], [4, 7]], [1, 2, 5])
    >>> surface = gk.Kriging(samples, "1 Exp(5)").predict(gk.Grid.around(samples, resolution=1))
    >>> [ax.get_title() for ax in gk.plot.result(surface, samples=samples, contours=5)]
    ['prediction', 'standard error']
    """
    dataset = open_result(result)
    names = drawable(dataset, variable)
    view = overview(dataset, names, select)
    footprint = None
    if FOOTPRINT in dataset.attrs and not view.scattered:
        footprint = Footprint.parse(dataset.attrs[FOOTPRINT], view.crs)
    if contours is not None and (view.scattered or len(view.axes) == 1):
        raise KrigingError("Contours need a grid in 2-D or 3-D. Leave them out.")
    if samples is not None:
        layer_of(samples, None)
        if (samples.ndim == 1) != (len(view.axes) == 1):
            raise KrigingError(f"The samples are in {samples.ndim}-D, and the result is not. Leave them out.")
    if len(view.axes) == 1:
        return _profile(panels(ax, 1, (7.5, 4.0))[0], view, names, samples)

    width, height = (float(view.data[axis].max() - view.data[axis].min()) or 1 for axis in view.axes)
    axes = panels(ax, len(names), (2 + np.clip(3.8 * width / height, 2, 5.5), 4.6))
    for panel, name in zip(axes, names, strict=True):
        _map(panel, view, name)
        if samples is not None:
            _mark(panel, view, samples._reprojected(view.crs).coords)
        elif footprint is not None:
            _mark(panel, view, footprint.places)
    if veil and footprint is not None:
        _veil(axes[0], view, footprint)
    if contours is not None:
        _contour(axes[0], view, names[0], contours)
    return np.array(axes) if len(axes) > 1 else axes[0]


def _title(view: Overview, name: str) -> str:
    return plain(", ".join(filter(None, [name.replace("_", " "), view.caption])))


def _map(ax: Axes, view: Overview, name: str) -> None:
    array = view.data[name]
    x, y = (view.data[axis].values for axis in view.axes)
    values = array.values if view.scattered else view.cells(name)[2]
    classes: list[Any] = array.attrs.get("flag_meanings", "").replace("_", "-").split()
    if classes:
        values = np.select(
            [values == flag for flag in array.attrs["flag_values"]], range(len(classes)), np.nan
        )
    elif values.dtype.kind not in "biuf":
        labels, codes = np.unique(values.astype(str), return_inverse=True)
        classes, values = list(labels), codes.reshape(values.shape)
    style = class_colors(len(classes)) if classes else {"cmap": _COLORS.get(name)}
    if name == "probability":
        style |= {"vmin": 0, "vmax": 1}
    drawn: ScalarMappable
    if view.scattered:
        drawn = dots(ax, longitudes(x, view.crs), y, c=values, **style)
    elif view.data[view.axes[0]].ndim == 2:
        x, y, _ = view.cells(name)
        drawn = ax.pcolormesh(_corners(_unwrapped(x, view)), _corners(y), values, rasterized=True, **style)
    else:
        drawn = ax.pcolormesh(_edges(x, y), _edges(y, x), values, rasterized=True, **style)
    color_bar(ax, drawn, array.attrs.get("units", ""), classes)
    ax.set_title(_title(view, name))
    frame_map(ax, view.crs, view.axes)


def _edges(centres: Floats, across: Floats) -> Floats:
    """Cell edges. A single row or column takes its size from the other axis."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (np.ptp(across[:2]) or 1)
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def _corners(centres: Floats) -> Floats:
    """Of the cells of a curvilinear grid."""
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _unwrapped(x: Floats, view: Overview) -> Floats:
    """The x of each cell, with no jump at the date line."""
    if not is_geographic(view.crs) or view.data[view.axes[0]].ndim < 2:
        return x
    return np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)


def _veil(ax: Axes, view: Overview, footprint: Footprint) -> None:
    x, y, _ = view.cells(view.axes[0])
    x = _unwrapped(x, view)
    voids = footprint.voids(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    if voids.any() and min(voids.shape) > 1:
        ax.contourf(x, y, voids.astype(float), levels=[0.5, 1.5], colors="white", alpha=0.6)


def _mark(ax: Axes, view: Overview, coords: Floats) -> None:
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    x, y = coords[sparse(len(coords)), :2].T
    x = longitudes(x, view.crs, float(np.mean(limits["xlim"])))
    size = float(np.clip(2500 / len(x), 0.05, 14))
    outline = 0.4 if size > 4 else 0.0
    dots(ax, x, y, s=size, color="black", edgecolors="white", linewidths=outline, zorder=3)
    ax.set(**limits)


def _contour(ax: Axes, view: Overview, name: str, contours: int | ArrayLike) -> None:
    levels = np.unique(numbers(contours, "contours")) if np.ndim(contours) else whole(contours, "contours")
    x, y, values = view.cells(name)
    values = values.astype(float)
    if min(values.shape) > 1 and np.isfinite(values).any() and np.nanmin(values) < np.nanmax(values):
        x = _unwrapped(x, view)
        lines = ax.contour(x, y, values, levels=levels, colors="white", linewidths=0.6, linestyles="solid")
        ax.clabel(lines, fontsize=7, fmt="%g")


def _profile(ax: Axes, view: Overview, names: Sequence[str], samples: Samples | None) -> Axes:
    data = view.data.sortby(view.axes[0])
    x, y = data[view.axes[0]].values, data[names[0]].values
    ax.plot(x, y, label=f" {_title(view, names[0])}")
    if len(names) > 1:
        interval = confidence_interval(data)
        ax.fill_between(
            x,
            interval["lower"].values,
            interval["upper"].values,
            alpha=0.25,
            linewidth=0,
            label="95% interval",
        )
    if samples is not None:
        stacked = samples.times is not None and "time" in data.coords
        values = layer_of(samples, {"time": data["time"].values[()]} if stacked else None)[0]
        if names[0] not in ("prediction", "simulation"):  # other units, so only the places are marked
            values = np.where(np.isnan(values), np.nan, 0.0)
        shown = sparse(len(samples))
        dots(ax, samples.coords[shown, 0], values[shown], color="black", label="samples", zorder=3)
    ax.set(xlabel=plain(view.axes[0]), ylabel=plain(data[names[0]].attrs.get("long_name", names[0])))
    ax.legend(frameon=False)
    return ax
