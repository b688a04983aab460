"""From samples, a model and a neighbourhood to the engine's system."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import MAX_NEIGHBORS, Floats, Integers
from gpukrige.engine.all_samples.solve import check_memory
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.search.rules import Search
from gpukrige.engine.system import System, drift_terms
from gpukrige.errors import KrigingError
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.resources import usable_memory
from gpukrige.space.trend import trend_monomials


def mixed(covariance: Covariance, mixing: Floats) -> Covariance:
    """The covariance of the variables `mixing @ Z`."""
    return replace(
        covariance, nugget=mixing @ covariance.nugget @ mixing.T, sills=mixing @ covariance.sills @ mixing.T
    )


def build_system(
    pool: Pool,
    covariance: Covariance,
    neighborhood: Neighborhood,
    trend: int,
    means: Floats | None,
    guide: Covariance | None = None,
    metric: Floats | None = None,
) -> System:
    """Known `means` (variables, columns) make it simple kriging.

    `guide` is as for `Patches.of`. With a time axis, `metric` is that of the search or the patches.
    """
    present = np.flatnonzero(np.bincount(pool.variable))
    variable = pool.variable
    if len(present) < len(covariance.nugget):
        covariance = mixed(covariance, np.eye(len(covariance.nugget))[present])
        variable = np.searchsorted(present, variable)
    counts = np.bincount(variable)
    # Without known means any constant may come off the values, and taking their mean keeps digits.
    blocks = np.split(pool.values, np.cumsum(counts)[:-1])
    centres = np.array([block.mean(axis=0) for block in blocks]) if means is None else means[present]
    search = patches = None
    if neighborhood.seamless:
        patches = Patches.of(neighborhood, pool.coords, counts, pool.ndim, covariance, pool.diagonal, guide)
    else:
        search = Search.of(neighborhood, counts, pool.ndim, spherical=pool.frame.spherical)
    if search is not None and metric is not None:
        search = replace(search, metric=metric)
    if patches is not None and metric is not None:
        reach = patches.reach and replace(patches.reach, metric=metric)
        patches = replace(patches, ndim=len(metric), metric=metric, reach=reach, may_screen=False)
    if search is None and patches is None:
        check_memory(len(variable), usable_memory())
    elif search is not None and search.open_ended:
        _check_radius(pool.coords, search)
    in_space = pool.coords[:, : len(pool.frame.origin)]
    polynomial = trend_monomials(trend, in_space, pool.ndim) if means is None else []
    terms = drift_terms(polynomial, pool.coords.shape[1], len(counts), pool.external.shape[1])
    idle = 1 + pool.coords.shape[1] + np.array(pool.idle, dtype=np.int64)
    return System(
        coords=pool.coords,
        variable=variable,
        values=np.ascontiguousarray(pool.values - (centres if len(counts) == 1 else centres[variable])),
        mean=np.array(centres[0], dtype=float),
        covariance=covariance,
        terms=np.vstack([terms[~np.isin(terms[:, 2], idle)], _secondary_drift(pool, counts)]),
        external=np.ascontiguousarray(pool.external),
        diagonal=pool.diagonal,
        search=search,
        patches=patches,
    )


def _secondary_drift(pool: Pool, counts: Integers) -> Integers:
    """`System.terms` for each external column that varies among a secondary variable's samples."""
    first = 1 + pool.coords.shape[1]
    terms = []
    for variable, external in enumerate(np.split(pool.external, np.cumsum(counts)[:-1])[1:], 1):
        terms += [(variable, 0, first + column) for column in np.flatnonzero(np.ptp(external, axis=0))]
    return np.array(terms, dtype=np.int64).reshape(-1, 3)


def _check_radius(coords: Floats, search: Search) -> None:
    if len(coords) <= MAX_NEIGHBORS:
        return
    places = search.place(coords.T)
    probes = places.T[:: len(coords) // 8, :, None]
    crowd = max(np.count_nonzero(((places - probe) ** 2).sum(axis=0) <= search.radius**2) for probe in probes)
    if crowd > MAX_NEIGHBORS:
        raise KrigingError(
            f"A radius of {search.radius:g} holds {crowd:,} samples in places, and the limit is "
            f"{MAX_NEIGHBORS:,}. Shorten it, or give max_samples too."
        )
