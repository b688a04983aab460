"""What was given for one layer of a result, as a digest by which a store knows that layer again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpukrige.arrays import blocks
from gpukrige.fitting.options import Options
from gpukrige.methods.data import Data
from gpukrige.model.json_form import model_json
from gpukrige.model.model import KRIGING
from gpukrige.predictors.simulation.realizations import Draws
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.maps import joined_digest
from gpukrige.targets.queries import Queries


def inputs_digest(
    data: Data, options: Options, queries: Queries, draws: Draws | None, layer: int | None
) -> str:
    """A layer of a stack has the same digest whatever other layers and stations the stack has."""
    variables, covariates, label = data.variables, queries.covariates, None
    if layer is not None:
        covariates = covariates.of_layer(layer)
        if queries.layers is not None:  # Every record bears on every time.
            label = str(queries.layers.labels[layer])
        elif data.samples.times is None:  # It is a realization.
            label = str(layer)
        else:
            own = np.array([layer])
            variables = tuple(each if each.times is None else each.of_layers(own) for each in variables)
            if options.given.method == KRIGING:
                options = replace(options, given=options.given.at(own))
    stored = options.stored and model_json(options.stored)
    asked = options.digest(()), stored, options.device.arithmetic, draws and (draws.seed, draws.conditional)
    read = covariates.attrs | queries.target.attrs
    return joined_digest([asked, read, label, *map(_sum_of_rows, variables)])


def _sum_of_rows(samples: Samples) -> int:
    """Of the hashes of the samples that have a value, so that their order does not count."""
    columns = [samples.coords, samples.values, samples.error_variance, samples.strata, samples.sample_times]
    columns += [samples.covariates[name] for name in sorted(samples.covariates)]
    if samples.categories is not None and samples.values is not None:
        codes = np.nan_to_num(samples.values).astype(int)
        columns[1] = np.array(samples.categories, dtype=str)[codes]
    tables = [each.reshape(len(samples), -1) for each in columns if each is not None]
    total = 0
    for rows in blocks(len(samples)):
        table = pd.DataFrame(dict(enumerate(column for each in tables for column in each[rows].T)))
        hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
        if samples.values is not None:
            hashes = hashes[~np.isnan(samples.columns[:, rows]).all(axis=0)]
        total += int(hashes.sum())
    return total % 2**64
