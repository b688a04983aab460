"""The model and neighbourhood that are used when the user names none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from gpukrige.engine.neighborhood import Neighborhood
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import warn
from gpukrige.space.samples import Samples
from gpukrige.variogram.diagnosis import NO_STRUCTURE, explanation
from gpukrige.variogram.model import Variogram
from gpukrige.variogram.observations import observe, observe_together
from gpukrige.variogram.selection import is_flat, select_by_likelihood
from gpukrige.variogram.shapes import Exponential

MAX_ALL_SAMPLES = 256


@dataclass(frozen=True)
class Choice:
    """A model, or the models of several variables by pair, and in plain text why it was chosen."""

    variogram: Any
    explanation: str


def choose_variogram(
    samples: Samples, *, mean: float | None = None, trend: int = 0, drift: Sequence[str] = ()
) -> Choice:
    data = observe(samples, mean=mean, trend=trend, drift=drift)
    if is_flat(data):
        return Choice(
            Exponential(psill=(1e-9 * (data.magnitude or 1.0)) ** 2, range=data.extent),
            "The values are all equal, or follow the trend exactly. Any model gives the same map.",
        )
    with serial_blas():
        selection = select_by_likelihood([data], None, None, {})
    if not selection.structured:
        warn(NO_STRUCTURE)
    chosen = selection.candidates[0]
    return Choice(chosen.family.model(chosen.vector), explanation(selection))


def choose_coregionalization(variables: Mapping[str, Samples], *, trend: int = 0) -> Choice:
    data = observe_together(list(variables.values()), trend=trend)
    with serial_blas():
        selection = select_by_likelihood(data, None, None, {})
    if not selection.structured:
        warn(NO_STRUCTURE)
    chosen, names = selection.candidates[0], list(variables)
    pairs = combinations_with_replacement(range(len(names)), 2)
    return Choice(
        {(names[a], names[b]): chosen.family.model(chosen.vector, a, b) for a, b in pairs},
        explanation(selection),
    )


def choose_neighborhood(samples: Samples, variogram: Variogram | None) -> Neighborhood:
    return Neighborhood() if len(samples) <= MAX_ALL_SAMPLES else Neighborhood(max_samples=64)
