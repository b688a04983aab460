"""`gpukrige krige`."""

import logging
from dataclasses import asdict
from typing import Any

import pandas as pd
import xarray as xr

import gpukrige as gk
from gpukrige.cli import flags, space_time, voids
from gpukrige.cli.flags import given
from gpukrige.cli.inputs import Inputs, target_of
from gpukrige.cli.methods import method_of, save_choices
from gpukrige.cli.output import Destination, Settings
from gpukrige.cli.reports import check_report
from gpukrige.cli.values import numbers_in, pairs, refuse_unused, storage_options
from gpukrige.errors import KrigingError, logger
from gpukrige.lazy.frames import free_name, plain, with_outlines
from gpukrige.lazy.target import Target
from gpukrige.methods.method import Method
from gpukrige.methods.uncertainty.factors import factor_names
from gpukrige.space.areas import Areas
from gpukrige.space.samples import Samples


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
    check_report(variant.save_choices, (".json",), overwrite=output.overwrite or output.resume)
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
        save_choices(method, variant)
        result = method.predict(target, variance=products.variance, **block_options(blocks), **options)
        return with_table(_with_products(result, products), target)

    summary = destination.write_as_begun(result_for)
    if summary is not None and output.part is None:
        voids.report(methods[-1], target, options | {"chunks": None, "dtype": "float64"})


def destination_of(output: flags.Writing) -> Destination:
    parsed = {
        "shards": numbers_in(output.shards, "shards"),
        "storage_options": storage_options(output.storage_options),
    }
    destination = Destination(**asdict(output) | parsed, quiet=not logger.isEnabledFor(logging.INFO))
    destination.check()
    return destination


def samples_and_target(
    inputs: Inputs, place: flags.Place, destination: Destination, *, refit: bool
) -> tuple[Samples, Any]:
    """The samples and the target, checked against each other before any fitting."""
    samples = inputs.samples()
    target = target_of(place, inputs, samples, destination.begun_sizes())
    where = Target.of(target, samples.ndim, samples.crs)
    moved = samples._reprojected(where.crs)
    where.check_overlap(moved)
    # A model that is still to be chosen is best chosen once, in the CRS in which it is used.
    if refit and not inputs.formula.secondary:
        return moved, target
    return samples, target


def target_options(place: flags.Place) -> dict[str, Any]:
    return {
        "covariates": pairs(place.covariates, "covariates"),
        "mask": place.mask,
        "chunks": numbers_in(place.chunks, "chunks"),
        "dtype": place.dtype,
    }


def block_options(blocks: flags.Blocks) -> dict[str, Any]:
    return given(blocks) | {"block": "cell" if blocks.block == "cell" else numbers_in(blocks.block, "block")}


def strata_column(inputs: Inputs, target: Any) -> str | None:
    """The target's column of strata, unless a map gives them."""
    column = inputs.strata_column if inputs.strata_map is None else None
    table = _table_of(target)
    if column is not None and (
        table is None or not any(str(name).lower() == column.lower() for name in table)
    ):
        raise KrigingError(
            f"The targets need strata too. Add --strata RASTER, or give --at a column {column!r}."
        )
    return column


def _table_of(target: Any) -> pd.DataFrame | None:
    if isinstance(target, Areas):
        return target.table
    return target if isinstance(target, pd.DataFrame) else None


def with_table(result: xr.Dataset, target: Any) -> xr.Dataset:
    """Carry a table's other columns, such as station names, along with its points or polygons."""
    table = _table_of(target)
    if table is None:
        return result
    placing = () if isinstance(target, Areas) else [name for name in "xyz" if name in result.coords]
    for name in [name for name in table.columns if name not in placing]:
        label = free_name(name, [*result.variables, *result.dims])
        result = result.assign_coords({label: ("point", plain(table[name]))})
    return with_outlines(result, target.layer) if isinstance(target, Areas) else result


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
