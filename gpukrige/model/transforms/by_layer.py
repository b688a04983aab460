"""A stack whose layers each have a table of their own."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Solution
from gpukrige.errors import KrigingError
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.names.layers import label_texts


@dataclass(frozen=True, eq=False)
class ByLayer(Transform):
    transforms: tuple[Transform, ...]
    labels: tuple[str, ...]
    """Those of the layers, as `label_texts` writes them."""

    @property
    def record(self) -> dict[str, Any]:
        tables = {label: each.record for label, each in zip(self.labels, self.transforms, strict=True)}
        return {"name": self.transforms[0].record["name"], "layers": tables}

    @property
    def straight(self) -> bool:
        return all(each.straight for each in self.transforms)

    @property
    def attrs(self) -> dict[str, Any]:
        tables = {label: each.attrs for label, each in zip(self.labels, self.transforms, strict=True)}
        return {"transform": self.transforms[0].attrs["transform"], "transform_layers": json.dumps(tables)}

    def forward(self, values: Floats, points: Floats) -> Floats:
        if values.shape[1:] != (len(self.transforms),):
            raise KrigingError(f"The transform is for {len(self.transforms)} layers. Give it those.")
        pairs = zip(self.transforms, values.T, strict=True)
        return np.column_stack([each.forward(column, points) for each, column in pairs])

    def at(self, layers: Integers | None) -> Transform:
        if layers is None:
            return self
        return ByLayer(tuple(self.transforms[k] for k in layers), tuple(self.labels[k] for k in layers))

    def with_errors(self, errors: str) -> Transform:
        return replace(self, transforms=tuple(each.with_errors(errors) for each in self.transforms))

    def by_layer(self) -> list[tuple[slice, Transform]]:
        return [(slice(k, k + 1), each) for k, each in enumerate(self.transforms)]

    def moments(self, solution: Solution) -> Solution:
        def of_layer(layer: int) -> Solution:
            return solution.mapped(lambda array: array if array.ndim == 1 else array[layer])

        layers = [each.moments(of_layer(k)).named for k, each in enumerate(self.transforms)]
        names = [name for name in layers[0] if name != "status"]
        arrays = {name: solution.memory.xp.stack([layer[name] for layer in layers]) for name in names}
        prediction, variance = arrays.pop("prediction"), arrays.pop("variance")
        return replace(solution, prediction=prediction, variance=variance, lagrange=None, others=arrays)

    def positions(self, labels: np.ndarray) -> Integers:
        """Of the layers that have these labels, or -1."""
        return pd.Index(self.labels).get_indexer(label_texts(labels.ravel())).reshape(labels.shape)
