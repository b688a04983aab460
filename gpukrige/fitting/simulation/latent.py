"""The Gaussian field whose truncation has an indicator's variogram.

If a field has the correlation ρ and the threshold t, its indicator has the semivariance
2·T(t, √((1 − ρ)/(1 + ρ))), where T is Owen's function. Earlier classes cut into a later one, which its own
field must allow for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.model.variograms import main_axes
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Matern, Nugget

_SMOOTHNESSES = (0.5, 0.75, 1.0, 1.5)
_SCALES = np.geomspace(0.01, 30, 81)  # over the longest lag
_NUGGETS = np.r_[0.0, np.geomspace(0.003, 1, 18)]
_LAGS = np.geomspace(0.03, 1, 16)


class Latent(NamedTuple):
    variogram: Variogram
    share: float
    """That of what the earlier classes leave, which its own class takes."""


def latent_for(
    wanted: Variogram, chance: float, share: float, earlier: Sequence[Latent], extent: float, *, ordered: bool
) -> Latent:
    """`chance` is the indicator's. It is that of the class, or if they are `ordered` of all later ones."""
    axes = main_axes(wanted)
    along = {"azimuth": axes.get("azimuth", 0.0), "dip": axes.get("dip", 0.0)}
    longest = min(wanted.display_distance / 1.3, extent / 2 or np.inf)
    lags, both_left = longest * _LAGS, np.ones(len(_LAGS))
    for each in earlier:
        both_left *= 1 - each.share - _of_the_indicator(each.share, each.variogram(lags, **along))
    target = np.clip(wanted(lags, **along), 1e-12, chance * (1 - chance))

    def misses(smoothness: float) -> Floats:
        """(nuggets, scales)"""
        rises = Matern(psill=1, scale=1, smoothness=smoothness)(_LAGS / _SCALES[:, None])
        own = _of_the_indicator(share, rises + _NUGGETS[:, None, None] * (1 - rises))
        found = chance - both_left * ((1 - share if ordered else share) - own)
        return ((found - target) ** 2 / (target + 0.1 * target.max())).sum(axis=2)

    table = np.array(list(map(misses, _SMOOTHNESSES)))
    smooth, nugget, scale = np.unravel_index(np.argmin(table), table.shape)
    size = {"psill": 1 - _NUGGETS[nugget], "scale": longest * _SCALES[scale]}
    shape = Matern(**size, smoothness=_SMOOTHNESSES[smooth], **axes)
    return Latent(Nugget(psill=_NUGGETS[nugget]) + shape, share)


def _of_the_indicator(share: float, semivariance: Floats) -> Floats:
    """Its semivariance, from that of a field with a sill of 1."""
    semivariance = np.clip(semivariance, 0, 1)
    return 2 * special.owens_t(special.ndtri(share), np.sqrt(semivariance / (2 - semivariance)))
