"""The model that is used when the user names none."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpukrige.engine.threads import serial_blas
from gpukrige.space.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe
from gpukrige.variogram.fit.diagnosis import explanation, fit_warnings
from gpukrige.variogram.fit.selection import Selection, select_by_likelihood


@dataclass(frozen=True)
class Choice:
    """A model, or the models of several variables by pair, and in plain text why it was chosen."""

    variogram: Any
    explanation: str
    doubts: tuple[str, ...] = ()
    outliers: tuple[int, ...] = ()

    @classmethod
    def of(cls, selection: Selection, variogram: object) -> "Choice":
        doubts = fit_warnings(selection) if selection.varies else []
        return cls(variogram, explanation(selection), tuple(doubts), selection.outliers)


def choose_variogram(
    samples: Samples, *, mean: float | None = None, trend: int = 0, drift: Sequence[str] = ()
) -> Choice:
    selection = select([observe(samples, mean=mean, trend=trend, drift=drift)])
    return Choice.of(selection, selection.model())


def select(variables: Sequence[Observations]) -> Selection:
    with serial_blas():
        return select_by_likelihood(variables, None, None, {})
