"""Covariances between a vector of points and a list of others."""

import numpy as np

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.shapes import add_shape, shape_number
from gpukrige.engine.cpu.simd.lanes import Lanes, filled, load, store, where
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Record, Vectors, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.lookup import lookup_table
from gpukrige.jit import kernel, step
from gpukrige.variogram.model.model import Structure

X, Y, Z, VARIABLE = range(4)
"""The first fields of a point."""


def _table(structure: Structure) -> np.ndarray:
    return lookup_table(type(structure), structure._parameter).ravel() if structure.tabulated else np.zeros(0)  # type: ignore[arg-type]


class Model(Record):
    """A Covariance, with room for one thread to evaluate it."""

    ndim: int
    variables: int
    structures: int
    coincidence: float  # squared
    nugget: Doubles
    sills: Doubles
    shapes: Longs
    parameters: Doubles
    tables: Doubles
    table_starts: Longs
    isotropic: Longs
    metrics: Doubles  # (structures, 3, 3)
    stretches: Doubles  # squared
    headrooms: Doubles
    levels: Vectors
    distances: Vectors
    reduced: Vectors
    unit: Vectors

    @classmethod
    def of(cls, covariance: Covariance, points: int) -> "Model":
        structures = covariance.structures
        tables = [_table(structure) for structure in structures]
        metrics = np.zeros((len(structures), 3, 3))
        metrics[:, :, : covariance.metrics.shape[2]] = covariance.metrics
        levels = vectors(len(structures))
        levels[:] = 1.0
        return cls(
            ndim=covariance.metrics.shape[2],
            variables=len(covariance.nugget),
            structures=len(structures),
            coincidence=covariance.tolerance**2,
            nugget=np.ascontiguousarray(covariance.nugget),
            sills=np.ascontiguousarray(covariance.sills),
            shapes=np.array([shape_number(structure) for structure in structures], dtype=np.int64),
            parameters=np.array([structure._parameter for structure in structures], dtype=float),
            tables=np.concatenate([[], *tables]),
            table_starts=np.cumsum([0, *map(len, tables)]),
            isotropic=np.array([not structure._anisotropic for structure in structures], dtype=np.int64),
            metrics=metrics,
            stretches=covariance.stretches**2,
            headrooms=covariance.headrooms,
            levels=levels,
            **{name: vectors(points) for name in ("distances", "reduced", "unit")},
        )


@step
def _add_structure(
    model: Model, s: int, squared: Vectors, factor: float, sill: float, level: Lanes, out: Vectors, count: int
) -> None:
    table = model.tables + model.table_starts[s]
    add_shape(model.shapes[s], model.parameters[s], table, squared, factor, sill, level, out, count)


@step
def set_levels(model: Model, squared_radius: Lanes) -> None:
    """Set the levels of unbounded structures for samples within this distance of their anchor."""
    model.reduced[0] = 4.0 * where(squared_radius > 0.0, squared_radius, 1.0)
    for s in range(model.structures):
        if model.headrooms[s] > 0:
            model.levels[s] = filled(0.0)
            _add_structure(
                model,
                s,
                model.reduced,
                model.stretches[s],
                -model.headrooms[s],
                filled(0.0),
                model.levels + s,
                1,
            )


@step
def _field(points: Doubles, wide: bool, at: int) -> Lanes:
    return load(points + at * LANES) if wide else filled(points[at])


@step
def _add_mixed(
    model: Model,
    sills: Doubles,
    variable: Lanes,
    others: Doubles,
    fields: int,
    wide: bool,
    count: int,
    out: Vectors,
) -> None:
    """out[j] += sills[variable, that of others[j]]·unit[j], and clear `unit`."""
    for second in range(model.variables):
        sill = filled(0.0)
        for first in range(model.variables):
            sill = where(variable == first, sills[first * model.variables + second], sill)
        for j in range(count):
            out[j] += where(_field(others, wide, j * fields + VARIABLE) == second, sill, 0.0) * model.unit[j]
    for j in range(count):
        model.unit[j] = filled(0.0)


@step
def covariances(
    model: Model,
    point: Vectors,
    others: Doubles,
    fields: int,
    wide: bool,
    count: int,
    nugget: bool,
    out: Vectors,
) -> None:
    """out[j] = C(point, others[j]). Each of the others has `fields` numbers: vectors if `wide`, else
    scalars that all lanes share."""
    x, y, z, solid, several = point[X], point[Y], point[Z], model.ndim == 3, model.variables > 1
    coincidence, jump = model.coincidence if nugget else -1.0, 1.0 if several else model.nugget[0]
    distances, reduced, total = model.distances, model.reduced, model.unit if several else out
    for j in range(count):
        dx, dy = x - _field(others, wide, j * fields + X), y - _field(others, wide, j * fields + Y)
        squared = dx * dx + dy * dy
        if solid:
            dz = z - _field(others, wide, j * fields + Z)
            squared += dz * dz
        distances[j], total[j] = squared, where(squared <= coincidence, jump, 0.0)
    if several:
        for j in range(count):
            out[j] = filled(0.0)
        _add_mixed(model, model.nugget, point[VARIABLE], others, fields, wide, count, out)

    for s in range(model.structures):
        lags, factor = distances, model.stretches[s]
        if not model.isotropic[s]:
            lags, factor, m = reduced, 1.0, model.metrics + 9 * s
            for j in range(count):
                dx, dy = x - _field(others, wide, j * fields + X), y - _field(others, wide, j * fields + Y)
                dz = z - _field(others, wide, j * fields + Z)
                u, v = m[0] * dx + m[1] * dy + m[2] * dz, m[3] * dx + m[4] * dy + m[5] * dz
                w = m[6] * dx + m[7] * dy + m[8] * dz
                reduced[j] = u * u + v * v + w * w
        sills = model.sills + s * model.variables * model.variables
        _add_structure(model, s, lags, factor, 1.0 if several else sills[0], model.levels[s], total, count)
        if several:
            _add_mixed(model, sills, point[VARIABLE], others, fields, wide, count, out)


BLOCK = 16  # rows of a matrix at a time: few enough streams of stores for the hardware to follow


class Matrix(Record):
    model: Model
    rows: Doubles  # (height, 4)
    height: int
    columns: Doubles  # (4, width)
    width: int  # a multiple of LANES
    pitch: int  # from one row of `out` to the next; no power of two, or all would share a cache set
    nugget: int
    point: Vectors
    block: Vectors
    out: Doubles


_open_matrix = Matrix.opener()


@kernel
def fill_matrix(address: int) -> None:
    job = _open_matrix(address)
    for top in range(0, job.height, BLOCK):
        count = min(BLOCK, job.height - top)
        for left in range(0, job.width, LANES):
            for field in range(4):
                job.point[field] = load(job.columns + (field * job.width + left))
            covariances(job.model, job.point, job.rows + 4 * top, 4, False, count, job.nugget > 0, job.block)
            for j in range(count):
                store(job.out + ((top + j) * job.pitch + left), job.block[j])
