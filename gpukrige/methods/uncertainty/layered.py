"""A stack whose layers each have a table of their own."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Solution
from gpukrige.errors import KrigingError
from gpukrige.methods.uncertainty.transforms import Transform


@dataclass(frozen=True, eq=False)
class Layered(Transform):
    transforms: tuple[Transform, ...]
    labels: tuple[str, ...]
    """Those of the layers, as `label_texts` writes them."""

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
        return Layered(tuple(self.transforms[k] for k in layers), tuple(self.labels[k] for k in layers))

    def by_layer(self) -> list[tuple[slice, Transform]]:
        return [(slice(k, k + 1), each) for k, each in enumerate(self.transforms)]

    def moments(self, solution: Solution) -> dict[str, Floats]:
        assert solution.variance is not None
        assert solution.lagrange is not None
        arrays = np.broadcast_arrays(solution.prediction, solution.variance, solution.lagrange)
        layers = [
            each.moments(Solution(arrays[0][k], arrays[1][k], arrays[2][k], solution.status))
            for k, each in enumerate(self.transforms)
        ]
        return {name: np.array([layer[name] for layer in layers]) for name in layers[0]}

    def positions(self, labels: np.ndarray) -> Integers:
        """Of the layers that have these labels."""
        found = pd.Index(self.labels).get_indexer(label_texts(labels.ravel()))
        if (found < 0).any():
            raise KrigingError(
                "Each layer has its own transform, and the result's times are no longer those of the "
                "samples. Keep its time coordinate as it was."
            )
        return found.reshape(labels.shape)


def label_texts(labels: Sequence[object] | np.ndarray) -> tuple[str, ...]:
    """One spelling for each label, in whatever type or unit of time a file gives it back."""
    return tuple(map(_label_text, labels))


def _label_text(label: Any) -> str:
    if isinstance(label, np.timedelta64 | pd.Timedelta):
        return pd.Timedelta(label).isoformat()
    if isinstance(label, np.datetime64) or hasattr(label, "toordinal"):
        return pd.Timestamp(label).isoformat()
    return repr(float(label)) if isinstance(label, int | float | np.number) else str(label)
