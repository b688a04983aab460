"""The model that is used when the user names none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from gpukrige.engine.threads import serial_blas
from gpukrige.errors import warn
from gpukrige.space.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe, observe_together
from gpukrige.variogram.fit.diagnosis import NO_STRUCTURE, explanation
from gpukrige.variogram.fit.selection import Selection, is_flat, select_by_likelihood


@dataclass(frozen=True)
class Choice:
    """A model, or the models of several variables by pair, and in plain text why it was chosen."""

    variogram: Any
    explanation: str


def choose_variogram(
    samples: Samples, *, mean: float | None = None, trend: int = 0, drift: Sequence[str] = ()
) -> Choice:
    selection = _select([observe(samples, mean=mean, trend=trend, drift=drift)])
    return Choice(selection.model(), explanation(selection))


def choose_coregionalization(variables: Mapping[str, Samples], *, trend: int = 0) -> Choice:
    """A linear model of coregionalization. A variable that does not vary is linked to no other."""
    data = dict(zip(variables, observe_together(list(variables.values()), trend=trend), strict=True))
    varying = [name for name in data if not is_flat(data[name])] or list(data)[:1]
    selection = _select([data[name] for name in varying])
    models, like = selection.models(varying), selection.model()
    for a, b in combinations_with_replacement(data, 2):
        if (a, b) not in models:
            models[a, b] = like * (_select([data[a]]).model().sill / like.sill if a == b else 0.0)
    return Choice(models, explanation(selection))


def _select(variables: Sequence[Observations]) -> Selection:
    with serial_blas():
        selection = select_by_likelihood(variables, None, None, {})
    if not selection.structured:
        warn(NO_STRUCTURE)
    return selection
