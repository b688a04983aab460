"""The model that is used when the user names none."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpukrige.engine.threads import serial_blas
from gpukrige.space.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe
from gpukrige.variogram.fit.candidates import Candidate
from gpukrige.variogram.fit.diagnosis import explanation, fit_warnings
from gpukrige.variogram.fit.selection import Effort, Selection, select_by_likelihood

_LEADERS = 3


@dataclass(frozen=True)
class Choice:
    """A model, or the models of several variables by pair, and in plain text why it was chosen."""

    variogram: Any
    explanation: str
    doubts: tuple[str, ...] = ()
    outliers: tuple[int, ...] = ()
    selection: Selection | None = None

    @classmethod
    def of(cls, selection: Selection, variogram: object) -> "Choice":
        doubts = fit_warnings(selection) if selection.varies else []
        return cls(variogram, explanation(selection), tuple(doubts), selection.outliers, selection)


def choose_variogram(
    samples: Samples,
    *,
    mean: float | None = None,
    trend: int = 0,
    drift: Sequence[str] = (),
    like: Choice | None = None,
    sketch: bool = False,
) -> Choice:
    """`like` is a choice for the same samples on another scale. Only its best candidates are then tried."""
    starts: tuple[Candidate, ...] = ()
    if like is not None and like.selection is not None:
        starts = like.selection.leaders(_LEADERS)
    selection = select([observe(samples, mean=mean, trend=trend, drift=drift)], Effort(starts, sketch))
    return Choice.of(selection, selection.model())


def select(variables: Sequence[Observations], effort: Effort | None = None) -> Selection:
    with serial_blas():
        return select_by_likelihood(variables, None, None, {}, effort)
