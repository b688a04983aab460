"""The target that the flags describe, and what is read there."""

from typing import Any

import numpy as np
import pandas as pd

from gpukrige.cli import flags
from gpukrige.cli.arguments.inputs import Inputs, rasters_of, target_of
from gpukrige.cli.arguments.values import numbers_in
from gpukrige.cli.flags import given
from gpukrige.cli.output.destination import Destination
from gpukrige.errors import KrigingError, notice
from gpukrige.lazy.target import Target
from gpukrige.space.crs import as_crs, same_crs
from gpukrige.space.grids.grid import Grid
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.samples.samples import Samples


def samples_and_target(
    inputs: Inputs, place: flags.Place, destination: Destination | None, *, refit: bool
) -> tuple[Samples, Any]:
    """The samples and the target, checked against each other before any fitting."""
    samples = inputs.samples()
    target: Any = _grid_of_the_store(place, destination)
    if target is None:
        target = target_of(place, inputs, samples, destination.begun_sizes() if destination else None)
    where = Target.of(target, samples.ndim, samples.crs)
    moved = samples.reprojected(where.crs)
    where.check_overlap(moved)
    # A model that is still to be chosen is best chosen once, in the CRS in which it is used.
    if refit and not inputs.formula.secondary:
        return moved, target
    return samples, target


def _grid_of_the_store(place: flags.Place, destination: Destination | None) -> Grid | None:
    """Each day's samples may have other bounds, so new layers take the store's unless flags give some."""
    grid = None if destination is None or given(place, "bounds", "like", "at") else destination.grid_to_join()
    if grid is None or (place.target_crs is not None and not same_crs(as_crs(place.target_crs), grid.crs)):
        return None
    sizes = np.ravel(numbers_in(place.resolution, "resolution") or grid.resolution)
    if len(sizes) not in (1, grid.ndim) or not np.allclose(sizes, grid.resolution, rtol=1e-6, atol=0):
        return None
    notice(f"Target: the store's grid, {str(grid)[1:-1]}")
    return grid


def _covariates(place: flags.Place) -> dict[str, Any]:
    rasters = rasters_of(place.covariates)
    if None in rasters.values():
        raise KrigingError("--covariates takes NAME=RASTER, a FOLDER/ or a file of rasters.")
    return rasters


def target_options(place: flags.Place) -> dict[str, Any]:
    return {
        "covariates": _covariates(place),
        "mask": place.mask,
        "chunks": numbers_in(place.chunks, "chunks"),
        "dtype": place.dtype,
    }


def block_options(blocks: flags.Blocks) -> dict[str, Any]:
    block = "cell" if blocks.block == "cell" else numbers_in(blocks.block, "block")
    nodes = numbers_in(blocks.block_nodes, "block-nodes")
    return {"block": block} | ({} if nodes is None else {"block_nodes": nodes})


def strata_column(inputs: Inputs, target: Any) -> str | None:
    """The target's column of strata, unless a map gives them."""
    column = inputs.strata_column if inputs.strata_map is None else None
    table = target.table if isinstance(target, Areas) else target
    names = [str(name).lower() for name in table] if isinstance(table, pd.DataFrame) else []
    if column is not None and column.lower() not in names:
        raise KrigingError(
            f"The targets need strata too. Add --strata RASTER, or give --at a column {column!r}."
        )
    return column
