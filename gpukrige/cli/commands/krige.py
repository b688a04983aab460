"""`gpukrige krige`."""

import logging
from dataclasses import asdict

import xarray as xr

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments import space_time
from gpukrige.cli.arguments.inputs import Inputs
from gpukrige.cli.arguments.methods import method_of
from gpukrige.cli.arguments.targets import block_options, samples_and_target, strata_column, target_options
from gpukrige.cli.arguments.values import numbers_in, pairs, refuse_unused, storage_options
from gpukrige.cli.flags import given
from gpukrige.cli.output import voids
from gpukrige.cli.output.choices import holds_choices_for, save_choices
from gpukrige.cli.output.destination import Destination
from gpukrige.cli.output.reports import check_report
from gpukrige.errors import logger
from gpukrige.io.precision import Precision
from gpukrige.lazy.columns import with_table
from gpukrige.methods.arguments import Settings
from gpukrige.methods.method import Method
from gpukrige.model.transforms.factors import factor_names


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
        options["span"] = space_time.span_in(products.span)
    else:
        refuse_unused(given(place, "times") | given(products, "span"), "without --space-time")
    methods: list[Method] = []

    def result_for(begun: Settings | None) -> xr.Dataset:
        method = method_of(inputs, samples, model, search, variant, begun)
        methods.append(method)
        save_choices(method, variant.save_choices, output.output)
        wanted = block_options(blocks) | given(products, "variance", "diagnostics")
        result = method.predict(target, **wanted, **options)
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
