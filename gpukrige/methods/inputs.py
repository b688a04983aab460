"""What was given for one layer of a result, as a digest by which a store knows that layer again."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpukrige.arrays import blocks
from gpukrige.checks import Integers
from gpukrige.fitting.options import Options
from gpukrige.methods.data import Data
from gpukrige.model.json_form import model_json
from gpukrige.model.model import KRIGING
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.maps import joined_digest
from gpukrige.targets.queries import Queries
from gpukrige.targets.series import LayerMaps
from gpukrige.targets.times import TimeQueries


@dataclass(frozen=True, eq=False)
class InputDigests:
    """A layer of a stack has the same digest whatever other layers and stations the stack has."""

    data: Data
    options: Options
    queries: Queries
    draws: Draws | None

    def __call__(self, layer: int | None) -> str:
        is_whole = layer is None or (isinstance(self.queries, TimeQueries) and bool(self.queries.spans))
        maps = {
            name: each for name, each in self.queries.covariates.maps.items() if isinstance(each, LayerMaps)
        }
        layered = {name: (each if is_whole else each.maps[layer or 0]).digest for name, each in maps.items()}
        own: object
        if layer is None:
            own = self._whole
        elif self.queries.layers is not None:  # Every record bears on every time.
            own = self._whole, str(self.queries.layers.labels[layer])
            if isinstance(self.queries, TimeQueries) and self.queries.spans:
                own = own, self.queries.instants[self.queries.spans[layer]].tolist()
        elif self.data.samples.times is None:  # It is a realization.
            own = self._whole, layer
        else:
            own = self._of_layer(np.array([layer]))
        return joined_digest([self._shared, layered, own])

    @cached_property
    def _shared(self) -> str:
        """The maps that all layers share, and the options that no layer has for itself."""
        covariates, stored, draws = self.queries.covariates, self.options.stored, self.draws
        maps = {name: each for name, each in covariates.maps.items() if not isinstance(each, LayerMaps)}
        read = replace(covariates, maps=maps).attrs | self.queries.target.attrs
        drawn = draws and (int(draws.seed), draws.conditional)
        return joined_digest([read, stored and model_json(stored), self.options.device.arithmetic, drawn])

    @cached_property
    def _whole(self) -> list[object]:
        return [self.options.digest(()), *map(_sum_of_rows, self.data.variables)]

    def _of_layer(self, layers: Integers) -> list[object]:
        variables = (each if each.times is None else each.of_layers(layers) for each in self.data.variables)
        given = self.options.given
        options = replace(self.options, given=given.at(layers)) if given.method == KRIGING else self.options
        return [options.digest(()), *map(_sum_of_rows, variables)]


def _sum_of_rows(samples: Samples) -> int:
    """Of the hashes of the samples that have a value, so that their order does not count."""
    columns = [samples.coords, samples.values, samples.error_variance, samples.strata, samples.sample_times]
    columns += [each for each in samples.beside_values.values() if each.any()]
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
    if any(stated := (samples.bounds, samples.period, samples.trials is not None)):
        total += zlib.crc32(repr(stated).encode())
    return total % 2**64
