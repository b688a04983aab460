"""Held-out errors, by which transforms, sills and local models are judged.

Samples are held out one by one where they are scattered. On survey lines and in drill holes that would
flatter any model, since a map's cells have no sample so near. There they are held out in pieces as long
as the lines are apart.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special
from scipy.spatial import KDTree

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.threads import Item, Result, on_all_cores
from gpukrige.model.local import Spacing
from gpukrige.model.model import Model
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import main_axes
from gpukrige.predictors.systems import kriged
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import still_working
from gpukrige.variogram.model.model import Variogram

EXPLAINED = "explained by the covariates"
"""The column that has been taken off the values. Held-out errors have it added again."""
MOST_HELD = 40_000
_MOST_VALUES = 100_000
_MOST_LAYERS = 32
_ALL_SAMPLES = 350  # up to this many, each sample is kriged from all the others
_NEAREST = 40
_LONGEST_PIECE = 96  # samples
_STEPS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, _LONGEST_PIECE)
_IN_LINE = 0.2  # the width over the length of a few neighbours that lie in a line
_LINES = 0.4  # the share of samples that must lie in a line; by chance about a tenth do


def spacing_of(points: Floats) -> Spacing:
    some = points[:: len(points) // 500 + 1]
    count = min(_LONGEST_PIECE + 1, len(points))
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    distances, nearest = tree.query(some, range(1, count + 1))
    piece = _between_lines(points[nearest], distances) if points.shape[1] > 1 else 0.0
    return Spacing(piece, max(float(np.median(distances[:, min(2, count - 1)])), piece / 3))


def _between_lines(neighbors: Floats, distances: Floats) -> float:
    """The median distance at which the neighbours of a sample on a line no longer lie in that line."""
    steps = [step for step in _STEPS if step < distances.shape[1]]
    if len(steps) < len(_STEPS) // 2:
        return 0.0
    in_line = []
    for step in steps:
        offsets = neighbors[:, : step + 1] - neighbors[:, : step + 1].mean(axis=1, keepdims=True)
        squares = np.linalg.eigvalsh(offsets.swapaxes(1, 2) @ offsets)
        in_line.append(squares[:, -2] < _IN_LINE**2 * squares[:, -1])
    passed = np.logical_and.accumulate(in_line).sum(axis=0)
    on_lines = np.flatnonzero(passed)
    if len(on_lines) < _LINES * len(passed):
        return 0.0
    ends = np.take(steps, passed[on_lines], mode="clip")
    return float(np.median(distances[on_lines, ends]))


class Errors(NamedTuple):
    """(layers, held) each, NaN in the gaps."""

    observed: Floats
    predicted: Floats
    deviation: Floats
    """The standard deviation that the model gives to their difference."""
    floor: Floats
    """(layers, 1) As for `Transform`."""
    ceiling: Floats

    @property
    def standardised(self) -> Floats:
        return (self.observed - self.predicted) / self.deviation

    def of(self, predicted: Floats) -> Floats:
        """The standardised errors of predictions. A `censored` one is at most that, and its sign is free."""
        errors = (np.clip(self.observed, self.floor, self.ceiling) - predicted) / self.deviation
        return np.where(self.observed >= self.ceiling, -errors, errors)

    @property
    def censored(self) -> Booleans:
        return (self.observed <= self.floor) | (self.observed >= self.ceiling)

    def mean_squares(self) -> Floats:
        """The likeliest variance of each layer's standardised errors; NaN where it has none."""
        errors = self.of(self.predicted)
        known = ~np.isnan(errors)
        errors, censored = np.nan_to_num(errors), known & self.censored
        counts = np.count_nonzero(known, axis=1)
        squares = (errors**2).sum(axis=1) / np.where(counts > 0, counts, np.nan)
        exact = np.count_nonzero(known & ~censored, axis=1)
        for layer in np.flatnonzero(censored.any(axis=1) & (exact > 0) & (squares > 0)):
            own = errors[layer] / np.sqrt(squares[layer])
            squares[layer] *= _censored_variance(own[known[layer] & ~censored[layer]], own[censored[layer]])
        return squares


def _censored_variance(exact: Floats, bounds: Floats) -> float:
    """Of a Gaussian about 0, from some values and upper bounds on others, which are all of the order of 1."""

    def loss(log: float) -> float:
        inverse = np.exp(-log / 2)
        return (len(exact) * log + inverse**2 * exact @ exact) / 2 - special.log_ndtr(inverse * bounds).sum()

    return float(np.exp(scipy.optimize.minimize_scalar(loss, bounds=(-4, 4), method="bounded").x))


@dataclass(frozen=True, eq=False)
class HoldOut:
    """The samples and layers that are kriged, and those of them that are held out."""

    rows: Integers
    layers: Integers
    folds: Integers
    """Of the rows; -1 for those that are not held out."""

    @classmethod
    def of(
        cls, samples: Samples, piece: float, most: int = MOST_HELD, every_layer: bool = False
    ) -> "HoldOut":
        points = samples.points
        rows = folds = np.arange(len(points))
        if piece:
            cubes = np.floor((points - points.min(axis=0)) / piece)
            folds = np.unique(cubes, axis=0, return_inverse=True)[1].ravel()
            folds = folds if folds.max() >= _NEAREST // 4 else rows
        if len(points) > most:
            rows, folds = _some_folds(points, folds, most // 2)
        columns = samples.columns
        layers = np.arange(len(columns))
        if not every_layer:
            layers = np.flatnonzero(np.fmax.reduce(columns, axis=1) > np.fmin.reduce(columns, axis=1))
            count = min(len(layers), _MOST_LAYERS, _MOST_VALUES // len(rows) + 1)
            layers = layers[(2 * np.arange(count) + 1) * len(layers) // (2 * max(count, 1))]
        return cls(rows, layers, folds)

    @property
    def held(self) -> Integers:
        """Their rows among all samples."""
        return self.rows[self.folds >= 0]

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Hold out under several models. Small problems stay in Python, where threads get in the way."""
        return list(map(work, items)) if len(self.rows) <= _ALL_SAMPLES else on_all_cores(work, items)

    def errors(self, samples: Samples, model: Model, device: Device) -> Errors:
        """For samples on the kriged scale. The deviations are those without the layers' sills."""
        still_working()
        part = samples.part(self.rows)
        part = part if part.times is None else part.of_layers(self.layers)
        stationary = replace(model.at(self.layers), sills=())
        systems = kriged(part, stationary, device.on_host(), partial(held_out_neighborhood, len(part)))
        held = systems.hold_out(self.folds)
        assert held.variance is not None
        noise = part.error_variance
        variance = held.variance if noise is None else held.variance + noise.T
        mean = explained(part)
        arrays = (
            part.columns + mean,
            held.prediction + mean,
            np.sqrt(np.where(variance > 0, variance, np.nan)),
        )
        floor, ceiling = np.empty((2, part.layer_count, 1))
        for rows, each in (stationary.transform or Transform()).by_layer():
            floor[rows], ceiling[rows] = each.floor, each.ceiling
        observed, predicted, deviation = (array[:, self.folds >= 0] for array in arrays)
        return Errors(observed, predicted, deviation, floor, ceiling)


def explained(samples: Samples) -> Floats:
    """(layers, n)"""
    return np.broadcast_to(np.transpose(samples.covariates.get(EXPLAINED, 0.0)), samples.columns.shape)


def _some_folds(points: Floats, folds: Integers, count: int) -> tuple[Integers, Integers]:
    """Random folds that hold about `count` samples, and the samples around them."""
    order = np.random.default_rng(0).permutation(folds.max() + 1)
    taken = order[: np.searchsorted(np.cumsum(np.bincount(folds)[order]), count) + 1]
    chosen = np.isin(folds, taken)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    around = tree.query(points[chosen], _NEAREST // 2 + min(count // len(taken), _LONGEST_PIECE))[1]
    rows = np.union1d(np.flatnonzero(chosen), around)
    return rows, np.where(chosen[rows], folds[rows], -1)


def held_out_neighborhood(count: int, model: Variogram) -> Neighborhood:
    """The nearest samples serve in place of patches, which cost more to set up than to use once."""
    if count <= _ALL_SAMPLES:
        return Neighborhood()
    return Neighborhood(max_samples=_NEAREST, **main_axes(model))
