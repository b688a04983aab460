"""`transform="auto"`: the scale on which held-out samples are predicted best, in the data's own units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from gpukrige.checks import Floats
from gpukrige.methods.local.model import FEWEST, Evidence
from gpukrige.methods.local.trial import Spacing, Trial
from gpukrige.methods.models import Models
from gpukrige.methods.problem import Problem
from gpukrige.methods.uncertainty.catalog import for_each_layer
from gpukrige.methods.uncertainty.curve import BENDS, STRAIGHT, Curve
from gpukrige.methods.uncertainty.transforms import Transform

_LEVELS = (np.arange(24) + 0.5) / 24
_WORTH = 0.005  # the share of the CRPS that a bend must save
_GAUSSIAN = (0.01, 3.0)  # data look Gaussian while 1 − r² with their scores is under a + b/n
_MOST_COMPARED = 20_000
_FITTED_BEND = "nearly normal scores"


@dataclass(frozen=True, eq=False)
class Scale:
    bend: str
    transform: Transform
    working: Problem
    models: Models
    """On the transformed scale."""


def choose_scale(
    problem: Problem, given: Models | None, spacing: Spacing, *, local: bool, bends: bool = True
) -> tuple[Scale, str]:
    """The best scale and the reason for it. Two models are fitted at most, and each bend takes the nearer."""

    def curve(bend: str) -> Transform:
        return for_each_layer(problem.samples, lambda data, _: replace(Curve.of(data, bend), logistic=local))

    transform = curve(STRAIGHT)
    working = problem.on_scale(transform)
    straight = Scale(STRAIGHT, transform, working, given or working.chosen_models())
    trial = Trial.of(problem, spacing.piece)
    evidence = Evidence(trial, spacing, working, straight.models, transform)
    obstacle = _why_not_bent(problem, trial) if bends else "the mean of a block needs that"
    if obstacle is None and evidence.count < FEWEST:
        obstacle = f"fewer than {FEWEST} samples cannot judge a transform"
    if obstacle is not None:
        return straight, f"The values are kriged as they are, since {obstacle}."

    scores = problem.on_scale(curve(_FITTED_BEND))
    fitted = [(working, straight.models), (scores, given or scores.chosen_models())]
    losses = {STRAIGHT: _crps(evidence, problem, local)}
    scales = {STRAIGHT: straight}
    for bend in BENDS:
        transform = curve(bend)
        working = problem.on_scale(transform)
        models = min(fitted, key=lambda each: np.nansum((each[0].columns - working.columns) ** 2))[1]
        evidence = Evidence(trial, spacing, working, models, transform)
        losses[bend] = _crps(evidence, problem, local)
        if given is None:  # the model was fitted on another scale
            models = _calibrated(evidence)
        scales[bend] = Scale(bend, transform, working, replace(models, outliers=straight.models.outliers))
    best = min(losses, key=lambda bend: losses[bend] * (1 - _WORTH * (bend == STRAIGHT)))
    lines = [f"{loss:12.4g}  {bend}" for bend, loss in losses.items()]
    heading = "The transform with the lowest held-out CRPS, in the data's units, wins."
    return scales[best], "\n".join([heading, f"{'CRPS':>12}  transform", *lines, f"Chose {best}."])


def _why_not_bent(problem: Problem, trial: Trial) -> str | None:
    if problem.means is not None:
        return "their known mean is in their own units"
    if problem.samples.error_variance is not None:
        return "their error variance is in their own units"
    if all(map(_looks_gaussian, problem.columns[trial.layers])):
        return "their histogram is nearly Gaussian"
    return None


def _looks_gaussian(column: Floats) -> bool:
    """As in the test of Shapiro and Francia."""
    values = column[~np.isnan(column)]
    values = np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), _MOST_COMPARED)).astype(int)]
    scores = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    return 1 - stats.pearsonr(values, scores)[0] ** 2 < _GAUSSIAN[0] + _GAUSSIAN[1] / len(values)


def _crps(evidence: Evidence, problem: Problem, local: bool) -> float:
    """The mean quantile loss at the judged probes, with the spread that suits this scale best."""
    evidence = _with_own_sills(evidence)
    assert evidence.transform is not None
    trial, chosen = evidence.trial, evidence.judged.chosen
    factors = np.exp(evidence.spread((), varying=local).logs(evidence.sizes((), evidence.judged)))
    mean = evidence.errors.predicted[:, chosen, None]
    deviation = (factors * evidence.errors.deviation[:, chosen])[..., None]
    observed = problem.columns[np.ix_(trial.layers, trial.probes[chosen])][..., None]
    losses = []
    for rows, transform in evidence.transform.at(trial.layers).by_layer():
        misses = observed[rows] - transform.back(mean[rows] + deviation[rows] * transform.deviate(_LEVELS))
        losses.append(2 * (misses * (_LEVELS - (misses < 0))).mean(axis=-1))
    return float(np.nanmean(np.concatenate(losses)))


def _with_own_sills(evidence: Evidence) -> Evidence:
    """For a stack, the evidence in which each layer's standardised errors have a mean square of 1."""
    if len(evidence.working.columns) == 1:
        return evidence
    sills = np.ones(len(evidence.working.columns))
    sills[evidence.trial.layers] = np.nan_to_num(evidence.errors.mean_squares(), nan=1.0) + 1e-12
    return replace(evidence, sills=sills)


def _calibrated(evidence: Evidence) -> Models:
    factor = round(float(np.nanmean(evidence.errors.mean_squares())), 3) or 1.0
    return evidence.models.changed(lambda model: model * factor)
