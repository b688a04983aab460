"""Figures of a validation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.plot import canvas
from gpukrige.plot.canvas import AxesArray, Panels
from gpukrige.plot.labels import plain, quantity_name, quantity_units, with_units, wrapped
from gpukrige.plot.layers import LayerLabels, pick
from gpukrige.space.rasters.opening import crs_of


def validation(
    result: xr.Dataset, *, select: LayerLabels | None = None, ax: Panels | None = None
) -> AxesArray:
    """Observed against predicted, the standardised errors beside the normal curve, and a map of the errors.

    Errors are predicted minus observed. Without a variance the middle panel shows them as they are.

    Args:
        result: What `cross_validate` returns.
        select: One layer of a stack. By default all are pooled, and the map shows each sample's mean error.
        ax: Three Axes.

    >>> samples = gk.Samples(np.arange(30), np.sin(np.arange(30) / 3))
    >>> len(gk.plot.validation(gk.Kriging(samples, "1 Sph(9)").cross_validate()))
    3
    """
    name = "probability" if isinstance(result, xr.Dataset) and "probability" in result else "prediction"
    canvas.require(result, ["observed", name, "x"], "cross_validate")
    along = result["x"].dims[0]
    data, caption = pick(result, [str(along)], select, first=False)
    errors = data[name] - data["observed"]
    known = np.isfinite(errors.values)
    if not known.any():
        raise KrigingError("No sample was predicted, so there is nothing to draw. Widen the neighbourhood.")
    axes = canvas.panels(ax, 3, (4.6, 4.2))
    units = quantity_units(result) if name == "prediction" else None
    quantity = with_units(quantity_name(result) or "value", units) if name == "prediction" else name
    error_label = with_units("error", units)
    _agreement(axes[0], data[name].values[known], data["observed"].values[known])
    observed = quantity if name == "prediction" else "indicator"
    axes[0].set(xlabel=wrapped(f"predicted {quantity}"), ylabel=wrapped(f"observed {observed}"))
    noise = 0.0 if "transform" in data.attrs else data.get("error_variance", 0.0)
    spread = np.sqrt((data["variance"] + noise).values[known]) if "variance" in data else np.zeros(1)
    _distribution(axes[1], errors.values[known], spread, error_label)
    _error_map(axes[2], errors.mean([dim for dim in errors.dims if dim != along]), result, error_label)
    axes[2].set_title(plain(caption or "predicted − observed"))
    if not caption:  # the scores are of all layers
        scores = {key: float(data[key]) for key in ("rmse", "crps", "msse", "coverage") if key in data}
        texts = {key: f"{key.upper()} {value:.3g}" for key, value in scores.items() if np.isfinite(value)}
        for key in ("rmse", "crps"):
            if units and key in texts:
                texts[key] += f" {units}"
        if "coverage" in texts:
            texts["coverage"] = f"{scores['coverage']:.0%} in the 95% interval"
        for panel, keys in zip(axes, (("rmse", "crps"), ("msse", "coverage")), strict=False):
            panel.set_title(plain(", ".join(texts[key] for key in keys if key in texts)))
    return np.array(axes)


def _agreement(ax: Axes, predicted: Floats, observed: Floats) -> None:
    shown = canvas.sparse(len(observed))
    canvas.dots(ax, predicted[shown], observed[shown], largest=18, alpha=0.7)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color="black", linewidth=0.8)
    ax.set(xlim=ends, ylim=ends, aspect="equal")


def _distribution(ax: Axes, errors: Floats, spread: Floats, label: str) -> None:
    standard = bool((spread > 0).any())
    values = errors[spread > 0] / spread[spread > 0] if standard else errors
    bins = int(np.clip(np.sqrt(values.size) * 1.5, 5, 60))
    ax.hist(values, bins=bins, density=True, edgecolor="white", linewidth=0.5)
    if standard:
        z = np.linspace(-4, 4, 200)
        ax.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1)
    ax.set(xlabel="standardised error" if standard else plain(label), ylabel="density")


def _error_map(ax: Axes, errors: xr.DataArray, result: xr.Dataset, label: str) -> None:
    shown = canvas.sparse(errors.size)
    x, values = result["x"].values[shown], errors.values[shown]
    if "y" not in result.variables:
        canvas.dots(ax, x, values)
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set(xlabel="x", ylabel=plain(label))
        return
    limit = float(np.nanquantile(np.abs(errors), 0.99)) or 1.0
    crs = crs_of(result)
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    drawn = canvas.colored_dots(ax, canvas.longitudes(x, crs), result["y"].values[shown], values, **style)
    canvas.color_bar(ax, drawn, label)
    canvas.frame_map(ax, crs)
