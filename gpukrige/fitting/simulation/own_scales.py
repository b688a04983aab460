"""For a simulation, each layer of each stratum gets a Gaussian scale that gives back its own histogram."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.fitting.fit import declustering
from gpukrige.fitting.options import Options
from gpukrige.fitting.simulation.posterior import Scale, scale_of
from gpukrige.model.local import Spacing
from gpukrige.model.model import Model
from gpukrige.model.posterior import ScoreTable
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.build import build
from gpukrige.predictors.local.hold_out import HoldOut, spacing_of
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.simulation.domains import Domain, domains_of, with_columns, with_sides
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import stage

_MOST_PAIRED = 500
_MOST_HELD = 8000


def on_own_scales(
    samples: Samples, model: Model, predictor: Predictor, options: Options
) -> tuple[list[Domain], Predictor]:
    """The domains, and a predictor with the effects and the local model that suit their scales."""
    domains = list(domains_of(samples, model, predictor, options.device))
    if options.is_automatic:
        spacing = model.local.spacing if model.local else spacing_of(samples.points)
        # A stack's variogram has all its layers behind it, and only under one do they share their waves.
        lag = spacing.lag if samples.layer_count == 1 else None
        with stage("weighing the model"):
            pairs = [_with_posteriors(each, spacing, lag, options) for each in domains]
    elif samples.strata is not None and isinstance(domains[0].transform, NormalScore):
        pairs = [_with_own_scores(each, options) for each in domains]
    else:
        return domains, predictor

    domains, scales = [domain for domain, _ in pairs], [scale for _, scale in pairs]
    gaussian = _gaussian_model(model, domains, samples.layer_count)
    if model.local is not None:
        drawn = _with_scores(samples, domains, [each.scores + each.excess for each in scales])
        predictor = build([drawn], gaussian, options.device)
    if model.mean.effects:
        regressed = domains_of(
            _with_scores(samples, domains, [each.scores for each in scales]),
            gaussian,
            predictor,
            options.device,
        )
        domains = [
            replace(domain, added=other.added) for domain, other in zip(domains, regressed, strict=True)
        ]
    # The posterior has the overall size of the errors, so the local model only shares it out.
    local = predictor.find(LocalMixture) if options.is_automatic else None
    overall = 1.0 if local is None else float(np.exp(local.constant))
    return [
        replace(
            domain,
            samples=with_sides(
                with_columns(domain.samples, (scale.scores - domain.added)[None]), scale.sides
            ),
            size=domain.size / overall if domain.posteriors else domain.size,
        )
        for domain, scale in zip(domains, scales, strict=True)
    ], predictor


def _gaussian_model(model: Model, domains: Sequence[Domain], layers: int) -> Model:
    """That of the scores, with the likeliest variogram of each stratum."""
    gaussian = replace(model, transforms=(None,), screens=False, total=0.0)
    if layers > 1:
        return gaussian
    own = {each.stratum: each.model.variograms.each[0] for each in domains}
    keys = model.variograms.keys or [domains[0].stratum]
    likeliest = tuple(map(own.get, keys, model.variograms.each))
    return replace(gaussian, variograms=replace(model.variograms, each=likeliest), sills=())


def _with_scores(samples: Samples, domains: Sequence[Domain], scores: Sequence[Floats]) -> Samples:
    columns = np.full(samples.columns.shape, np.nan)
    for domain, own in zip(domains, scores, strict=True):
        columns[domain.layer, domain.rows] = own
    return with_columns(samples, columns)


def _as_they_are(domain: Domain, scores: Floats | None = None) -> Scale:
    scores = domain.samples.columns[0] + domain.added if scores is None else scores
    sides = 0 * scores if domain.samples.censored is None else domain.samples.censored.ravel().astype(float)
    return Scale((), scores, sides, 0 * scores)


def _with_posteriors(
    domain: Domain, spacing: Spacing, lag: float | None, options: Options
) -> tuple[Domain, Scale]:
    if (scale := scale_of(domain, options.device, lag)) is None:
        return domain, _as_they_are(domain)
    likeliest = scale.posteriors[0]
    variograms = Variograms((likeliest.variogram * likeliest.draw(None)[1] ** 2,))
    domain = replace(domain, posteriors=scale.posteriors, model=replace(domain.model, variograms=variograms))
    if not spacing.piece:
        return domain, scale
    # Along lines and holes the likelihood is led by the closest pairs, and the map lies between the lines.
    drawn = with_columns(domain.samples, (scale.scores + scale.excess - domain.added)[None]).changed(
        censored=None
    )
    errors = HoldOut.of(drawn, spacing.piece, _MOST_HELD, every_layer=True).errors(
        drawn, domain.model, options.device
    )
    return replace(domain, size=float(np.sqrt(np.nan_to_num(errors.mean_squares()[0], nan=1.0)))), scale


def _with_own_scores(domain: Domain, options: Options) -> tuple[Domain, Scale]:
    """They have the mean of the pooled scores, and their spread or that of a variogram that was given."""
    pooled, points = _as_they_are(domain).scores, domain.samples.points
    if not np.ptp(domain.measured):
        return domain, _as_they_are(domain)
    own = NormalScore.of(domain.measured, declustering(domain.samples, options.decluster, has_table=True))
    some = points[:: len(points) // _MOST_PAIRED + 1]
    dispersion = domain.model.variograms.each[0].at_lags(some[:, None] - some).mean()
    size = np.sqrt(dispersion) if options.given.has_variogram else pooled.std()
    table = ScoreTable(own.values, pooled.mean() + size * own.scores, -np.inf, np.inf)
    scores = pooled.mean() + size * own.forward(domain.measured, points)
    return replace(domain, transform=table), _as_they_are(domain, scores)
