"""The model that is used when the user names none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpukrige.arrays import blocks
from gpukrige.engine.threads import serial_blas
from gpukrige.space.frame import bounding_box
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe
from gpukrige.variogram.fit.candidates import Candidate
from gpukrige.variogram.fit.diagnosis import explanation, fit_warnings
from gpukrige.variogram.fit.selection import Effort, Selection, select_by_likelihood

_LEADERS = 3
EXCERPT = 1_000_000  # samples; the likelihood reads far fewer still
_SQUARE = 400  # samples in one square of an excerpt, where they lie evenly
_SCATTERED_SHARE = 0.25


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


def excerpt(samples: Samples) -> Samples:
    """Of very many samples, about `EXCERPT`: squares, which keep the short lags, and some from everywhere."""
    if len(samples) <= 2 * EXCERPT:
        return samples
    random = np.random.default_rng(0)
    share = EXCERPT / len(samples)
    low, high = bounding_box(samples.coords)
    side = math.ceil((len(samples) / _SQUARE) ** (1 / samples.ndim))
    taken = random.random((side,) * samples.ndim) < (1 - _SCATTERED_SHARE) * share
    rows = []
    for block in blocks(len(samples)):
        shares = (samples.coords[block] - low) / np.where(high > low, high - low, 1.0)
        squares = np.minimum(shares * side, side - 1).astype(np.int64)
        scattered = random.random(len(squares)) < _SCATTERED_SHARE * share
        rows.append(block.start + np.flatnonzero(taken[tuple(squares.T)] | scattered))
    return samples.subset(np.concatenate(rows))


def select(variables: Sequence[Observations], effort: Effort | None = None) -> Selection:
    with serial_blas():
        return select_by_likelihood(variables, None, None, {}, effort)
