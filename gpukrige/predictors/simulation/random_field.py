"""Unconditional Gaussian fields that are functions of place, so any window can be drawn alone.

Each structure is a sum of waves, a·cos 2π(f·x + φ), with frequencies from its spectrum and random phases. The
product of a structure in space and one in time has the sums of their frequencies. The nugget is a sum of
waves along a hash of the place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.memory import HOST, Array
from gpukrige.engine.system import Query
from gpukrige.predictors.simulation import waves
from gpukrige.predictors.simulation.harmonics import harmonics
from gpukrige.predictors.simulation.signature import Signature, hashed
from gpukrige.predictors.simulation.spectra import check_spectrum
from gpukrige.space.frame import Frame

_RUN = 32  # waves of about one frequency, which together have just their share of the variance
_RUNS, _FEWEST_RUNS = 48, 16  # which the structures share, and for each of them
_NUGGET_WAVES = 2 * _RUN
_NUGGET_TURNS = 2.0**20
_OWN = 3  # No term has so many structures.
_SPARSE = 0.25  # With a smaller share of active cells, those are taken as points.


class FieldTerm(NamedTuple):
    """A structure, the product of two, or with none the nugget."""

    structures: tuple[int, ...]
    sills: Floats
    """(variables, variables)"""


class Fields(NamedTuple):
    """Some realizations of one variable, as the tables of `Memory.wave_sums`."""

    continuous: Floats
    nugget: Floats
    frame: Frame

    def at(self, query: Query, device: Device) -> Array:
        """(fields, m) in the query's memory."""
        grid, memory = query.grid, query.memory
        is_sparse = query.active is not None and query.active.mean() < _SPARSE
        if is_sparse and memory is HOST:
            sums, active = np.zeros((len(self.nugget), len(query))), query.active_indices
            sums[:, active] = self.at(Query(query.coords[:, active]), device)
            return sums
        on_the_host = memory is HOST and not device.is_gpu
        has_a_height = self.frame.relief is not None or (self.frame.spherical and self.frame.axes > 3)
        if grid is not None and self.continuous.size and on_the_host and not has_a_height:
            sums = waves.on_grid(grid, self.continuous, device)
        else:
            sums = waves.at_places(query.coords, self.continuous, device, memory)
        if self.nugget.size:
            sums += waves.at_places(hashed(query.coords, self.frame)[None], self.nugget, device, memory)
        return sums


@dataclass(frozen=True, eq=False)
class RandomFields:
    """Those of one layer, with a field for each variable of a covariance."""

    covariance: Covariance
    frame: Frame
    seed: int
    stream: tuple[int, ...]
    """Fields of another stream, as of another stratum, are independent of these."""
    signatures: Sequence[Signature]
    """One for each variable."""

    def __post_init__(self) -> None:
        for number, structure in enumerate(self.covariance.structures):
            check_spectrum(structure, len(self._metric(number)))

    def nugget(self, variable: int) -> float:
        """All the variance that averages out in a block."""
        return sum(
            each.sills[variable, variable] for each in _terms(self.covariance) if self._is_a_nugget(each)
        )

    def own_random(self, realization: int, purpose: int) -> np.random.Generator:
        """Numbers that no other layer shares."""
        return self._random(realization, _OWN, purpose, self.signatures[0].label)

    def _random(self, realization: int, *purpose: int) -> np.random.Generator:
        key = (realization, len(self.stream), *self.stream, *purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def draw(self, realizations: Integers, sizes: Floats, *, nugget: bool = True) -> list[Fields]:
        """Those of each variable, each times its size. Without the nugget they are otherwise the same."""
        terms = [each for each in _terms(self.covariance) if each.sills.any()]
        count = _RUN * max(_RUNS // max(sum(bool(each.structures) for each in terms), 1), _FEWEST_RUNS)
        shape = (len(self.signatures), len(realizations), 0)
        continuous, nuggets = [np.empty((*shape, self.covariance.axes + 2))], [np.empty((*shape, 3))]
        for term in terms:
            if nugget or not self._is_a_nugget(term):
                table = np.stack([self._table(term, count, each) for each in realizations.tolist()], axis=1)
                table[..., -1] *= sizes[:, None]
                (continuous if term.structures else nuggets).append(table)
        tables = (np.concatenate(each, axis=2) for each in (continuous, nuggets))
        return [Fields(smooth, rough, self.frame) for smooth, rough in zip(*tables, strict=True)]

    def _is_a_nugget(self, term: FieldTerm) -> bool:
        return not term.structures or bool(self.covariance.pointlike[list(term.structures)].any())

    def _metric(self, structure: int) -> Floats:
        """With as many rows as the structure has dimensions."""
        metric = self.covariance.metrics[structure]
        metric = metric[np.abs(metric).any(axis=1)]
        return np.asarray(np.linalg.qr(metric, mode="r")) if len(metric) > metric.shape[1] else metric

    def _table(self, term: FieldTerm, count: int, realization: int) -> Floats:
        """(variables, waves, axes + 2)"""
        random = self._random(realization, len(term.structures), *term.structures)
        if term.structures:
            frequencies, shares, phases = self._waves(term, count, random)
        else:
            frequencies = random.uniform(1, _NUGGET_TURNS, (_NUGGET_WAVES, 1))
            shares, phases = np.full(_NUGGET_WAVES, 1 / _NUGGET_WAVES), np.zeros(1)
        independent = np.array([each.coefficients(len(shares), random) for each in self.signatures])
        coefficients = (_root(term.sills) @ independent).reshape(len(independent), -1, _RUN)
        powers = (np.abs(coefficients) ** 2 * shares.reshape(-1, _RUN)).sum(axis=2, keepdims=True)
        wanted = np.diag(term.sills)[:, None, None] * shares.reshape(-1, _RUN).sum(axis=1, keepdims=True)
        coefficients = (coefficients * np.sqrt(wanted / (powers + 1e-300))).reshape(len(independent), -1)
        table = np.empty((*coefficients.shape, frequencies.shape[1] + 2))
        table[..., :-2] = frequencies
        table[..., -2] = phases + np.angle(coefficients) / (2 * np.pi)
        table[..., -1] = np.sqrt(2 * shares) * np.abs(coefficients)
        return table

    def _waves(
        self, term: FieldTerm, count: int, random: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """The frequencies, their shares of the variance, and the phases that tie them to the Earth."""
        turn, shift = self.frame.anchoring(self.covariance.axes)
        first, *others = ((self.covariance.structures[each], self._metric(each)) for each in term.structures)
        frequencies, shares = harmonics(first[0], len(first[1]), count, random)
        if turn is not None and turn.shape[0] == len(first[1]):
            frequencies = frequencies @ turn.T
        frequencies = frequencies @ first[1]
        for structure, metric in others:
            more = random.permutation(harmonics(structure, len(metric), count, random, even=True)[0])
            frequencies += random.choice([-1, 1], (count, 1)) * more @ metric
        return frequencies, shares, frequencies @ shift % 1


def _terms(model: Covariance) -> Iterator[FieldTerm]:
    spatial, factors, weight, alone = model.product
    yield FieldTerm((), model.nugget)
    for number, sills in enumerate(model.sills):
        yield FieldTerm((number,), alone * sills if number < factors else sills)
    for pair in product(range(spatial), range(spatial, factors)):
        yield FieldTerm(pair, weight * model.sills[pair[0]] * model.sills[pair[1]])


def _root(sills: Floats) -> Floats:
    """A square root under which each variable keeps most of its own noise, whatever their units."""
    if len(sills) == 1:
        return np.sqrt(sills)
    sizes = np.sqrt(np.diag(sills))
    values, vectors = np.linalg.eigh(sills / (np.outer(sizes, sizes) + 1e-300))
    return sizes[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
