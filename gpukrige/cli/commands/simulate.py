"""`gpukrige simulate`."""

from dataclasses import asdict

import xarray as xr

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments.inputs import Inputs, target_of
from gpukrige.cli.arguments.methods import method_of, models_of
from gpukrige.cli.arguments.values import numbers_in, refuse_unused
from gpukrige.cli.commands import krige
from gpukrige.cli.flags import given
from gpukrige.errors import KrigingError
from gpukrige.lazy.columns import with_table
from gpukrige.methods.arguments import Settings


def run(
    path: str | None,
    columns: flags.Columns,
    table: flags.TableFormat,
    formula: flags.Formula,
    model: flags.ModelChoice,
    search: flags.Neighbors,
    place: flags.Place,
    blocks: flags.Blocks,
    draws: flags.Realizing,
    output: flags.Writing,
) -> None:
    destination = krige.destination_of(output)
    refuse_unused(given(formula, "space_time") | given(place, "times"), "in a simulation")
    options = krige.target_options(place) | krige.block_options(blocks) | asdict(draws)
    variant = flags.MethodChoice(barriers=options.pop("barriers"), plain=options.pop("plain"))
    if path is None:
        unused = given(columns) | given(table) | given(formula) | given(search) | given(place, "covariates")
        unused |= given(draws, "strata", "barriers", "plain")
        refuse_unused(unused | given(model, "arithmetic", "local", "decluster"), "without samples")
        if not model.model:
            raise KrigingError("Without samples there is nothing to fit. Give samples, or --model.")
        del options["covariates"], options["conditional"], options["strata"]
        target = target_of(place, None, None)
        mean = numbers_in(" ".join(model.mean or ["0"]), "mean")
        fields = gk.simulate(models_of(model.model), target, mean=mean, **options, **given(model, "device"))
        destination.write(with_table(fields, target))
        return
    refuse_unused(given(columns, "categorical") | given(formula, "secondary"), "in a Gaussian simulation")
    inputs = Inputs(path, columns, table, formula, tuple(draws.strata or ()))
    samples, target = krige.samples_and_target(inputs, place, destination, refit=not model.model)
    options["strata"] = krige.strata_column(inputs, target)

    def result_for(begun: Settings | None) -> xr.Dataset:
        method = method_of(inputs, samples, model, search, variant, begun)
        return with_table(method.simulate(target, **options), target)  # type: ignore[attr-defined]

    destination.write_as_begun(result_for)
