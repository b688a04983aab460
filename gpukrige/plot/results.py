"""Maps and profiles of results."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, numbers, whole
from gpukrige.errors import KrigingError, suggestion
from gpukrige.methods.uncertainty import confidence_interval
from gpukrige.plot import canvas
from gpukrige.plot.canvas import AxesArray, Panels
from gpukrige.plot.labels import Label, label_of, plain, wrapped
from gpukrige.plot.layers import LayerLabels
from gpukrige.plot.marks import SOME_SAMPLES, mark
from gpukrige.plot.measurements import layer_of
from gpukrige.plot.overview import Overview, ResultSource, drawable, open_result, overview
from gpukrige.plot.relief import shading
from gpukrige.space.crs import is_geographic
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.voids import VOIDS, Footprint, VoidMap

_COLORS = {"standard_error": "magma_r", "variance": "magma_r", "probability": "cividis"}
_RELIEF_COLORS = LinearSegmentedColormap.from_list(
    "relief", ["#2f6f73", "#4f9470", "#8fb369", "#d2c67c", "#f0d9a8", "#fdf6ec"]
)
"""Lightness rises with the value, as in viridis, but starts high enough for shadows to show."""
_MAP_HEIGHT = 3.9  # inches
_VEIL_OPACITY = 0.55
_VEILED = "extrapolated"
_LUMA = (0.299, 0.587, 0.114)  # what red, green and blue add to the lightness of a colour


def result(
    result: ResultSource,
    variable: str | None = None,
    *,
    samples: Samples | Literal[False] | None = None,
    contours: int | ArrayLike | None = None,
    select: LayerLabels | None = None,
    ax: Panels | None = None,
    veil: bool = True,
    relief: bool = False,
    cmap: str | Colormap | None = None,
) -> Axes | AxesArray:
    """The prediction beside its standard error, or one variable; a profile with its 95% band in 1-D.

    A large grid is drawn from its store's overviews, or else from means of blocks of cells, so it need not
    fit in memory. Titles and colour bars name the quantity and its units, where the result records them.

    Args:
        result: A result on a grid or at points, or the path of its Zarr store.
        variable: Draw this alone: any variable of the result, or "standard_error".
        samples: Mark these. A result does not record where its samples are.
        contours: About this many contour lines, or their levels, on the first panel.
        select: The layer, as in `{"time": "2005-03-01"}` or `{"z": -10}`; the first by default.
        ax: One Axes for each panel.
        veil: Pale the cells that are extrapolated: outside the samples' hull, or in a void.
        relief: Shade the first panel as if its values were terrain, lit from the north-west. The values
            may be in any units, since the slopes are scaled to look like those of hills.
        cmap: The Matplotlib colour map of the first panel, or its name.

    Returns:
        The Axes, or an array of the two.

    >>> samples = gk.Samples([[0, 0], [9, 1], [4, 7]], [1, 2, 5], name="zinc")
    >>> surface = gk.Kriging(samples, "1 Exp(5)").predict(gk.Grid.around(samples, resolution=1))
    >>> [ax.get_title() for ax in gk.plot.result(surface, samples=samples, contours=5)]
    ['prediction of zinc', 'standard error of zinc']
    """
    dataset = open_result(result)
    names = drawable(dataset, variable)
    view = overview(dataset, names, select)
    _check_options(view, names[0], contours, relief, cmap)
    labels = [label_of(dataset, name) for name in names]
    if samples is False:
        samples = None
    if samples is not None:
        layer_of(samples, None)
        if (samples.ndim == 1) != (len(view.axes) == 1):
            raise KrigingError(f"The samples are in {samples.ndim}-D, and the result is not. Leave them out.")
    if len(view.axes) == 1:
        return _profile(canvas.panels(ax, 1, (7.5, 4.0))[0], view, names, labels[0], samples)

    axes = canvas.panels(ax, len(names), _panel_size(view))
    if cmap is None and relief:
        cmap = _RELIEF_COLORS
    maps = [
        _map(panel, view, name, label, cmap if panel is axes[0] else None)
        for panel, name, label in zip(axes, names, labels, strict=True)
    ]
    if relief:
        _shade(axes[0], view, names[0])
    if samples is not None:
        places = samples.reprojected(view.crs).coords
        for panel in axes:
            mark(panel, places, view.crs)
    if veil and not view.scattered:
        _veil(axes[0], view, dataset.attrs.get(VOIDS), samples)
    if contours is not None:
        _contour(axes[0], view, names[0], contours, maps[0])
    for panel in axes:
        _key(panel)
    return np.array(axes) if len(axes) > 1 else axes[0]


def _check_options(
    view: Overview, name: str, contours: object, relief: bool, cmap: str | Colormap | None
) -> None:
    """Refuse what the first panel cannot show, before a figure is made."""
    is_profile = len(view.axes) == 1
    if contours is not None and (view.scattered or is_profile):
        raise KrigingError("Contours need a grid in 2-D or 3-D. Leave them out.")
    if relief and (view.scattered or is_profile):
        raise KrigingError("Relief needs a grid in 2-D or 3-D. Leave it out.")
    if relief and _holds_classes(view.data[name]):
        raise KrigingError(f"{name!r} holds classes, which have no slope to shade. Leave out relief.")
    if cmap is not None and is_profile:
        raise KrigingError("A result in 1-D is drawn as a curve, without a colour map. Leave out cmap.")
    if not (cmap is None or isinstance(cmap, Colormap) or (isinstance(cmap, str) and cmap in colormaps)):
        raise KrigingError(f"Matplotlib has no colour map {cmap!r}. {suggestion(cmap, list(colormaps))}")


def _panel_size(view: Overview) -> tuple[float, float]:
    """The inches that a map takes at one scale on the ground, with its labels and colour bar."""
    width, height = (float(view.data[axis].max() - view.data[axis].min()) or 1 for axis in view.axes)
    if is_geographic(view.crs):
        width *= np.cos(np.radians(float(view.data[view.axes[1]].mean())))
    map_width = float(np.clip(_MAP_HEIGHT * width / height, 2, 5.5))
    map_height = float(np.clip(map_width * height / width, 2, _MAP_HEIGHT))
    return map_width + 1.9, map_height + 0.9


def _holds_classes(array: xr.DataArray) -> bool:
    return "flag_meanings" in array.attrs or array.dtype.kind not in "biuf"


def _map(ax: Axes, view: Overview, name: str, label: Label, cmap: str | Colormap | None) -> ScalarMappable:
    array = view.data[name]
    x, y = (view.data[axis].values for axis in view.axes)
    values = array.values if view.scattered else view.cells(name)[2]
    classes: list[Any] = array.attrs.get("flag_meanings", "").replace("_", "-").split()
    if classes:
        matches = [values == flag for flag in array.attrs["flag_values"]]
        values = np.select(matches, range(len(classes)), np.nan)
    elif values.dtype.kind not in "biuf":
        codes, labels = pd.factorize(values.ravel(), sort=True)
        classes, values = list(labels), np.where(codes < 0, np.nan, codes).reshape(values.shape)
    style: dict[str, Any] = canvas.class_colors(len(classes)) if classes else {"cmap": _COLORS.get(name)}
    if name == "probability" and not classes:
        style |= {"vmin": 0, "vmax": 1}
    top = _top_of_scale(values) if name in ("standard_error", "variance") else None
    if top is not None:
        style["vmax"] = top
    if cmap is not None:
        style["cmap"] = colormaps.get_cmap(cmap).resampled(len(classes)) if classes else cmap
    drawn: ScalarMappable
    if view.scattered:
        drawn = canvas.colored_dots(ax, canvas.longitudes(x, view.crs), y, values, **style)
    else:
        drawn = ax.pcolormesh(*_mesh(view, name), values, rasterized=True, **style)
    extend = "neither" if top is None else "max"
    canvas.color_bar(ax, drawn, "" if classes else label.scale, classes, extend=extend)
    ax.set_title(wrapped(label.title, view.caption))
    canvas.frame_map(ax, view.crs, view.axes)
    return drawn


def _top_of_scale(errors: Floats) -> float | None:
    """Where the colours end, if a few cells have errors so large that all others would look alike."""
    finite = errors[np.isfinite(errors)]
    if not finite.size:
        return None
    usual = float(np.quantile(finite, 0.99))
    return usual if finite.min() < usual < finite.max() / 2 else None


def _mesh(view: Overview, name: str) -> tuple[Floats, Floats]:
    """The x and y of the cells' edges, or of their corners on a curvilinear grid."""
    x, y = (view.data[axis].values for axis in view.axes)
    if x.ndim == 1:
        return _edges(x, y), _edges(y, x)
    x, y, _ = view.cells(name)
    return _corners(_unwrapped(x, view)), _corners(y)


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


def _veil(ax: Axes, view: Overview, recorded: str | None, samples: Samples | None) -> None:
    """By the result's own map of its voids, or else by the samples."""
    x, y, _ = view.cells(view.axes[0])
    x = _unwrapped(x, view)
    places, voids = np.column_stack([x.ravel(), y.ravel()]), np.zeros(x.size)
    if recorded is not None:
        voids = VoidMap.parse(recorded).shares(places, view.crs)
    elif samples is not None:
        voids = Footprint.of(samples.reprojected(view.crs)).voids(places).astype(float)
    if (voids > 0.5).any() and min(x.shape) > 1:
        ax.contourf(x, y, voids.reshape(x.shape), levels=[0.5, 1.5], colors="white", alpha=_VEIL_OPACITY)
        # Filled contours cannot enter a legend, so an empty patch stands for them.
        ax.fill([], [], facecolor=("white", _VEIL_OPACITY), edgecolor="0.3", linewidth=0.5, label=_VEILED)


def _key(ax: Axes) -> None:
    """Explain the veil, and marks that stand for more samples. A legend of the user's own stays."""
    handles, _ = ax.get_legend_handles_labels()
    entries = [each for each in handles if each.get_label() in (_VEILED, SOME_SAMPLES)]
    if entries and ax.get_legend() is None:
        ax.legend(handles=entries, loc="lower right", fontsize="x-small", facecolor="0.8", edgecolor="none")


def _shade(ax: Axes, view: Overview, name: str) -> None:
    x, y, values = view.cells(name)
    colors = shading(_unwrapped(x, view), y, values.astype(float), geographic=is_geographic(view.crs))
    # Slanted cells share the pixels along their edges, which would otherwise be shaded twice.
    is_curvilinear = view.data[view.axes[0]].ndim == 2
    ax.pcolormesh(*_mesh(view, name), colors, rasterized=True, antialiased=is_curvilinear)


def _contour(ax: Axes, view: Overview, name: str, contours: int | ArrayLike, colors: ScalarMappable) -> None:
    levels = np.unique(numbers(contours, "contours")) if np.ndim(contours) else whole(contours, "contours")
    x, y, values = view.cells(name)
    values = values.astype(float)
    if min(values.shape) > 1 and np.isfinite(values).any() and np.nanmin(values) < np.nanmax(values):
        x = _unwrapped(x, view)
        lines = ax.contour(x, y, values, levels=levels, colors="black", linewidths=0.7, linestyles="solid")
        inks = [_ink_on(color) for color in colors.to_rgba(np.asarray(lines.levels))]
        lines.set_edgecolor(inks)
        ax.clabel(lines, fontsize=7, fmt="%g", colors=inks)


def _ink_on(color: Floats) -> str:
    """Black or white, whichever shows better on a colour."""
    return "black" if np.dot(color[:3], _LUMA) > 0.55 else "white"


def _profile(ax: Axes, view: Overview, names: Sequence[str], label: Label, samples: Samples | None) -> Axes:
    data = view.data.sortby(view.axes[0])
    x, y = data[view.axes[0]].values, data[names[0]].values
    ax.plot(x, y, label=plain(names[0].replace("_", " ")))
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
        dim = samples.dimension
        stacked = samples.times is not None and dim in data.coords
        values = layer_of(samples, {dim: data[dim].values[()]} if stacked else None)[0]
        if names[0] not in ("prediction", "simulation"):  # other units, so only the places are marked
            values = np.where(np.isnan(values), np.nan, 0.0)
        shown = canvas.sparse(len(samples))
        canvas.dots(ax, samples.coords[shown, 0], values[shown], color="black", label="samples", zorder=3)
    ax.set(xlabel=plain(view.axes[0]), ylabel=wrapped(label.scale))
    ax.set_title(plain(", ".join(filter(None, [label.title, view.caption]))))
    ax.legend(frameon=False)
    return ax
