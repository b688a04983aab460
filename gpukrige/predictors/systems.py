"""From samples, a model and a neighbourhood to the engine's systems."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpukrige.checks import MAX_NEIGHBORS, Floats, Integers
from gpukrige.engine.all_samples.solve import check_memory
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.search.rules import Search
from gpukrige.engine.system import System, drift_terms
from gpukrige.errors import KrigingError
from gpukrige.model.coregionalization import flattened
from gpukrige.model.model import Model
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.strata import Kriged
from gpukrige.resources import usable_memory
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.space.trend import trend_monomials
from gpukrige.variogram.model.model import Variogram


def mixed(covariance: Covariance, mixing: Floats) -> Covariance:
    """The covariance of the variables `mixing @ Z`."""
    nugget, sills = (mixing @ each @ mixing.T for each in (covariance.nugget, covariance.sills))
    return replace(covariance, nugget=nugget, sills=sills)


def kriged(
    samples: Samples,
    model: Model,
    device: Device,
    neighborhood_of: Callable[[Variogram], Neighborhood] | None = None,
) -> Kriged:
    """The systems of one variable, on the kriged scale. Each may have a neighbourhood to suit its variogram.

    The layers' sills enter only beside an error variance. Otherwise they change no weight, so layers go on
    sharing their work, and `LayerSills` multiplies the variance.
    """
    sills = () if samples.error_variance is None else model.sills

    def build(some: SampleArrays, stratum: Stratum | None, layers: Integers) -> Kriger:
        variogram = model.variograms.of(stratum, layers[0])
        if sills:
            variogram = variogram * sills[layers[0]]
        covariance = Covariance.of([[variogram]], some.coords.shape[1], some.frame.tolerance)
        means = model.known_means(stratum)
        search = model.neighborhood if neighborhood_of is None else neighborhood_of(variogram)
        known = None if means is None else means[:, layers % means.shape[1]]
        system = build_system(some, covariance, search, model.mean.trend, known)
        return Kriger(system, device)

    variograms = model.variograms.at(np.arange(samples.layer_count))
    by_layer = variograms.each if variograms.by == "layer" else None
    return Kriged(SampleArrays.of([samples], model.mean.drift), build, sills or by_layer)


def cokriged(samples: SampleArrays, model: Model, device: Device, mixing: Floats | None = None) -> Kriged:
    """The systems of several variables, or of the variables `mixing @ Z`."""
    ndim, tolerance = samples.coords.shape[1], samples.frame.tolerance
    whole = flattened(model.variograms.as_given, model.variables, ndim, tolerance)
    mixing = np.eye(len(model.variables)) if mixing is None else mixing
    covariance, means = mixed(whole, mixing), model.known_means(None)
    guide = whole.direct(0) if model.collocated else None  # Its systems must all pick the same stations.

    def build(some: SampleArrays, stratum: Stratum | None, layers: Integers) -> Kriger:
        known = None if means is None else np.repeat(mixing @ means, len(layers), axis=1)
        system = build_system(some, covariance, model.neighborhood, model.mean.trend, known, guide)
        return Kriger(system, device)

    return Kriged(samples, build)


def build_system(
    samples: SampleArrays,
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
    present = np.flatnonzero(np.bincount(samples.variable))
    variable = samples.variable
    if len(present) < len(covariance.nugget):
        covariance = mixed(covariance, np.eye(len(covariance.nugget))[present])
        variable = np.searchsorted(present, variable)
    counts = np.bincount(variable)
    # Without known means any constant may come off the values, and taking their mean keeps digits.
    blocks = np.split(samples.values, np.cumsum(counts)[:-1])
    centres = np.array([block.mean(axis=0) for block in blocks]) if means is None else means[present]
    if neighborhood.max_per_group and samples.groups is None:
        raise KrigingError(
            "max_per_group needs samples that have groups. Give each one's hole or line as groups."
        )
    search = patches = None
    if neighborhood.seamless:
        patches = Patches.of(
            neighborhood, samples.coords, counts, samples.ndim, covariance, samples.diagonal, guide
        )
        patches = patches and replace(patches, has_cliffs=samples.frame.relief is not None)
    else:
        search = Search.of(neighborhood, counts, samples.ndim, spherical=samples.frame.is_curved)
    if search is not None and metric is not None:
        search = replace(search, metric=metric)
    if patches is not None and metric is not None:
        reach = patches.reach and replace(patches.reach, metric=metric)
        patches = replace(patches, ndim=len(metric), metric=metric, reach=reach, may_screen=False)
    if search is None and patches is None:
        check_memory(len(variable), usable_memory())
    elif search is not None and search.open_ended:
        _check_radius(samples.coords, search)
    in_space = samples.coords[:, : len(samples.frame.origin)]
    polynomial = trend_monomials(trend, in_space, samples.ndim) if means is None else []
    terms = drift_terms(polynomial, samples.coords.shape[1], len(counts), samples.external.shape[1])
    idle = 1 + samples.coords.shape[1] + np.array(samples.idle, dtype=np.int64)
    return System(
        coords=samples.coords,
        variable=variable,
        values=np.ascontiguousarray(samples.values - (centres if len(counts) == 1 else centres[variable])),
        mean=np.array(centres[0], dtype=float),
        covariance=covariance,
        terms=np.vstack([terms[~np.isin(terms[:, 2], idle)], _secondary_drift(samples, counts)]),
        external=np.ascontiguousarray(samples.external),
        diagonal=samples.diagonal,
        search=search,
        patches=patches,
        groups=samples.groups if neighborhood.max_per_group else None,
    )


def _secondary_drift(samples: SampleArrays, counts: Integers) -> Integers:
    """`System.terms` for each external column that varies among a secondary variable's samples."""
    first = 1 + samples.coords.shape[1]
    terms = []
    for variable, external in enumerate(np.split(samples.external, np.cumsum(counts)[:-1])[1:], 1):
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
