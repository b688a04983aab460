"""A method for each predictor that works on what a solver gives."""

import numpy as np
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL, scattered

COORDS, FIELD = scattered(400)
RIDGES = np.sin(np.where(COORDS[:, 0] > 50, *COORDS.T) / 3)
SKEWED = gk.Samples(COORDS, np.exp(FIELD + RIDGES))
STACK = gk.Samples(COORDS, np.exp(np.column_stack([FIELD, FIELD + RIDGES, FIELD[::-1]])))
LIMIT = np.quantile(SKEWED.values, 0.3)
LIMITED = gk.Samples(COORDS, np.maximum(SKEWED.values, LIMIT), censored=-1 * (SKEWED.values < LIMIT))
COUNTED = gk.Samples(COORDS, np.round(SKEWED.values), exposure=2)
PARTS = gk.Samples(COORDS, STACK.values / STACK.values.sum(axis=1, keepdims=True))
AXIS = np.arange(-10.0, 120, 10)
RASTER = xr.DataArray(np.sin(AXIS / 15) + AXIS[:, None] / 60, {"y": AXIS, "x": AXIS})
SIDES = xr.DataArray(np.broadcast_to(1 + (AXIS > 45), (13, 13)), {"y": AXIS, "x": AXIS})
GRID = gk.Grid((20, 20, 80, 68), 2)
PATCHES = gk.Neighborhood(24, seamless=True)

METHODS = {
    "automatic": lambda **more: gk.AutoKriging(SKEWED, neighborhood=PATCHES, **more),
    "automatic, all samples": lambda **more: gk.AutoKriging(SKEWED[:120], **more),
    "stack": lambda **more: gk.AutoKriging(STACK, neighborhood=16, **more),
    "strata": lambda **more: gk.Kriging(SKEWED, MODEL, strata=SIDES, transform="log", neighborhood=8, **more),
    "box-cox": lambda **more: gk.Kriging(STACK, MODEL, transform="box-cox(0.5)", neighborhood=8, **more),
    "scores": lambda **more: gk.Kriging(SKEWED, MODEL, transform="normal-score", neighborhood=8, **more),
    "ranks": lambda **more: gk.Kriging(SKEWED, "0.08 Sph(40)", transform="rank", neighborhood=8, **more),
    "mean raster": lambda **more: gk.Kriging(SKEWED, MODEL, mean=RASTER, neighborhood=PATCHES, **more),
    "limits": lambda **more: gk.AutoKriging(LIMITED, neighborhood=8, **more),
    "counts": lambda **more: gk.Kriging(COUNTED, MODEL, neighborhood=8, **more),
    "angles": lambda **more: gk.AutoKriging(
        gk.Samples(COORDS, 40 * FIELD % 360, period=360), neighborhood=8, **more
    ),
    "parts": lambda **more: gk.AutoKriging(PARTS, neighborhood=8, **more),
    "thresholds": lambda **more: gk.IndicatorKriging(SKEWED, [1, 2, 4], MODEL, neighborhood=8, **more),
    "disjunctive": lambda **more: gk.DisjunctiveKriging(SKEWED[:120], MODEL, terms=3, **more),
}
