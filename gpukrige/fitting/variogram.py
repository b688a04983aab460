"""The variograms that are used when the user names none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpukrige.arrays import blocks
from gpukrige.checks import Integers
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.model.mean import Mean
from gpukrige.model.model import Model
from gpukrige.model.variograms import Variograms
from gpukrige.space.frame import bounding_box
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum, stratum_codes
from gpukrige.variogram.empirical.observations import Observations, observe
from gpukrige.variogram.fit.diagnosis import explanation, fit_warnings
from gpukrige.variogram.fit.selection import Effort, Selection, select_by_likelihood
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Nugget

FEWEST_FOR_OWN_MODEL = 20  # samples in a stratum
EXCERPT = 1_000_000  # samples; the likelihood reads far fewer still
_LEADERS = 3
_SQUARE = 400  # samples in one square of an excerpt, where they lie evenly
_SCATTERED_SHARE = 0.25
_KEPT_RISE = 0.3  # of the smaller sill: with a unit sill, a model keeps the lag at which it has risen so far


@dataclass(frozen=True)
class Choice:
    """A model with the variograms that were chosen for it, and in plain text why."""

    model: Model
    explanation: str
    doubts: tuple[str, ...] = ()
    outliers: tuple[int, ...] = ()
    """The input rows of gross outliers."""
    selections: Mapping[Stratum | None, Selection] = field(default_factory=dict)
    """The candidates of each stratum."""
    verdict: str = ""
    """The end of the explanation, where held-out errors had the last word."""

    @classmethod
    def of(
        cls, model: Model, variograms: Variograms, selections: Mapping[Stratum | None, Selection]
    ) -> "Choice":
        texts, doubts = [], []
        for stratum, each in selections.items():
            heading = "" if stratum is None else f"Stratum {stratum}:"
            texts.append(f"{heading}\n{explanation(each)}".lstrip("\n"))
            doubts += [f"{heading} {doubt}".lstrip() for doubt in (fit_warnings(each) if each.varies else ())]
        outliers = dict.fromkeys(row for each in selections.values() for row in each.outliers)
        return cls(
            replace(model, variograms=variograms),
            "\n\n".join(texts),
            tuple(doubts),
            tuple(outliers),
            selections,
        )


def choose_variograms(
    samples: Samples,
    model: Model,
    like: Choice | None = None,
    effort: Effort = Effort(),  # noqa: B008
) -> Choice:
    """One for each stratum, for samples on the kriged scale.

    `like` was chosen for the same samples on another scale, and only its best candidates are then tried.
    """
    if samples.values is None:
        raise KrigingError("A layout without values has nothing to fit. Give a variogram.")
    mean, samples = model.mean, _about_the_known_mean(samples, model)

    def choose(some: Samples, stratum: Stratum | None) -> Selection:
        earlier = None if like is None else like.selections.get(stratum)
        known = None if mean.known is None else 0.0
        data = observe(excerpt(some), mean=known, trend=mean.trend, drift=mean.drift)
        starts = earlier.leaders(_LEADERS) if earlier is not None and earlier.varies else ()
        return select([data], effort._replace(starts=starts))

    if samples.strata is None:
        selection = choose(samples, None)
        return Choice.of(model, Variograms((selection.model(),)), {None: selection})
    codes, keys = stratum_codes(samples.strata)
    selections: dict[Stratum | None, Selection] = {}
    pooled = None
    for code, key in enumerate(keys):
        if np.count_nonzero(codes == code) >= FEWEST_FOR_OWN_MODEL:
            selections[key] = choose(samples.subset(codes == code).changed(strata=None), key)
        else:
            selections[key] = pooled = pooled or choose(within_strata(samples, codes, mean), key)
    each = tuple(selection.model() for selection in selections.values())
    return Choice.of(model, Variograms(each, "stratum", tuple(keys)), selections)


def within_strata(samples: Samples, codes: Integers, mean: Mean) -> Samples:
    """As one stratum, in which the steps between their means are no part of the variogram."""
    values = np.asarray(samples.values)
    if mean.known is None:
        means = pd.DataFrame(values).groupby(codes).transform("mean").to_numpy()
        values = values - means.reshape(values.shape)
    return samples.changed(values=values, strata=None)


def _about_the_known_mean(samples: Samples, model: Model) -> Samples:
    if model.mean.known is None:
        return samples
    codes, keys = (0, [None]) if samples.strata is None else stratum_codes(samples.strata)
    means = np.concatenate([np.asarray(model.known_means(key)) for key in keys])[codes]
    return samples.changed(values=(samples.columns.T - means).reshape(np.asarray(samples.values).shape))


def choose_for_indicators(samples: Samples, model: Model) -> Choice:
    """The strata, and the times of a stack, are pooled for each indicator."""
    assert model.indicators is not None
    stack = model.indicators.stack(samples).changed(strata=None)
    each: list[Variogram] = []
    reasons, doubts = [], []
    estimated = replace(model, mean=replace(model.mean, known=None))
    for number, label in enumerate(model.indicators.labels):
        own = stack.of_layers(np.arange(number, stack.layer_count, len(model.indicators)))
        if own.layer_count == 1 and all(column.ndim == 1 for column in own.covariates.values()):
            own = own.changed(values=own.columns[0], times=None)
        if (np.fmax.reduce(own.columns, axis=1) > np.fmin.reduce(own.columns, axis=1)).any():
            choice = choose_variograms(own, estimated)
        else:
            constant = replace(model, variograms=Variograms((Nugget(psill=1e-12),)))
            choice = Choice(constant, "It is the same at every sample.")
        each += choice.model.variograms.each
        reasons.append(f"Indicator {label}:\n{choice.explanation}")
        doubts += [f"Indicator {label}: {doubt}" for doubt in choice.doubts]
    chosen = replace(model, variograms=Variograms(tuple(each), "layer"))
    return Choice(chosen, "\n\n".join(reasons), tuple(doubts))


def choose_for_scores(scores: Samples, model: Model) -> Choice:
    """Normal scores have a mean of 0 and a sill of 1."""
    choice = choose_variograms(scores, replace(model, mean=Mean(known={None: (0.0,)})))
    return Choice(
        replace(model, variograms=choice.model.variograms.changed(_with_unit_sill)),
        f"{choice.explanation}\nThe sill is brought to 1, and the ranges follow so that short lags stay.",
        choice.doubts,
    )


def _with_unit_sill(model: Variogram) -> Variogram:
    """It keeps the nugget and the first part of the rise, on which kriging depends most."""
    rise = model.sill - model.nugget
    if not rise or model.nugget >= 1:
        return model * (1 / model.sill)
    gain = (1 - model.nugget) / rise
    lags = model.display_distance * np.geomspace(1e-6, 1, 400)
    risen = np.maximum.accumulate(model(lags) - model.nugget)
    level = _KEPT_RISE * rise * min(gain, 1)
    stretch = float(np.interp(level, risen, lags) / np.interp(level / gain, risen, lags))
    return Variogram(
        each.changed(psill=gain * each.psill, scale=each.scale and stretch * each.scale)
        if each.continuous
        else each
        for each in model.structures
    )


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
