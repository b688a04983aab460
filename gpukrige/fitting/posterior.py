"""How far the samples of one layer and stratum leave their histogram, sill, nugget and range in doubt.

A map needs only the bulk of the histogram, and one variogram. A total depends on the tail, and its interval on
all that is unknown. So the map's model is the start, and the likelihood of the samples says what else may hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.interpolate import PchipInterpolator

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import System
from gpukrige.fitting.anamorphosis import BENDS, Evidence, basis, laplace
from gpukrige.model.local import continuous
from gpukrige.model.model import Model
from gpukrige.model.posterior import Anamorphosis, Posterior, Table
from gpukrige.model.transforms.curve import Curve
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.simulation.parts import Part, with_columns
from gpukrige.predictors.simulation.truncated import Limits
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.whitening import covariance_among, design_of, groups_of
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import still_working
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Nugget

_FEWEST = 6  # different exact values
_STEP = 0.25  # between knots, in standard deviations of the scores
_TAIL = np.full(12, _STEP)
_ROUNDS = 3
_MOST_EXACT = 160  # samples that are whitened as one group
_GROUPS_FOR_VARIOGRAMS, _GROUPS = 16, 1500
_RANGES = 2 ** np.linspace(-2.25, 2.25, 7)  # over the map's
_RANGE_DOUBT = 1.0  # the prior deviation of the logarithm of that
_NUGGETS = np.r_[0.0, np.geomspace(0.003, 20, 16)]  # over the rise at the usual lag
_TURNS = {100: 8, 400: 4}
"""The variograms that take turns, for up to so many samples. Each costs a kriging; more samples have one."""
_JITTER = 1e-8


class Scale(NamedTuple):
    """The samples on a Gaussian scale."""

    posteriors: tuple[Posterior, ...]
    """The likeliest comes first."""
    table: Table | None
    sides: Floats
    """As `Samples.censored`. Values that pile up at a limit lie beyond it too."""
    excess: Floats
    """One draw of how far."""


class Candidate(NamedTuple):
    variogram: Variogram
    log_prior: float = 0.0


def scale_of(part: Part, lag: float, device: Device, *, own_variogram: bool) -> Scale | None:
    """None where the samples are too few or too alike. `lag` is the usual one from a target to its samples."""
    samples, curve = part.samples, part.transform
    sides = np.zeros(len(samples)) if samples.censored is None else samples.censored.ravel().astype(float)
    is_free = isinstance(curve, Curve) and samples.error_variance is None
    values = part.measured if is_free else samples.columns[0]
    if isinstance(curve, Curve) and is_free:
        sides[
            (sides == 0) & (values <= curve.lowest) & (curve.beneath > 0 or _is_a_pile(values, curve.lowest))
        ] = -1
        sides[
            (sides == 0) & (values >= curve.highest) & (curve.above > 0 or _is_a_pile(values, curve.highest))
        ] = 1
    if len(np.unique(values[sides == 0])) < _FEWEST + len(part.model.mean.drift) + 3 * part.model.mean.trend:
        return None
    problem = Problem(part, values, sides, device, curve if isinstance(curve, Curve) and is_free else None)
    variogram = part.model.variograms.each[0]
    candidates = _candidates(variogram, lag) if own_variogram else [Candidate(variogram)]
    return problem.solved(
        candidates, next((count for most, count in _TURNS.items() if len(values) <= most), 1)
    )


def _is_a_pile(values: Floats, limit: float) -> bool:
    return np.count_nonzero(values == limit) > 2


def _candidates(variogram: Variogram, lag: float) -> list[Candidate]:
    """Other ranges and nuggets, with the same semivariance at the lag. A priori any share of nugget is alike."""
    structures, level = continuous(variogram, lag), float(variogram(lag))
    shares = _NUGGETS / (1 + _NUGGETS)
    widths = np.diff(np.r_[0.0, (shares[1:] + shares[:-1]) / 2, 1.0])
    candidates = []
    for factor in _RANGES.tolist():
        longer = Variogram(each.changed(scale=each.scale and factor * each.scale) for each in structures)
        longer *= level / float(longer(lag))
        for share, width in zip(shares.tolist(), widths, strict=True):
            log_prior = np.log(width) - (np.log(factor) / _RANGE_DOUBT) ** 2 / 2
            candidates.append(Candidate(Nugget(psill=share * level) + longer * (1 - share), log_prior))
    return candidates


@dataclass(frozen=True, eq=False)
class Problem:
    part: Part
    values: Floats
    sides: Floats
    device: Device
    curve: Curve | None
    """The map's transform. Without it the values are on a scale that is fixed."""

    def solved(self, candidates: Sequence[Candidate], turns: int) -> Scale:
        """The knots follow the anamorphosis and the pseudo-values the variogram, so each round has new ones."""
        variogram, scores = self.part.model.variograms.each[0], self._first_scores()
        chosen, bend = [variogram], BENDS[1]
        table: Table | None = None
        for number in range(_ROUNDS if self.curve else 1):
            still_working()
            now = self._round(scores, table, chosen[0])
            if (number == 1 or self.curve is None) and len(candidates) > 1:
                chosen = _likely(now, candidates, bend, turns)
            evidence = {
                each: now.evidence([each], _GROUPS)[0]
                for each in dict.fromkeys(chosen[: 1 if self.curve and number < _ROUNDS - 1 else None])
            }
            bend = max(
                BENDS,
                key=lambda each, now=now, evidence=evidence: now.posterior(
                    chosen[0], evidence[chosen[0]], each
                )[1],
            )
            posteriors = {each: now.posterior(each, found, bend)[0] for each, found in evidence.items()}
            table = posteriors[chosen[0]].draw(None)[0]
            scores = scores if table is None else table.to_gaussian(self.values)
            size = posteriors[chosen[0]].draw(None)[1]
            if self.curve and number < _ROUNDS - 1:
                scores = scores.mean() + (scores - scores.mean()) / size
                table = replace(table, scores=scores.mean() + (table.scores - scores.mean()) / size)
        return Scale(tuple(posteriors[each] for each in chosen), table, self.sides, now.excess)

    def _first_scores(self) -> Floats:
        """Nearly normal scores, as wide as the map's scale."""
        if self.curve is None:
            return self.values
        kriged = self.part.samples.columns[0] + self.part.added
        first = Curve.of(self.values, {"nearly normal scores": 1}, self.curve.lowest, self.curve.highest)
        scores = np.interp(self.values, first.values, first.scores)
        return (
            kriged.mean()
            + (scores - scores.mean()) * kriged.std() / first.forward(self.values, np.empty(0)).std()
        )

    def _round(self, scores: Floats, table: Table | None, variogram: Variogram) -> "Round":
        part, added = self.part, self.part.added
        model = replace(part.model, variograms=Variograms((variogram,)), neighborhood=Neighborhood(1))
        samples, offsets, excess = (
            with_columns(part.samples, scores[None]),
            np.zeros(len(scores)),
            np.zeros(len(scores)),
        )
        if self.curve is not None and np.ptp(added):
            samples = samples.changed(covariates={**samples.covariates, _ADDED: added})
            model = replace(model, mean=replace(model.mean, drift=(*model.mean.drift, _ADDED)))
        if self.sides.any():
            censored = self.sides.astype(np.int8).reshape(np.asarray(samples.values).shape)
            limits = Limits.of(samples.changed(censored=censored), model, self.device)
            samples, offsets = limits.pseudo, limits.pseudo.columns[0] - scores
            excess[limits.rows] = limits.excess(np.random.default_rng(0).standard_normal(len(limits.rows)))
        return Round(
            self, samples, model, scores, offsets, excess, self._knots(scores, table, (scores + excess).std())
        )

    def _knots(self, scores: Floats, table: Table | None, deviation: float) -> tuple[Floats, Floats]:
        """Their values and their scores, which are evenly spaced."""
        ends = np.array([self.values.min(), self.values.max()])
        if self.curve is None:
            return ends, ends
        even = np.linspace(scores.min(), scores.max(), int(np.ptp(scores) / deviation / _STEP) + 3)
        if table is None:
            own, first = np.unique(scores, return_index=True)
            return np.r_[ends[0], np.interp(even[1:-1], own, self.values[first]), ends[1]], even
        inner = PchipInterpolator(table.scores[1:-1], table.values[1:-1])(even[1:-1])
        return np.r_[ends[0], inner, ends[1]], even


_ADDED = "added by the covariates"


@dataclass(frozen=True, eq=False)
class Round:
    problem: Problem
    samples: Samples
    model: Model
    scores: Floats
    offsets: Floats
    excess: Floats
    knots: tuple[Floats, Floats]

    def evidence(self, variograms: Sequence[Variogram], most: int) -> list[Evidence]:
        values, knots = self.problem.values, self.knots[0]
        system = self._system(variograms[0])
        design = design_of(system, np.zeros(0))[0]
        segment = np.clip(np.searchsorted(knots, values, "right") - 1, 0, len(knots) - 2)
        groups = groups_of(system, _MOST_EXACT, most)
        explained = np.concatenate([own for _, own in groups])
        exact = explained[self.problem.sides[explained] == 0]
        counts = np.bincount(segment[exact], minlength=len(knots) - 1) * (
            1 - design.shape[1] / len(explained)
        )
        width = design.shape[1] + len(knots)
        grams, logs = np.zeros((len(variograms), width, width)), np.zeros(len(variograms))
        alike: dict[object, System] = {}
        for each in variograms:
            if _shape_of(each) not in alike:
                alike[_shape_of(each)] = self._system(
                    Variogram(
                        [Nugget(psill=_JITTER * each.sill), *(s for s in each.structures if s.continuous)]
                    )
                )
        for given, own in groups:
            rows = np.r_[given, own]
            ramps = np.clip((values[rows, None] - knots[:-1]) / np.diff(knots), 0, 1)
            columns = np.column_stack([design[rows], ramps - 0.5, self.offsets[rows]])
            blocks = {
                shape: covariance_among(each, rows) / (each.covariance.sills.sum() or 1.0)
                for shape, each in alike.items()
            }
            for number, each in enumerate(variograms):
                matrix = (each.sill - each.nugget) * blocks[_shape_of(each)]
                matrix[np.diag_indices(len(rows))] += (
                    system.diagonal[rows] + each.nugget + _JITTER * each.sill
                )
                lower = linalg.cholesky(matrix, lower=True, check_finite=False)
                white = linalg.solve_triangular(lower, columns, lower=True, check_finite=False)[len(given) :]
                grams[number] += white.T @ white
                logs[number] += 2 * np.log(np.diag(lower)[len(given) :]).sum()
        return [
            _without_drift(gram, design.shape[1], counts, log) for gram, log in zip(grams, logs, strict=True)
        ]

    def _system(self, variogram: Variogram) -> System:
        model = replace(self.model, variograms=Variograms((variogram,)))
        return kriged(self.samples, model, self.problem.device).subproblems[0].interpolator.system

    def posterior(
        self, variogram: Variogram, evidence: Evidence, bend: tuple[float, float]
    ) -> tuple[Posterior, float]:
        """With its log evidence."""
        (knots, even), curve = self.knots, self.problem.curve
        widths = np.diff(knots)
        if curve is None:
            mode, root, log = laplace(evidence, widths, np.ones((1, 1)), np.zeros(1))
            return Posterior(variogram, mode, root, None), log
        latent = self.scores + self.excess
        standard = (even - latent.mean()) / latent.std()
        outwards = np.cumsum(_TAIL) - _TAIL / 2
        positions = np.r_[
            standard[0] - outwards[::-1], (standard[1:] + standard[:-1]) / 2, standard[-1] + outwards
        ]
        functions = basis(positions, standard[0], standard[-1], bend)
        mode, root, log = laplace(
            evidence, widths, functions[len(_TAIL) : -len(_TAIL)], np.log(widths / np.diff(even))
        )
        place = np.interp(self.problem.values, knots, np.arange(len(knots)))
        shares = np.bincount(np.rint(place).astype(np.int64), minlength=len(knots)) / len(place)
        mean = float(shares @ even)
        deviation = float(np.sqrt(shares @ (even - mean) ** 2))
        anamorphosis = Anamorphosis(
            knots, shares, latent.std() * _TAIL, mean, deviation, curve.lowest, curve.highest
        )
        return Posterior(variogram, functions @ mode, functions @ root, anamorphosis), log


def _shape_of(variogram: Variogram) -> object:
    return tuple(each.form for each in variogram.structures)


def _without_drift(gram: Floats, terms: int, counts: Floats, log: float) -> Evidence:
    """As in restricted maximum likelihood."""
    drift, cross = gram[:terms, :terms], gram[:terms, terms:]
    left = gram[terms:, terms:] - cross.T @ np.linalg.pinv(drift, hermitian=True) @ cross
    return Evidence(
        left, counts, log + np.log(np.maximum(np.linalg.eigvalsh(drift), 1e-12 * drift.max())).sum()
    )


def _likely(
    now: Round, candidates: Sequence[Candidate], bend: tuple[float, float], turns: int
) -> list[Variogram]:
    """Some that stand for equal shares of the posterior, from the likeliest on."""
    variograms = [each.variogram for each in candidates]
    found = now.evidence(variograms, _GROUPS_FOR_VARIOGRAMS)
    logs = [
        now.posterior(each.variogram, own, bend)[1] + each.log_prior
        for each, own in zip(candidates, found, strict=True)
    ]
    chances = special.softmax(logs)
    if turns == 1:
        return [variograms[np.argmax(chances)]]
    order = np.argsort([each.nugget for each in variograms], kind="stable")
    picked = order[np.searchsorted(np.cumsum(chances[order]), (np.arange(turns) + 0.5) / turns)]
    return [variograms[each] for each in picked[np.argsort(-chances[picked], kind="stable")]]
