"""The realizations that the flags describe."""

from collections.abc import Callable
from dataclasses import asdict

import xarray as xr

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments import space_time
from gpukrige.cli.arguments.inputs import Inputs, target_of
from gpukrige.cli.arguments.methods import method_of, models_of
from gpukrige.cli.arguments.targets import block_options, samples_and_target, strata_column, target_options
from gpukrige.cli.arguments.values import numbers_in, refuse_unused
from gpukrige.cli.flags import given
from gpukrige.cli.output.destination import Destination
from gpukrige.errors import KrigingError
from gpukrige.lazy.columns import with_table
from gpukrige.methods.arguments import Settings


def realizations_of(
    path: str | None,
    columns: flags.Columns,
    table: flags.TableFormat,
    formula: flags.Formula,
    model: flags.ModelChoice,
    search: flags.Neighbors,
    variant: flags.MethodChoice,
    place: flags.Place,
    blocks: flags.Blocks,
    draws: flags.Realizing,
    destination: Destination | None = None,
) -> Callable[[Settings | None], xr.Dataset]:
    """They follow from the settings of a store that was begun, or from None."""
    refuse_unused(given(variant, "method", "terms", "power", "save_choices"), "in a simulation")
    if not formula.space_time:
        refuse_unused(given(place, "times"), "without --space-time")
    options = target_options(place) | block_options(blocks) | asdict(draws)
    if path is None:
        unused = given(columns) | given(table) | given(formula) | given(search) | given(place, "covariates")
        unused |= given(variant) | given(model, "arithmetic", "local", "decluster")
        refuse_unused(unused, "without samples")
        if not model.model:
            raise KrigingError("Without samples there is nothing to fit. Give samples, or --model.")
        del options["covariates"], options["conditional"]
        target = target_of(place, None, None)
        mean = numbers_in(" ".join(model.mean or ["0"]), "mean")
        fields = gk.simulate(models_of(model.model), target, mean=mean, **options, **given(model, "device"))
        return lambda _: with_table(fields, target)

    inputs = Inputs(path, columns, table, formula, tuple(variant.strata or ()))
    samples, target = samples_and_target(inputs, place, destination, refit=not model.model)
    options["strata"] = strata_column(inputs, target)
    if formula.space_time:
        options["times"] = space_time.times_of(place, inputs, samples, target)

    def result_for(begun: Settings | None) -> xr.Dataset:
        method = method_of(inputs, samples, model, search, variant, begun)
        return with_table(method.simulate(target, **options), target)  # type: ignore[attr-defined]

    return result_for
