"""Samples whose covariate the raster flatly contradicts, as where an unknown height is given as 0."""

import numpy as np
from scipy import special

from gpukrige.checks import Booleans
from gpukrige.errors import warn
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.samples.samples import Samples

_FEWEST = 20  # samples on the raster
_GROSS = 10.0  # standard deviations of the differences, by their median
_LARGE = 2.0  # standard deviations of the covariate
_MOST_SHARE = 0.25  # More are another quantity, and no blunders.
_MOST_NAMED = 5


def contradicted(samples: Samples, name: str, raster: Raster) -> Booleans:
    """Which samples they are. A warning names them."""
    own, mapped = samples.covariates[name], raster.at(Locations.of_points(samples.coords, samples.crs))
    known = ~np.isnan(mapped)
    if np.count_nonzero(known) < _FEWEST:
        return np.zeros(len(samples), dtype=bool)
    gaps = np.abs(own - mapped - np.median((own - mapped)[known]))
    usual = np.median(gaps[known]) / special.ndtri(0.75)
    # The deciles see the spread of a skewed covariate too.
    spread = np.ptp(np.quantile(mapped[known], [0.1, 0.9])) / (2 * special.ndtri(0.9))
    is_gross = gaps > max(_GROSS * usual, _LARGE * spread)
    if not spread or not 0 < np.count_nonzero(is_gross) <= _MOST_SHARE * np.count_nonzero(known):
        return np.zeros(len(samples), dtype=bool)
    worst = np.flatnonzero(is_gross)[np.argsort(-gaps[is_gross], kind="stable")]
    named = [f"row {samples.rows[at]} ({own[at]:.6g} for {mapped[at]:.6g})" for at in worst[:_MOST_NAMED]]
    more = f", and {len(worst) - len(named):,} more" if len(worst) > len(named) else ""
    warn(
        f"Left out the samples whose {name!r} its raster flatly contradicts, counting rows of data from 0: "
        f"{', '.join(named)}{more}. If they are right, set keep_suspects (--keep-suspects)."
    )
    return is_gross
