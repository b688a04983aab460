"""What all figures share: their Axes, labels, colour bars and map frames."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError
from gpukrige.plot.labels import plain, wrapped
from gpukrige.space.crs import is_geographic

MAX_POINTS = 200_000
_MAX_OUTLINED = 5000
_LATTICE = 60  # squares along the longer side of a map
_LONE_DOT_AREA = 12.0  # square points

AxesArray = NDArray[np.object_]
"""An array of Axes, as `pyplot.subplots` returns for several panels."""
Panels = Axes | Sequence[Axes] | AxesArray
"""One Axes for each panel of a figure."""


def panels(ax: Panels | None, count: int, size: tuple[float, float] = (5.6, 4.4)) -> list[Axes]:
    """The user's Axes, or those of a new figure with panels of `size` inches."""
    if ax is None:
        from matplotlib import pyplot

        inches = (size[0] * count, size[1])
        ax = pyplot.subplots(1, count, figsize=inches, layout="constrained", gridspec_kw={"wspace": 0.06})[1]
    given = list(np.asarray(ax).ravel())
    if len(given) != count or not all(isinstance(each, Axes) for each in given):
        raise KrigingError(
            f"This figure needs {count} Axes. Give them as ax, as from plt.subplots(1, {count})."
        )
    return given


def require(data: object, names: Sequence[str], maker: str) -> None:
    if not isinstance(data, xr.Dataset) or not set(names) <= set(data.variables):
        raise KrigingError(f"This figure needs a Dataset with {', '.join(names)}. Give what {maker} returns.")


def sparse(count: int, most: int = MAX_POINTS) -> slice:
    """Evenly spaced rows, no more than are worth drawing."""
    step = max(math.ceil(count / most), 1)
    return slice(None, None, step)


def dots(ax: Axes, x: Floats, y: Floats, *, largest: float = 30.0, **style: Any) -> PathCollection:
    """A scatter whose dots shrink as they get many."""
    size = float(np.clip(40_000 / max(len(x), 1), 1, largest))
    style = {"s": size, "linewidths": 0, "rasterized": len(x) > 5000} | style
    return ax.scatter(x, y, **style)


def colored_dots(ax: Axes, x: Floats, y: Floats, values: Floats, **style: Any) -> PathCollection:
    """Dots coloured by value. Pale ones show by an outline or, in a crowd, on a grey ground."""
    if len(x) <= _MAX_OUTLINED:
        outline = 0.4 if len(x) < _MAX_OUTLINED / 5 else 0.2
        return dots(ax, x, y, c=values, edgecolors="0.2", linewidths=outline, **style)
    ax.set_facecolor("0.7")
    return dots(ax, x, y, c=values, s=_areas_by_crowding(np.column_stack([x, y])), **style)


def _areas_by_crowding(places: Floats) -> Floats:
    """Dots share the area of their square, so that a lone one stays large beside a dense survey."""
    placed = np.isfinite(places).all(axis=1)
    areas = np.ones(len(places))
    if placed.any():
        known = places[placed]
        squares = lattice_squares(known, known.min(axis=0), float(np.ptp(known, axis=0).max()) or 1.0)
        areas[placed] = np.maximum(_LONE_DOT_AREA / np.bincount(squares)[squares], 1.5)
    return areas


def lattice_squares(places: Floats, corner: Floats, side: float) -> Integers:
    """The number of each place's square, in a lattice over the map whose squares hold about one dot."""
    column, row = ((places - corner) * (_LATTICE / side)).astype(np.int64).T
    return row * (_LATTICE + 1) + column


def color_bar(
    ax: Axes, colors: ScalarMappable, label: object, names: Sequence[object] = (), extend: str = "neither"
) -> Colorbar:
    """A bar as tall as the Axes. With `names`, the values 0, 1, ... are classes."""
    beside = ax.inset_axes((1.03, 0, 0.04, 1))
    bar = ax.figure.colorbar(colors, cax=beside, label=wrapped(label), extend=extend)
    if names:
        bar.set_ticks(range(len(names)), labels=[plain(name) for name in names])
    return bar


def legend_entry(text: str) -> str:
    """A label that reaches the legend as it is. Matplotlib leaves out one that begins with an underscore."""
    return plain(f" {text}" if text.startswith("_") else text)


def class_colors(count: int) -> dict[str, Any]:
    palette = colormaps["tab10" if count <= 10 else "tab20"]
    return {"cmap": ListedColormap(palette(np.arange(count) % palette.N)), "vmin": -0.5, "vmax": count - 0.5}


def frame_map(ax: Axes, crs: CRS | None, names: Sequence[str] = ("x", "y")) -> None:
    """Label the axes, and give both one scale on the ground."""
    if is_geographic(crs):
        latitude = np.clip(np.mean(ax.get_ylim()), -80, 80)
        ax.set(xlabel="longitude (°)", ylabel="latitude (°)", aspect=1 / np.cos(np.radians(latitude)))
    else:
        unit = "" if crs is None else f" ({crs.axis_info[0].unit_name.replace('metre', 'm')})"
        ax.set(xlabel=plain(names[0] + unit), ylabel=plain(names[1] + unit), aspect="equal")
    ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    ax.locator_params(axis="x", nbins=4)


def longitudes(x: Floats, crs: CRS | None, middle: float | None = None) -> Floats:
    """x, with longitudes moved by whole turns to lie together, across the date line too."""
    if not is_geographic(crs) or not len(x):
        return x
    if middle is None:
        middle = float(np.degrees(np.angle(np.exp(1j * np.radians(x)).mean())))
        if np.ptp((x - middle + 180) % 360) > np.ptp(x) - 90:
            return x
    return np.where(np.abs(x - middle) <= 180, x, middle + (x - middle + 180) % 360 - 180)
