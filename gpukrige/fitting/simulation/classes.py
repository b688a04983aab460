"""The Gaussian fields whose truncation has the classes' proportions and indicator variograms.

If a field has the correlation ρ and the threshold t, its indicator has the semivariance
2·T(t, √((1 − ρ)/(1 + ρ))), where T is Owen's function. Earlier classes cut into a later one, which its own
field must allow for. So the most continuous class comes first, and the classes of thresholds in their order.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query
from gpukrige.model.indicators import Indicators
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.declustering import cell_weights
from gpukrige.model.variograms import Variograms, main_axes
from gpukrige.predictors.local.hold_out import spacing_of
from gpukrige.predictors.simulation.classes import Classes, Proportions
from gpukrige.predictors.simulation.parts import Part, parts_of, with_columns, with_sides
from gpukrige.predictors.simulation.simulation import Drawn
from gpukrige.predictors.simulation.simulator import Simulator
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.trend_surface import TrendSurface
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Matern, Nugget

_SMOOTHNESSES = (0.5, 0.75, 1.0, 1.5)
_SCALES = np.geomspace(0.01, 30, 81)  # over the longest lag
_NUGGETS = np.r_[0.0, np.geomspace(0.003, 1, 18)]
_LAGS = np.geomspace(0.03, 1, 16)


def classes_of(
    samples: Samples, model: Model, simulator: Simulator, *, fitted: bool
) -> Iterator[tuple[int, Stratum | None, Drawn]]:
    """Those of each layer and stratum. The sill of a variogram that was not `fitted` counts for nothing."""
    indicators = model.indicators
    assert indicators is not None
    plain = Model(KRIGING, replace(model.mean, known=None), Variograms((Nugget(psill=1),)))
    for part in parts_of(samples, plain, None, simulator.device):
        members = _members(indicators, part.samples)
        known = model.known_means(part.stratum)
        if known is None:
            shares = members @ cell_weights(part.samples.points)
        else:
            chances = np.resize(known[0], len(indicators))
            shares = chances if indicators.kind == "category" else -np.diff(np.r_[1.0, chances, 0.0])
        shares = np.where(
            members.any(axis=1), np.maximum(shares / shares.sum(), 1e-6), np.maximum(shares, 0) / shares.sum()
        )
        variograms = [model.variograms.of(part.stratum, k) for k in range(len(indicators))]
        part = replace(part, model=replace(part.model, neighborhood=model.neighborhood))
        yield (
            part.layer,
            part.stratum,
            _classes(part, indicators, members, shares / shares.sum(), variograms, simulator, fitted),
        )


def _members(indicators: Indicators, samples: Samples) -> Floats:
    """(classes, n) Thresholds have one class more, and a sample's class is the number that it exceeds."""
    observed = indicators.observed(samples)
    if indicators.kind == "category":
        return observed
    return 1.0 * (observed.sum(axis=0) == np.arange(len(indicators) + 1)[:, None])


def _classes(
    part: Part,
    indicators: Indicators,
    members: Floats,
    shares: Floats,
    variograms: list[Variogram],
    simulator: Simulator,
    fitted: bool,
) -> Classes:
    is_ordered, points = indicators.kind == "threshold", part.samples.points
    chances = 1 - np.cumsum(shares)[:-1] if is_ordered else shares
    if not fitted:
        pairs = zip(variograms, chances * (1 - chances), strict=True)
        variograms = [each * (own / each.sill) if np.isfinite(each.sill) else each for each, own in pairs]
    extent = float(np.linalg.norm(np.ptp(points, axis=0)))
    order = np.flatnonzero(shares)
    if not is_ordered and len(order) > 1:
        lag = spacing_of(points).lag or 1.0
        order = order[
            np.argsort([variograms[k](lag) / (shares[k] * (1 - shares[k])) for k in order], kind="stable")
        ]
    trend = None
    if part.model.mean.trend or part.model.mean.drift:
        stack = part.samples.changed(
            values=members[order].T,
            times=order,
            covariates={name: each.ravel() for name, each in part.samples.covariates.items()},
        )
        system = (
            kriged(stack, replace(part.model, neighborhood=Neighborhood(1)), simulator.device)
            .subproblems[0]
            .interpolator.system
        )
        trend = TrendSurface(system)
    proportions = Proportions(shares[order], trend)
    at_samples = Query(
        points.T, None if trend is None or not trend.system.external.size else trend.system.external.T
    )
    thresholds = np.broadcast_to(
        np.nan_to_num(proportions.thresholds(at_samples)), (len(order) - 1, len(points))
    )

    fields, earlier, left = [], [], np.ones(len(points), dtype=bool)
    for turn, k in enumerate(order[:-1].tolist()):
        share = shares[k] / shares[order[turn:]].sum()
        latent = _latent(variograms[k], chances[k], share, earlier, extent, is_ordered)
        earlier.append((latent, share))
        own = Model(
            KRIGING, Mean(known={None: (0.0,)}), Variograms((latent,)), neighborhood=part.model.neighborhood
        )
        rows = np.flatnonzero(left) if left.any() else np.arange(len(left))
        some = with_columns(part.samples.part(rows), members[k, rows][None] - share)
        signature = simulator.signature(replace(part, samples=some, model=own))
        limits = with_sides(with_columns(some, thresholds[turn, rows][None]), 2 * members[k, rows] - 1)
        field = simulator.turn(replace(part, samples=limits, model=own, stream=(k,)), signature).gaussian
        fields.append(field if left.any() else replace(field, centre=0.0))
        left &= members[k] == 0
    is_numbered = not is_ordered and not isinstance(indicators.labels[0], str)
    codes = [float(indicators.labels[k] if is_numbered else k) for k in order]
    return Classes(codes, fields, proportions, simulator.draws.count)


def _indicator_semivariance(share: float, semivariance: Floats) -> Floats:
    """From that of a field with a sill of 1."""
    return 2 * special.owens_t(special.ndtri(share), np.sqrt(semivariance / (2 - semivariance)))


def _latent(
    wanted: Variogram,
    chance: float,
    share: float,
    earlier: list[tuple[Variogram, float]],
    extent: float,
    is_ordered: bool,
) -> Variogram:
    """The field for an indicator of this `chance`, whose class takes a `share` of what the `earlier` leave."""
    axes = main_axes(wanted)
    along = {"azimuth": axes.get("azimuth", 0.0), "dip": axes.get("dip", 0.0)}
    longest = min(wanted.display_distance / 1.3, extent / 2 or np.inf)
    lags, both_left = longest * _LAGS, np.ones(len(_LAGS))
    for latent, taken in earlier:
        both_left *= 1 - taken - _indicator_semivariance(taken, np.clip(latent(lags, **along), 0, 1))
    target = np.clip(wanted(lags, **along), 1e-12, chance * (1 - chance))
    misses = []
    for smoothness in _SMOOTHNESSES:
        rises = Matern(psill=1, scale=1, smoothness=smoothness)(_LAGS / _SCALES[:, None])
        own = _indicator_semivariance(share, np.clip(_NUGGETS[:, None, None] * (1 - rises) + rises, 0, 1))
        found = chance - both_left * ((1 - share if is_ordered else share) - own)
        misses.append(((found - target) ** 2 / (target + 0.1 * target.max())).sum(axis=2))
    smooth, nugget, scale = np.unravel_index(np.argmin(misses), np.shape(misses))
    shape = Matern(
        psill=1 - _NUGGETS[nugget], scale=longest * _SCALES[scale], smoothness=_SMOOTHNESSES[smooth], **axes
    )
    return Nugget(psill=_NUGGETS[nugget]) + shape
