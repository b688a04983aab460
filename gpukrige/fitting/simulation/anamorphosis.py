"""The posterior of an anamorphosis under a variogram, by Laplace's approximation.

With a segment's step in score c = Δz·exp(−slope), the samples' scores are Bc. So minus twice the log
likelihood is |W(Bc + d)|² − 2 Σ n·log c, where W whitens and takes out the drift, n counts the exact samples
on each segment, and d is how far a censored sample's pseudo-value lies from its limit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from gpukrige.checks import Floats
from gpukrige.fitting.simulation.evidence import WhitenedRamps
from gpukrige.model.posterior import Anamorphosis, ModelDoubt, ScoreTable
from gpukrige.model.transforms.curve import Curve
from gpukrige.variogram.model.model import Variogram


class Bend(NamedTuple):
    """A prior for how the log slope leaves a straight line: by about how much, and over how many scores."""

    size: float
    length: float


BENDS = (Bend(0.12, 2.0), Bend(0.35, 1.5), Bend(0.9, 1.0))
_SKEW = 1.0  # the prior deviation of that line's rise for each unit of score, which is a lognormal's σ
_STEP = 0.25  # between knots, in standard deviations of the scores
_TAIL = np.full(12, _STEP)
_FADING = 1.5  # scores beyond the samples, over which the slope stops changing
_REACH, _FEW, _SPARE = 1.0, 1000, 40
"""A tail leaves a straight line by at most _REACH + _FEW/(n + _SPARE) times the distance from the median to
its end. Among many samples a longer one would have shown."""
_NEWTON_STEPS = 30
_SETTLED = 1e-9


@dataclass(frozen=True, eq=False)
class Knots:
    """They reach from the lowest value to the highest, and are evenly spaced on the scale so far."""

    values: Floats
    scores: Floats
    positions: Floats
    """Those of all segments, with the tails', in standard deviations from the mean."""
    anamorphosis: Anamorphosis | None

    @classmethod
    def of(
        cls, values: Floats, scores: Floats, latent: Floats, table: ScoreTable | None, curve: Curve | None
    ) -> "Knots":
        """`latent` are the `scores` of a `table`, with a draw in place of each limit.

        Without the map's `curve` there is one segment, and only the sill is open.
        """
        ends = np.array([values.min(), values.max()])
        if curve is None:
            return cls(ends, ends, np.zeros(1), None)
        even = np.linspace(scores.min(), scores.max(), int(np.ptp(scores) / latent.std() / _STEP) + 3)
        if table is None:
            distinct, first = np.unique(scores, return_index=True)
            inner = np.interp(even[1:-1], distinct, values[first])
        else:
            inner = scipy.interpolate.PchipInterpolator(table.scores[1:-1], table.values[1:-1])(even[1:-1])
        knots, standard = np.r_[ends[0], inner, ends[1]], (even - latent.mean()) / latent.std()
        outwards = np.cumsum(_TAIL) - _TAIL / 2
        positions = np.r_[
            standard[0] - outwards[::-1], (standard[1:] + standard[:-1]) / 2, standard[-1] + outwards
        ]
        nearest = np.rint(np.interp(values, knots, np.arange(len(knots)))).astype(np.int64)
        shares = np.bincount(nearest, minlength=len(knots)) / len(values)
        mean = float(shares @ even)
        anamorphosis = Anamorphosis(
            knots=knots,
            shares=shares,
            mean=mean,
            deviation=float(np.sqrt(shares @ (even - mean) ** 2)),
            tail=latent.std() * _TAIL,
            reaches=(_REACH + _FEW / (len(values) + _SPARE))
            * np.maximum(np.abs(ends - np.median(values)), values.std()),
            limits=(curve.lowest, curve.highest),
        )
        return cls(knots, even, positions, anamorphosis)

    def posterior(
        self, variogram: Variogram, evidence: WhitenedRamps, bend: Bend
    ) -> tuple[ModelDoubt, float]:
        """With its log evidence."""
        inner = slice(None) if self.anamorphosis is None else slice(len(_TAIL), -len(_TAIL))
        functions = np.ones((1, 1)) if self.anamorphosis is None else self._functions(inner, bend)
        widths = np.diff(self.values)
        mode, root, log = _laplace(evidence, widths, functions[inner], np.log(widths / np.diff(self.scores)))
        return ModelDoubt(variogram, functions @ mode, functions @ root, self.anamorphosis), log

    def _functions(self, inner: slice, bend: Bend) -> Floats:
        """(segments, k) The log slopes are this times a constant and k − 1 standard normal numbers."""
        within = np.clip(self.positions, *self.positions[inner][[0, -1]])
        beyond = self.positions - within
        places = within - _FADING * np.sign(beyond) * np.expm1(-np.abs(beyond) / _FADING)
        centres = np.arange(places[0] - bend.length, places[-1] + 1.25 * bend.length, bend.length / 2)
        bumps = np.exp(-(((places[:, None] - centres) / bend.length) ** 2))
        bumps *= bend.size / np.linalg.norm(bumps, axis=1, keepdims=True)
        return np.column_stack([np.ones(len(places)), _SKEW * places, bumps])


def _laplace(
    evidence: WhitenedRamps, widths: Floats, functions: Floats, start: Floats
) -> tuple[Floats, Floats, float]:
    """The likeliest coefficients of the functions, a root of their covariance, and the log evidence."""
    (gram, counts, log_determinant), prior = evidence, np.diag(1.0 * (np.arange(functions.shape[1]) > 0))
    weighted = functions.T * (counts + 0.1)
    coefficients = np.asarray(np.linalg.solve(weighted @ functions + prior, weighted @ start), dtype=float)
    for _ in range(_NEWTON_STEPS):
        steps = widths * np.exp(-functions @ coefficients)
        pulls = steps * (gram[:-1] @ np.r_[steps, 1.0])
        curvature = steps[:, None] * gram[:-1, :-1] * steps + np.diag(np.maximum(pulls, counts))
        lower = linalg.cholesky(functions.T @ curvature @ functions + prior, lower=True, check_finite=False)
        gradient = functions.T @ (counts - pulls) + prior @ coefficients
        move = linalg.cho_solve((lower, True), gradient, check_finite=False)
        coefficients = coefficients - move / max(np.abs(functions @ move).max(), 1.0)
        if gradient @ move < _SETTLED:
            break
    slopes = functions @ coefficients
    steps = np.r_[widths * np.exp(-slopes), 1.0]
    deviance = steps @ gram @ steps + 2 * counts @ slopes + coefficients @ prior @ coefficients
    root = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T
    return coefficients, root, float(-(deviance + log_determinant) / 2 - np.log(np.diag(lower)).sum())
