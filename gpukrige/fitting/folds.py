"""Which samples or records are held out together."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpukrige.checks import Integers, one_of, positive, whole
from gpukrige.errors import KrigingError, notice, suggestion
from gpukrige.predictors.local.hold_out import spacing_of
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.space_time.records import Records

Unit = Literal["stations", "records", "times"]

_PROBES = 2000
_CLUSTERED = 1.7  # times the distance between samples; for scattered ones it is 1
_LINKS = 16
_FEWEST_GROUPS = 5  # to be the folds by which a regressor is judged


def assign_folds(samples: Samples, folds: Any, block_size: float | None, seed: int) -> Integers:
    """The fold of each sample, from 0. Groups stay whole, unless there are blocks or given folds."""
    units = samples.group_codes
    if isinstance(folds, str):
        folds = _column(samples, folds)
    if block_size is not None:
        coords = samples.points[:, : samples.ndim]
        squares = np.floor((coords - coords.min(axis=0)) / positive(block_size, "block_size"))
        units = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    if np.ndim(folds) > 0:
        labels = np.asarray(folds)
        if block_size is not None:
            raise KrigingError("The folds are given, so block_size has no use. Leave one out.")
        if labels.ndim == 1 and len(labels) != len(samples) and len(labels) > samples.rows.max():
            labels = labels[samples.rows]
        if labels.shape != units.shape or pd.isna(labels).any():
            raise KrigingError(
                f"folds must be a number, or a label for each of the {len(samples):,} samples."
            )
        return dealt(pd.factorize(labels)[0], None, seed)
    return dealt(units, folds, seed)


def _column(samples: Samples, name: str) -> NDArray[Any]:
    own = {"groups": None if samples.groups is None else samples.group_codes, "strata": samples.strata}
    columns = {key: each for key, each in (own | dict(samples.covariates)).items() if each is not None}
    if name not in columns:
        raise KrigingError(
            f"The samples have no column {name!r} for the folds. Read it as their groups, or as a covariate. "
            f"{suggestion(name, list(columns)) if columns else ''}".strip()
        )
    return columns[name]


def with_lines_as_groups(samples: Samples) -> Samples:
    """If they lie on lines, each hole is a group, and so is each piece of a line on a surface.

    A piece is as long as the lines are apart, so its samples are as far from the others as a map's cells are.
    """
    points = samples.frame.level.place(samples.coords)
    piece = spacing_of(points).piece
    if not piece:
        return samples
    units = np.unique(np.floor((points - points.min(axis=0)) / piece), axis=0, return_inverse=True)[1].ravel()
    if samples.ndim == 3:
        holes = _linked(KDTree(points), piece / 4)
        joined = np.bincount(holes)[holes] > len(points) / 4
        units = np.where(joined, holes.max() + 1 + units, holes)
    notice("The samples lie on lines, so whole holes or pieces of lines are held out.")
    return samples.changed(groups=units) if np.ptp(units) else samples


def _linked(tree: KDTree, reach: float) -> Integers:
    """The clusters of points that are joined by steps within a reach."""
    nearest = tree.query(tree.data, range(2, _LINKS + 2), distance_upper_bound=reach)[1]
    rows, columns = np.nonzero(nearest < tree.n)
    links = coo_array((np.ones(len(rows)), (rows, nearest[rows, columns])), shape=(tree.n, tree.n))
    return connected_components(links, directed=False)[1]


def dealt(units: Integers, folds: Any, seed: int) -> Integers:
    """The units, which count from 0, dealt at random into so many folds. Without a number each is a fold."""
    if folds is not None:
        count = units.max() + 1
        if whole(folds, "folds", 2) > count:
            raise KrigingError(f"There are {folds} folds for {count} samples, groups or blocks. Use fewer.")
        units = (np.random.default_rng(whole(seed, "seed", 0)).permutation(count) % folds)[units]
    if units.max() == 0:
        raise KrigingError(
            "All samples fall in one fold, which leaves none to predict from. Use smaller folds."
        )
    return units


def few_folds(samples: Samples, folds: Any, block_size: float | None, seed: int) -> Integers:
    """As `assign_folds`, but single samples or blocks are by default dealt into a few folds."""
    units = assign_folds(samples, folds, block_size, seed)
    most = 10 if len(samples) < 2000 else 5
    if folds is not None or units.max() < most:
        return units
    return assign_folds(samples, most, block_size, seed)


def folds_of_clusters(samples: Samples, seed: int) -> Integers:
    """Up to ten. Where samples are much closer to each other than the map is to them, clusters stay whole."""
    points, random = samples.points, np.random.default_rng(0)
    tree, units = KDTree(points), np.arange(len(points))
    ends = points[random.integers(len(points), size=(2, _PROBES))]
    between = ends[0] + random.uniform(0.25, 0.75, (_PROBES, 1)) * (ends[1] - ends[0])
    to_the_map = np.median(tree.query(between)[0])
    if samples.groups is not None and samples.group_codes.max() >= _FEWEST_GROUPS - 1:
        units = samples.group_codes
    elif to_the_map > _CLUSTERED * np.median(tree.query(ends[0], [2])[0]):
        units = _linked(tree, to_the_map / 2)
        if np.bincount(units).max() > len(points) / 4:  # Lines join up, so they are cut into pieces.
            units = np.unique(np.floor(points / (4 * to_the_map)), axis=0, return_inverse=True)[1].ravel()
    return dealt(units, max(min(10, units.max() + 1), 2), seed)


def folds_of_records(
    source: Samples,
    records: Records,
    by: Unit | None,
    span: float | None,
    folds: int | ArrayLike | None,
    block_size: float | None,
    seed: int,
) -> Integers:
    """The fold of each record. `source` is what the records were made from."""
    positions = records.samples.rows
    labels = np.asarray(folds)
    if labels.ndim:
        if by is not None or span is not None:
            raise KrigingError("The folds are given, so by and span have no use. Leave them out.")
        if source.values is not None and labels.ndim == 2 and labels.shape == source.values.shape:
            return assign_folds(records.samples, labels.T.ravel()[positions], block_size, seed)
        return assign_folds(source, folds, block_size, seed)[positions % len(source)]

    by = one_of(by or ("stations" if span is None else "times"), get_args(Unit), "by")
    if (span is not None and by != "times") or (block_size is not None and by != "stations"):
        raise KrigingError("span groups times, and block_size groups stations. Leave out the other one.")
    if block_size is not None:
        return assign_folds(records.samples, folds, block_size, seed)
    units = records.stations if by == "stations" else np.arange(len(records))
    if by == "times":
        spans = records.times if span is None else np.floor(records.times / positive(span, "span") + 1e-9)
        units = np.unique(spans, return_inverse=True)[1]
    return dealt(units, folds, seed)
