"""`gpukrige krige`."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments import space_time
from gpukrige.cli.arguments.inputs import Inputs, rasters_of, target_of
from gpukrige.cli.arguments.methods import method_of
from gpukrige.cli.arguments.values import numbers_in, pairs, refuse_unused, storage_options
from gpukrige.cli.flags import given
from gpukrige.cli.output import voids
from gpukrige.cli.output.choices import holds_choices_for, save_choices
from gpukrige.cli.output.destination import Destination
from gpukrige.cli.output.reports import check_report
from gpukrige.errors import KrigingError, logger, notice
from gpukrige.io.precision import Precision
from gpukrige.lazy.columns import with_table
from gpukrige.lazy.target import Target
from gpukrige.methods.arguments import Settings
from gpukrige.methods.method import Method
from gpukrige.model.transforms.factors import factor_names
from gpukrige.space.crs import as_crs, same_crs
from gpukrige.space.grids.grid import Grid
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.samples.samples import Samples


def run(
    path: str,
    columns: flags.Columns,
    table: flags.TableFormat,
    formula: flags.Formula,
    model: flags.ModelChoice,
    search: flags.Neighbors,
    variant: flags.MethodChoice,
    place: flags.Place,
    blocks: flags.Blocks,
    products: flags.Products,
    output: flags.Writing,
) -> None:
    destination = destination_of(output)
    inputs = Inputs(path, columns, table, formula, tuple(variant.strata or ()))
    samples, target = samples_and_target(inputs, place, destination, refit=not model.model)
    is_own = destination.goes_on and holds_choices_for(variant.save_choices, output.output)
    check_report(variant.save_choices, (".json",), overwrite=output.overwrite or is_own)
    options = target_options(place)
    options["strata"] = strata_column(inputs, target)
    options["max_distance"] = products.max_distance
    if formula.space_time:
        options["times"] = space_time.times_of(place, inputs, samples, target)
    else:
        refuse_unused(given(place, "times"), "without --space-time")
    methods: list[Method] = []

    def result_for(begun: Settings | None) -> xr.Dataset:
        method = method_of(inputs, samples, model, search, variant, begun)
        methods.append(method)
        save_choices(method, variant.save_choices, output.output)
        result = method.predict(target, variance=products.variance, **block_options(blocks), **options)
        return with_table(_with_products(result, products), target)

    summary = destination.write_as_begun(result_for)
    if summary is not None and output.part is None:
        voids.report(methods[-1], target, options | {"chunks": None, "dtype": "float64"})


def destination_of(output: flags.Writing) -> Destination:
    parsed = {
        "shards": numbers_in(output.shards, "shards"),
        "precision": _precision(output.precision),
        "storage_options": storage_options(output.storage_options),
    }
    destination = Destination(**asdict(output) | parsed, quiet=not logger.isEnabledFor(logging.INFO))
    destination.check()
    return destination


def _precision(entries: list[str] | None) -> Precision:
    if not entries:
        return None
    if len(entries) == 1 and "=" not in entries[0]:
        return numbers_in(entries[0], "precision")
    return {name: numbers_in(error, "precision") for name, error in pairs(entries, "precision").items()}


def samples_and_target(
    inputs: Inputs, place: flags.Place, destination: Destination, *, refit: bool
) -> tuple[Samples, Any]:
    """The samples and the target, checked against each other before any fitting."""
    samples = inputs.samples()
    target: Any = _grid_of_the_store(place, destination)
    if target is None:
        target = target_of(place, inputs, samples, destination.begun_sizes())
    where = Target.of(target, samples.ndim, samples.crs)
    moved = samples.reprojected(where.crs)
    where.check_overlap(moved)
    # A model that is still to be chosen is best chosen once, in the CRS in which it is used.
    if refit and not inputs.formula.secondary:
        return moved, target
    return samples, target


def _grid_of_the_store(place: flags.Place, destination: Destination) -> Grid | None:
    """Each day's samples may have other bounds, so new layers take the store's unless flags give some."""
    grid = None if given(place, "bounds", "like", "at") else destination.grid_to_join()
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
    return given(blocks) | {"block": "cell" if blocks.block == "cell" else numbers_in(blocks.block, "block")}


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


def _with_products(result: xr.Dataset, products: flags.Products) -> xr.Dataset:
    wanted = given(products, "standard_error", "quantile", "confidence_interval", "exceedance")
    if "variance" not in result or "prediction" not in result:
        unusable = {name: True for name in wanted if name != "standard_error" or "variance" not in result}
        refuse_unused(unusable, "without a prediction and its variance")
    extras = [gk.standard_error(result)] if products.standard_error else []
    if products.quantile is not None:
        extras.append(gk.quantile(result, numbers_in(products.quantile, "quantile")))
    if products.confidence_interval is not None:
        extras.extend(gk.confidence_interval(result, products.confidence_interval).data_vars.values())
    if products.exceedance is not None:
        extras.append(gk.exceedance(result, numbers_in(products.exceedance, "exceedance")))
    settings = {name: str(value) for name, value in wanted.items() if name != "standard_error"}
    result = result.assign({array.name: array for array in extras}).assign_attrs(settings)
    result = result.drop_vars(factor_names(result.attrs.get("terms", 0)), errors="ignore")
    if result.attrs.get("transform") != "auto":
        return result
    # Bands and columns keep the places that they have in a plain map.
    last = {name: result[name] for name in ("gaussian_mean", "gaussian_variance") if name in result}
    return result.drop_vars(last).assign(last)
