"""The normal equations of each layer, with the samples' correlation taken out.

With w = L⁻¹z and U = L⁻¹Φ for the functions Φ of the covariates, both without what the mean and any trend
explain, and the coefficients β ~ N(0, S²) beforehand:

    A = I + S UᵀU S / σ²        β = S A⁻¹ S Uᵀw / σ²        −2 log evidence = log |A| + (w·w − β·Uᵀw) / σ²
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gpukrige.checks import Floats, Integers
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.model.model import Model
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.whitening import design_of, whitened
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.empirical.observations import orthonormal

_MOST_EXACT = 1000  # samples
_ROUNDS = 4  # in which σ² settles
_LEAST_NOISE = 1e-10  # of the values' own variance


class Posterior(NamedTuple):
    coefficients: Floats
    known: Floats
    """The share of each one's variance that the samples have removed. Their sum counts the parameters."""
    loss: float
    """Minus the log of the evidence, over that of no effects."""


@dataclass(frozen=True, eq=False)
class Equations:
    gram: Floats
    sides: Floats
    squares: float
    count: int
    """The degrees of freedom."""
    unit: float
    """The standard deviation of the layer's values, of which the effects' sizes are shares."""
    noise: float = 1.0

    def posterior(self, sizes: Floats) -> Posterior:
        scales = sizes * self.unit
        factor = cho_factor(np.eye(len(sizes)) + self.gram * np.outer(scales, scales / self.noise))
        inverse = cho_solve(factor, np.eye(len(sizes)))
        coefficients = scales * cho_solve(factor, scales * self.sides) / self.noise
        left = (self.squares - coefficients @ self.sides) / self.noise
        gained = self.count * (1 + np.log(self.squares / (self.count * self.noise))) - left
        loss = np.log(np.diag(factor[0])).sum() - gained / 2
        return Posterior(coefficients, 1 - np.diag(inverse), float(loss))

    def settled(self, sizes: Floats) -> "Equations":
        """With the likeliest σ², so that the variogram's sill does not matter."""
        own = replace(self, noise=self.squares / self.count)
        for _ in range(_ROUNDS):
            coefficients, known, _ = own.posterior(sizes)
            left = self.squares - float(coefficients @ (2 * self.sides - self.gram @ coefficients))
            own = replace(
                self, noise=max(left, _LEAST_NOISE * self.squares) / max(self.count - float(known.sum()), 1)
            )
        return own


def equations_of(
    samples: Samples, model: Model, functions: Callable[[Integers, int], Floats], layers: Sequence[int]
) -> dict[int, Equations]:
    """Those of the `layers` that vary. `functions` gives Φ at some rows in a layer. Strata share β."""
    layered = any(samples.covariates[name].ndim == 2 for name in model.mean.covariates)
    parts = defaultdict(list)
    for each in kriged(samples, model, Device("numpy"), lambda _: Neighborhood(max_samples=1)).subproblems:
        system, rows = each.interpolator.system, each.rows
        wanted = np.flatnonzero(np.isin(each.layers, layers))
        design = design_of(system, np.zeros(0))[0]
        for columns in (wanted[:, None] if layered else [wanted]) if len(wanted) else ():
            own = functions(rows, int(each.layers[columns[0]]))
            table = whitened(system, np.hstack([design, own, system.values[:, columns]]), _MOST_EXACT)
            basis = orthonormal(table[:, : design.shape[1]])
            table = table[:, design.shape[1] :]
            u, w = np.hsplit(table - basis @ (basis.T @ table), [own.shape[1]])
            gram = u.T @ u
            for layer, column in zip(each.layers[columns].tolist(), w.T, strict=True):
                parts[layer].append((gram, column @ u, column @ column, len(rows) - basis.shape[1]))
    found = {}
    for layer, strata in parts.items():
        gram, sides, squares, count = (sum(terms[1:], terms[0]) for terms in zip(*strata, strict=True))
        column = samples.columns[layer]
        if count > 0 and squares > 0 and np.nanmax(column) > np.nanmin(column):
            found[layer] = Equations(gram, sides, squares, count, float(np.nanstd(column)))
    return found
