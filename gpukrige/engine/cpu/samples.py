"""A system's samples, which the kernels read where they are, so that no copy of them is kept."""

import numpy as np

from gpukrige.engine.cpu.covariances import VARIABLE
from gpukrige.engine.cpu.simd.lanes import prefetch
from gpukrige.engine.cpu.simd.memory import MOST_AXES, Doubles, Longs, Record, Vectors, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import System
from gpukrige.jit import step

DIAGONAL = VARIABLE + 1
"""The attribute of a sample that is added to its diagonal entry."""

EXTERNAL = VARIABLE + 2
"""The first of the attributes that hold a point's external drift."""

TERM_SIZE = 3
"""A drift term is its variable, and then the two attributes whose product it is."""

ONE = -1
"""Stands in a drift term for the number 1 instead of an attribute."""


class SampleColumns(Record):
    """The steps below write only the attributes that the samples have, so their room must start as zeros."""

    ndim: int
    coords: Doubles  # (n, ndim)
    mixed: int  # whether there are several variables
    variable: Longs
    noisy: int  # whether any sample has an error variance
    diagonal: Doubles
    externals: int
    external: Doubles  # (n, externals)
    columns: int
    values: Doubles  # (n, columns)

    @classmethod
    def of(cls, system: System) -> "SampleColumns":
        def build() -> SampleColumns:
            return cls(
                ndim=system.coords.shape[1],
                coords=np.ascontiguousarray(system.coords, dtype=float),
                mixed=len(system.counts) > 1,
                variable=np.ascontiguousarray(system.variable, dtype=np.int64),
                noisy=system.largest_diagonal > 0,
                diagonal=np.ascontiguousarray(system.diagonal, dtype=float),
                externals=system.external.shape[1],
                external=np.ascontiguousarray(system.external, dtype=float),
                columns=system.values.shape[1],
                values=np.ascontiguousarray(system.values),
            )

        return system.derived.get("samples of the kernels", build)


def drift_attributes(system: System) -> np.ndarray:
    """Restate `System.terms`, whose factors count through (1, coords, external), by attribute."""
    axes = range(system.coords.shape[1])
    external = range(EXTERNAL, EXTERNAL + system.external.shape[1])
    attribute_of = np.array([ONE, *axes, *external])
    terms = system.terms.copy()
    terms[:, 1:] = attribute_of[system.terms[:, 1:]]
    return terms


@step
def expect(samples: SampleColumns, sample: int) -> None:
    """Start to fetch a sample into the cache."""
    prefetch(samples.coords + sample * samples.ndim)
    prefetch(samples.values + sample * samples.columns)


@step
def copy_sample(samples: SampleColumns, sample: int, out: Doubles) -> None:
    """Copy one sample's attributes."""
    for axis in range(MOST_AXES):
        if axis < samples.ndim:
            out[axis] = samples.coords[sample * samples.ndim + axis]
    if samples.mixed:
        out[VARIABLE] = samples.variable[sample]
    if samples.noisy:
        out[DIAGONAL] = samples.diagonal[sample]
    for column in range(samples.externals):
        out[EXTERNAL + column] = samples.external[sample * samples.externals + column]


@step
def _gather_columns(table: Doubles, width: int, rows: Doubles, out: Vectors) -> None:
    for column in range(width):
        for lane in range(LANES):
            as_doubles(out + column)[lane] = table[np.int64(rows[lane]) * width + column]


@step
def copy_to_lanes(samples: SampleColumns, indices: Doubles, out: Vectors) -> None:
    """Copy the attributes of one sample into each lane."""
    _gather_columns(samples.coords, samples.ndim, indices, out)
    if samples.mixed:
        for lane in range(LANES):
            as_doubles(out + VARIABLE)[lane] = samples.variable[np.int64(indices[lane])]
    if samples.noisy:
        _gather_columns(samples.diagonal, 1, indices, out + DIAGONAL)
    _gather_columns(samples.external, samples.externals, indices, out + EXTERNAL)
