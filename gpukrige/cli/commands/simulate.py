"""`gpukrige simulate`."""

from gpukrige.cli import flags
from gpukrige.cli.arguments.realizations import realizations_of
from gpukrige.cli.commands import krige


def run(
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
    output: flags.Writing,
) -> None:
    destination = krige.destination_of(output)
    groups = (columns, table, formula, model, search, variant, place, blocks, draws)
    result_for = realizations_of(path, *groups, destination=destination)
    if path is None:
        destination.write(result_for(None))
    else:
        destination.write_as_begun(result_for)
