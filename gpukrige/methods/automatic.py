"""The model and neighbourhood that are used when the user names none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from gpukrige.engine.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.space.samples import Samples
from gpukrige.variogram.model import Variogram
from gpukrige.variogram.shapes import Exponential, Nugget


@dataclass(frozen=True)
class Choice:
    """A model, and in plain text why it was chosen."""

    variogram: Any
    explanation: str


def choose_variogram(
    samples: Samples, *, mean: float | None = None, trend: int = 0, drift: Sequence[str] = ()
) -> Choice:
    if samples.values is None or len(samples) < 2:
        raise KrigingError("A variogram cannot be fitted to fewer than two samples. Give a model.")
    step = -(-len(samples) // 1000)
    lags = pdist(samples._frame.place(samples.coords)[::step])
    values = np.nanmean(samples.values.reshape(len(samples), -1), axis=1)[::step]
    halves = pdist(values[:, None], "sqeuclidean") / 2
    fits = {
        scale: nnls(
            np.column_stack([np.ones_like(lags), -np.expm1(-lags / scale)]) / lags[:, None], halves / lags
        )
        for scale in lags.max() * np.geomspace(0.01, 1, 12)
    }
    scale = min(fits, key=lambda key: fits[key][1])
    nugget, psill = fits[scale][0]
    model = Nugget(psill=nugget) + Exponential(psill=psill or nugget or 1.0, scale=scale)
    return Choice(model, f"Fitted {model} by weighted least squares.")


def choose_coregionalization(variables: Mapping[str, Samples], *, trend: int = 0) -> Choice:
    models = {name: choose_variogram(samples, trend=trend).variogram for name, samples in variables.items()}
    names = list(models)
    pairs = {(a, b): models[a] * float(a == b) for i, a in enumerate(names) for b in names[i:]}
    return Choice(pairs, "Fitted each variable alone.")


def choose_neighborhood(samples: Samples, variogram: Variogram | None) -> Neighborhood:
    return Neighborhood() if len(samples) <= 256 else Neighborhood(max_samples=64)
