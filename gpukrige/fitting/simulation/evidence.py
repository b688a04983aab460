"""What samples say of their anamorphosis under each of some variograms, by restricted likelihood."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.system import System
from gpukrige.predictors.whitening import covariance_among, design_of
from gpukrige.variogram.model.model import Variogram

Groups = Sequence[tuple[Integers, Integers]]
_JITTER = 1e-8


class WhitenedRamps(NamedTuple):
    gram: Floats
    """(segments + 1, segments + 1) That of the whitened ramps of the segments, and of the offsets."""
    counts: Floats
    """The exact samples on each segment, less their share of the drift's terms."""
    log_determinant: float


class Observed(NamedTuple):
    values: Floats
    exact: Booleans
    offsets: Floats
    """In scores, from a censored sample's limit to its pseudo-value."""
    system: Callable[[Variogram], System]
    """With the drift and the error variances."""

    def evidence(self, knots: Floats, variograms: Sequence[Variogram], groups: Groups) -> list[WhitenedRamps]:
        """Those that differ only in their nugget and sill share their covariances."""
        shapes = [tuple(own.form for own in each.structures if own.continuous) for each in variograms]
        systems = {
            shape: self.system(each) for shape, each in dict(zip(shapes, variograms, strict=True)).items()
        }
        system = systems[shapes[0]]
        design = design_of(system, np.zeros(0))[0]
        width = design.shape[1] + len(knots)
        grams, logs = np.zeros((len(variograms), width, width)), np.zeros(len(variograms))
        for given, own in groups:
            rows = np.r_[given, own]
            ramps = np.clip((self.values[rows, None] - knots[:-1]) / np.diff(knots), 0, 1) - 0.5
            columns = np.column_stack([design[rows], ramps, self.offsets[rows]])
            correlations = {shape: _correlations(each, rows) for shape, each in systems.items()}
            for number, each in enumerate(variograms):
                matrix = (each.sill - each.nugget) * correlations[shapes[number]]
                matrix[np.diag_indices(len(rows))] = system.diagonal[rows] + (1 + _JITTER) * each.sill
                lower = linalg.cholesky(matrix, lower=True, check_finite=False)
                white = linalg.solve_triangular(lower, columns, lower=True, check_finite=False)[len(given) :]
                grams[number] += white.T @ white
                logs[number] += 2 * np.log(np.diag(lower)[len(given) :]).sum()
        explained = np.concatenate([own for _, own in groups])
        segments = np.searchsorted(knots[1:-1], self.values[explained[self.exact[explained]]], "right")
        counts = np.bincount(segments, minlength=len(knots) - 1) * (1 - design.shape[1] / len(explained))
        return [
            _without_drift(gram, design.shape[1], counts, log) for gram, log in zip(grams, logs, strict=True)
        ]


def _correlations(system: System, rows: Integers) -> Floats:
    """Those of the continuous structures."""
    sites = system.derived.get(
        "no nugget", lambda: system.variant(covariance=system.covariance.without_nugget())
    )
    return covariance_among(sites, rows) / (system.covariance.sills.sum() or 1.0)


def _without_drift(gram: Floats, terms: int, counts: Floats, log: float) -> WhitenedRamps:
    drift, cross = gram[:terms, :terms], gram[:terms, terms:]
    left = gram[terms:, terms:] - cross.T @ np.linalg.pinv(drift, hermitian=True) @ cross
    sizes = np.maximum(np.linalg.eigvalsh(drift), 1e-12 * drift.max())
    return WhitenedRamps(left, counts, log + float(np.log(sizes).sum()))
