"""The neighbour search as array code on the host, for the solvers that have no kernel for it."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.search.rules import RANK_STEPS, Search
from gpukrige.engine.system import Query, System


def find_neighbors(system: System, query: Query) -> Integers:
    """(m, k) sample indices for each target: ascending, then padded with -1."""
    count = len(system.coords)
    if system.search is None:
        return np.tile(np.arange(count), (len(query), 1))
    search = system.search
    if search.shortlist:
        wider = replace(search, most=search.shortlist, per_sector=search.shortlist)
        found = _most_covariant(system, search, query, _of_variable(system, wider, query, 0))
    else:
        found = np.hstack([_of_variable(system, search, query, v) for v in range(len(system.counts))])
    found.sort(axis=1)
    found = found[:, : max((found < count).sum(axis=1).max(), 1)]
    return np.where(found < count, found, -1)


def _most_covariant(system: System, search: Search, query: Query, shortlist: Integers) -> Integers:
    """Of each row of the shortlist, in which the number of samples is padding, the `most` that rank first."""
    model, nobody = system.covariance, len(system.coords)
    coords = system.coords[np.minimum(shortlist, nobody - 1)]
    lags = coords - query.coords.T[:, None]
    only, levels = np.array(0), np.ones(len(model.sills))
    variance = model.at(0 * lags[:1, :1], only, only, levels, nugget=True)
    covariances = model.at(lags, only, only, levels, nugget=True)
    places = search.place(coords.reshape(-1, coords.shape[2]).T).reshape(-1, *shortlist.shape)
    squared = sum(lag * lag for lag in places - search.place(query.coords)[:, :, None])
    drops = np.rint(np.maximum((variance - covariances) * (RANK_STEPS / model.size), 0.0))
    ranks = np.where(shortlist < nobody, drops + squared / (squared + search.tie_length), np.inf)
    return np.take_along_axis(shortlist, np.lexsort((shortlist, ranks))[:, : search.most], axis=1)


def _of_variable(system: System, search: Search, query: Query, variable: int) -> Integers:
    """Apply the rules to ever more of the nearest samples, until further ones cannot matter."""
    from scipy.spatial import KDTree

    first, count = system.counts[:variable].sum(), system.counts[variable]
    tree = system.derived.get(
        ("kdtree", variable), lambda: KDTree(search.place(system.coords[first : first + count].T).T)
    )
    places = search.place(query.coords)
    found = np.full((len(query), min(search.most, count)), len(system.coords))
    pending, width = np.arange(len(query)), search.most + 4
    while pending.size:
        width = min(width, count)
        settled = np.zeros(len(query), dtype=bool)
        for rows in np.array_split(pending, 1 + len(pending) * width // 2**21):
            nearest = tree.query(places[:, rows].T, width)[1].reshape(len(rows), width)
            lags = np.moveaxis(tree.data[nearest], 2, 0) - places[:, rows, None]
            allowed = np.ones(nearest.shape, dtype=bool)
            if query.folds is not None and system.folds is not None:
                allowed = system.folds[first + nearest] != query.folds[rows, None]
            groups = None if system.groups is None else system.groups[first + nearest]
            chosen, settled[rows] = _apply_rules(search, nearest, lags, allowed, groups)
            found[rows] = np.where(chosen < 0, len(system.coords), first + chosen)
        pending = pending[~settled[pending] & (width < count)]
        width *= 4
    return found


def _apply_rules(
    search: Search, indices: Integers, lags: Floats, allowed: np.ndarray, groups: Integers | None
) -> tuple[Integers, np.ndarray]:
    """The chosen indices, padded with -1, and whether the choice would stand among more samples."""
    squared = np.asarray(sum(lag * lag for lag in lags))
    order = np.lexsort((indices, squared))
    indices, squared, sector, allowed = (
        np.take_along_axis(array, order, axis=1)
        for array in (indices, squared, search.sector_of(lags), allowed)
    )
    allowed &= squared <= search.radius**2
    if groups is not None and search.per_group:
        allowed &= (
            _ranks_within(np.where(allowed, np.take_along_axis(groups, order, axis=1), -1)) < search.per_group
        )
    for number in range(search.sectors):
        inside = allowed & (sector == number)
        allowed &= ~inside | (inside.cumsum(axis=1) <= search.per_sector)
    horizon = squared[:, -1:] * (1 - 1e-12)
    is_full = (allowed & (squared < horizon)).sum(axis=1) >= search.most
    settled = is_full | (horizon[:, 0] > search.radius**2)
    picks = np.argsort(~allowed, axis=1, kind="stable")[:, : search.most]
    return np.take_along_axis(np.where(allowed, indices, -1), picks, axis=1), settled


def _ranks_within(groups: Integers) -> Integers:
    """How many earlier entries of its row are in the same group as each."""
    order = np.argsort(groups, axis=1, kind="stable")
    positions, ranks = np.arange(groups.shape[1]), np.empty_like(order)
    begins = np.diff(np.take_along_axis(groups, order, axis=1), axis=1, prepend=-2) != 0
    np.put_along_axis(ranks, order, positions - np.maximum.accumulate(positions * begins, axis=1), axis=1)
    return ranks
