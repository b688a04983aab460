"""Figures of empirical variograms and models."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError
from gpukrige.plot.canvas import color_bar, dots, legend_entry, panels, require, sparse
from gpukrige.plot.labels import plain, squared, with_units
from gpukrige.plot.layers import LayerLabels, pick
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text
from gpukrige.variogram.space_time.model import SpaceTime

if TYPE_CHECKING:
    from gpukrige.methods.variography.fit import VariogramFit

ModelLike: TypeAlias = "Variogram | VariogramFit | SpaceTime | str"
"""A model, a fit of one variable, or a model's text."""
Curves: TypeAlias = "ModelLike | Sequence[ModelLike] | Mapping[Any, ModelLike]"
"""One model to draw, a list of them, or a dict of them by label."""

_DASHES = ("-", "--", ":", "-.")
_MAX_COUNTS = 15  # more would run into each other
_MAX_LABELS = 10


def variogram(
    data: "xr.Dataset | Curves | None", models: "Curves | None" = None, *, ax: Axes | None = None
) -> Axes:
    """An empirical variogram with its pair counts, in a colour for each direction, and models over it.

    Args:
        data: An empirical variogram, covariogram or correlogram; a fit; or a model alone. A space-time
            variogram gets a colour for each time lag, and takes one `SpaceTime` as its model,
            which is averaged over the directions.
        models: A model, its text or a fit; a list of these; or a dict of them by label.

    >>> empirical = gk.empirical_variogram(gk.Samples(np.arange(30), np.arange(30) % 7))
    >>> gk.plot.variogram(empirical, "5 Sph(4)").get_ylabel()
    'semivariance'
    """
    if isinstance(data, SpaceTime) or "time_lag" in getattr(data, "dims", ()):
        return _in_space_and_time(data, models, ax)
    curves = _models(models)
    if not isinstance(data, xr.Dataset):
        curves = _models(data) | curves
        data = getattr(data, "empirical", None)
    if data is None:
        if not curves:
            raise KrigingError("There is nothing to draw. Give an empirical variogram, a fit or a model.")
        (ax,) = panels(ax, 1, (6.4, 4.4))
        reach = max(model.display_distance for model in curves.values())
        _draw_models(ax, curves, reach, "semivariance")
        return _finish(ax, "semivariance", {})

    quantity = next((name for name in ("covariance", "correlation") if name in data), "semivariance")
    require(data, ["distance", quantity, "pairs"], "empirical_variogram")
    if "pair" in data.dims:
        return variogram_cloud(data, curves, ax=ax)
    (ax,) = panels(ax, 1, (6.4, 4.4))
    reach = 1.04 * float(data["distance"].max())
    most = float(data["pairs"].max())
    directions = [data]
    if "azimuth" in data.dims:
        directions = [data.isel(azimuth=k) for k in range(data.sizes["azimuth"])]
    for number, direction in enumerate(directions):
        color = f"C{number}"
        angles = {name: float(direction[name]) for name in ("azimuth", "dip") if name in direction.coords}
        label = ", ".join(
            f"{name} {angle:g}°" for name, angle in angles.items() if angle or name == "azimuth"
        )
        filled = direction["pairs"].values > 0
        x, y, pairs = (direction[name].values[filled] for name in ("distance", quantity, "pairs"))
        ax.scatter(x, y, s=8 + 42 * np.sqrt(pairs / most), color=color, linewidths=0, label=label, zorder=3)
        if len(directions) > 1:
            ax.plot(x, y, color=color, linewidth=0.6, alpha=0.5)
        else:
            counted = sparse(len(x), _MAX_COUNTS)
            _write_counts(ax, x[counted], y[counted], pairs[counted])
        if angles:
            _draw_models(ax, curves, reach, quantity, angles, color, named=direction is directions[-1])
    if "azimuth" not in data.coords:
        _draw_models(ax, curves, reach, quantity)
    return _finish(ax, quantity, data.attrs)


def _in_space_and_time(data: Any, given: object, ax: Axes | None) -> Axes:
    if isinstance(data, SpaceTime):
        raise KrigingError("A space-time model has no lags of its own. Draw it over a space_time_variogram.")
    model = SpaceTime.parse(given) if isinstance(given, str) else getattr(given, "model", given)
    if model is not None and not isinstance(model, SpaceTime):
        raise KrigingError("A space-time variogram takes one SpaceTime as its model. Give that, or its text.")
    (ax,) = panels(ax, 1, (6.4, 4.4))
    distances = 1.04 * (float(data["distance"].max()) or 1.0) * np.linspace(1e-9, 1, 300)
    count, most = data.sizes["time_lag"], float(data["pairs"].max())
    for number, lag in enumerate(data["time_lag"].values):
        row = data.isel(time_lag=number)
        color = colormaps["viridis"](0.9 * number / max(count - 1, 1))
        label = f"time lag {lag:g}" if number % (count // _MAX_LABELS + 1) == 0 else ""
        sizes = 8 + 32 * np.sqrt(row["pairs"] / most)
        style: dict[str, Any] = {"color": color, "linewidths": 0, "zorder": 3, "clip_on": False}
        ax.scatter(row["distance"], row["semivariance"], s=sizes, label=label, **style)
        if model is None:
            ax.plot(row["distance"], row["semivariance"], color=color, linewidth=0.6, alpha=0.5)
        elif row["pairs"].any():
            interval = float((row["interval"] * row["pairs"]).sum() / row["pairs"].sum())
            directions = [model(distances, interval, azimuth=azimuth) for azimuth in range(5, 180, 10)]
            ax.plot(distances, np.mean(directions, axis=0), color=color, linewidth=1.4)
    ax.set_xlim(0, distances[-1])
    return _finish(ax, "semivariance", data.attrs)


def variogram_cloud(
    cloud: xr.Dataset, models: "Curves | None" = None, *, root: bool = False, ax: Axes | None = None
) -> Axes:
    """A dot for each pair, with the mean by distance, and models as in `variogram`.

    Args:
        root: Draw the square roots of the absolute differences, among which outliers stand out more fairly.

    >>> cloud = gk.variogram_cloud(gk.Samples(np.arange(30), np.arange(30) % 7))
    >>> gk.plot.variogram_cloud(cloud, root=True).get_ylabel()
    '√|difference|'
    """
    require(cloud, ["distance", "semivariance", "root_difference"], "variogram_cloud")
    curves = _models(models)
    if root and curves:
        raise KrigingError("A model describes semivariances, not root differences. Leave out one of the two.")
    (ax,) = panels(ax, 1, (6.4, 4.4))
    x, y = cloud["distance"].values, cloud["root_difference" if root else "semivariance"].values
    dots(ax, x[sparse(len(x))], y[sparse(len(x))], largest=12, alpha=0.4, color="0.45")
    counts, lengths, sums = (np.histogram(x, 15, (0, x.max()), weights=each)[0] for each in (None, x, y))
    filled = counts > 0
    ax.plot(lengths[filled] / counts[filled], sums[filled] / counts[filled], "o", color="C3", label="mean")
    _draw_models(ax, curves, 1.02 * x.max(), "semivariance")
    return _finish(ax, "√|difference|" if root else "semivariance", cloud.attrs)


def variogram_map(surface: xr.Dataset, *, select: LayerLabels | None = None, ax: Axes | None = None) -> Axes:
    """Semivariance by lag vector. In 3-D, `select={"dz": ...}` picks another slice than the level one.

    >>> samples = gk.Samples([[0, 0], [1, 0], [0, 1], [1, 1]], [0, 1, 4, 5])
    >>> gk.plot.variogram_map(gk.variogram_map(samples, cutoff=1, width=1)).get_xlabel()
    'lag in x'
    """
    require(surface, ["semivariance", "pairs", "dx", "dy"], "variogram_map")
    layer, caption = pick(surface, ["dy", "dx"], select or ({"dz": 0} if "dz" in surface.dims else None))
    (ax,) = panels(ax, 1)
    values, pairs = layer["semivariance"].values, layer["pairs"].values
    # Cells of few pairs are wild, and must not set the colours.
    trusted = values[pairs >= max(pairs.max() / 20, 1)]
    limits = {"vmin": trusted.min(), "vmax": trusted.max()} if trusted.size else {}
    drawn = ax.pcolormesh(layer["dx"], layer["dy"], values, **limits)
    color_bar(ax, drawn, _quantity_label("semivariance", surface.attrs))
    ways = ("east", "north") if surface.attrs.get("spherical") else ("in x", "in y")
    east, north = (plain(with_units(way, _distance_units(surface.attrs))) for way in ways)
    title = ", ".join(filter(None, [surface.attrs.get("name"), caption]))
    ax.set(xlabel=f"lag {east}", ylabel=f"lag {north}", aspect="equal", title=plain(title))
    ax.locator_params(axis="x", nbins=5)
    return ax


def _write_counts(ax: Axes, x: Floats, y: Floats, pairs: Integers) -> None:
    """The number of pairs above each bin's dot."""
    for distance, value, count in zip(x, y, pairs, strict=True):
        text = str(count) if count < 10_000 else f"{count:.1e}".replace("e+0", "e")
        ax.annotate(
            text, (distance, value), (0, 6), textcoords="offset points", ha="center", size=7, color="0.35"
        )


def _models(models: "Curves | None") -> dict[str, Variogram]:
    if models is None:
        return {}
    if isinstance(models, Mapping):
        return {str(label): _model(entry) for label, entry in models.items()}
    listed = map(_model, models if isinstance(models, list | tuple) else [models])
    return {model_text(model, 3): model for model in listed}


def _model(entry: object) -> Variogram:
    model = Variogram.parse(entry) if isinstance(entry, str) else getattr(entry, "variogram", entry)
    if not isinstance(model, Variogram):
        raise KrigingError(
            f"Cannot draw a {type(entry).__name__} as a model. Give a model, its text or one variable's fit."
        )
    return model


def _draw_models(
    ax: Axes,
    models: Mapping[str, Variogram],
    reach: float,
    quantity: str,
    angles: Mapping[str, float] | None = None,
    color: str | None = None,
    *,
    named: bool = True,
) -> None:
    """In one direction; without one, a band spans all level directions of an anisotropic model."""
    x = reach * np.linspace(1e-9, 1, 300)
    for number, (label, model) in enumerate(models.items()):
        style: dict[str, Any] = {
            "color": color or f"C{number + 1}",
            "label": legend_entry(label) if named else "",
        }
        ways = [angles] if angles else [{}]
        if not angles and any(structure.anisotropic for structure in model.structures):
            ways += [{"azimuth": azimuth} for azimuth in np.arange(0.0, 180, 5)]
        curves = _as_quantity(np.array([model(x, **way) for way in ways]), model, quantity)
        ax.plot(x, curves[0], linestyle=_DASHES[number % 4 if color else 0], linewidth=1.6, **style)
        if len(curves) > 1:
            ax.fill_between(x, curves.min(axis=0), curves.max(axis=0), color=style["color"], alpha=0.15, lw=0)
    ax.set_xlim(0, reach)


def _as_quantity(semivariance: Floats, model: Variogram, quantity: str) -> Floats:
    if quantity == "semivariance":
        return semivariance
    if not np.isfinite(model.sill):
        raise KrigingError(f"{model} has no sill, and so no {quantity}. Draw it over a variogram.")
    return (model.sill - semivariance) / (model.sill if quantity == "correlation" else 1)


def _distance_units(attrs: Mapping[Hashable, object]) -> object:
    return "m" if attrs.get("spherical") else attrs.get("distance_units")


def _quantity_label(quantity: str, attrs: Mapping[Hashable, object]) -> str:
    if "other" in attrs:
        return f"cross-{quantity}"
    if quantity in ("semivariance", "covariance"):
        return with_units(quantity, squared(attrs.get("units")))
    return quantity


def _finish(ax: Axes, quantity: str, attrs: Mapping[Hashable, object]) -> Axes:
    title = " × ".join(str(attrs[key]) for key in ("name", "other") if key in attrs)
    residuals = " (residuals)" if attrs.get("trend") or "drift" in attrs else ""
    ax.set_title(plain(title + residuals))
    ax.set_xlabel(plain(with_units("distance", _distance_units(attrs))))
    ax.set_ylabel(plain(_quantity_label(quantity, attrs)))
    ax.margins(y=0.08)
    if ax.dataLim.y0 >= 0:
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(0, color="0.6", linewidth=0.8)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", frameon=False)
    return ax
