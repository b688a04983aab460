"""Covariances between a vector of points and a list of others.

One loop finds the lags while the divider takes their roots, and another evaluates the shape.
"""

from weakref import WeakKeyDictionary

import numpy as np

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.shapes import add_shape, shape_number, shape_table
from gpukrige.engine.cpu.simd.lanes import Lanes, filled, load, root, where
from gpukrige.engine.cpu.simd.memory import MOST_AXES, Doubles, Longs, Record, Vectors, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

X, Y, Z, W, VARIABLE = range(5)
"""The attributes that every point starts with. W is the fourth axis."""

POINT_ATTRIBUTES = 5
_TRIANGLE_SIZE = 6

_model_fields: WeakKeyDictionary[Covariance, dict[str, object]] = WeakKeyDictionary()


class KernelModel(Record):
    """A Covariance, with room for one thread to evaluate it."""

    ndim: int
    variables: int
    structures: int
    coincidence: float  # the squared distance within which the nugget counts
    nugget: Doubles  # (variables, variables)
    sills: Doubles  # (structures, variables, variables)
    shapes: Longs
    parameters: Doubles
    tables: Doubles
    table_starts: Longs
    isotropic: Longs
    any_isotropic: int
    metrics: Doubles  # (structures, 3, 3)
    triangles: Doubles  # (structures, 6) the same, turned so that they are upper triangles
    whole_metrics: Doubles  # (structures, MOST_AXES, MOST_AXES), which serve for four axes
    stretches: Doubles
    headrooms: Doubles
    spatial: int  # this and the next three are the fields of `Product`
    factors: int
    weight: float
    alone: float
    excess: float
    levels: Vectors  # (structures,)
    distances: Vectors  # (points,)
    reduced: Vectors  # (points,) distances in the metric of one structure
    unit: Vectors  # (points,) one structure's covariances before they are scaled by its sills
    in_space: Vectors  # (points,) the two factors of a product
    in_time: Vectors

    @classmethod
    def of(cls, covariance: Covariance, points: int) -> "KernelModel":
        """Prepare to evaluate a covariance with up to this many other points at a time."""
        if (fields := _model_fields.get(covariance)) is None:
            fields = _model_fields[covariance] = _fields_of(covariance)
        levels = vectors(len(covariance.structures))
        levels[:] = 1.0
        room = {name: vectors(points) for name in ("distances", "reduced", "unit", "in_space", "in_time")}
        return cls(**fields, levels=levels, **room)


def _fields_of(covariance: Covariance) -> dict[str, object]:
    """Those of a `KernelModel` that all threads share."""
    structures = covariance.structures
    tables = [shape_table(type(structure), structure.parameter) for structure in structures]
    metrics = covariance.square_metrics(MOST_AXES)
    triangles = np.asarray(np.linalg.qr(metrics[:, :3, :3], mode="r"))
    return {
        "ndim": covariance.metrics.shape[2],
        "variables": len(covariance.nugget),
        "structures": len(structures),
        "coincidence": covariance.tolerance**2,
        "nugget": np.ascontiguousarray(covariance.nugget),
        "sills": np.ascontiguousarray(covariance.sills),
        "shapes": np.array([shape_number(type(each), each.parameter) for each in structures], dtype=np.int64),
        "parameters": np.array([structure.parameter for structure in structures], dtype=float),
        "tables": np.concatenate([[], *tables]),
        "table_starts": np.cumsum([0, *map(len, tables)]),
        "isotropic": covariance.round.astype(np.int64),
        "any_isotropic": covariance.round.any(),
        "metrics": np.ascontiguousarray(metrics[:, :3, :3]),
        "triangles": np.ascontiguousarray(triangles[:, *np.triu_indices(3)]),
        "whole_metrics": metrics,
        "stretches": covariance.stretches,
        "headrooms": covariance.headrooms,
        **covariance.product._asdict(),
        "excess": covariance.excess,
    }


@step
def _add_structure(
    model: KernelModel,
    s: int,
    distances: Vectors,
    factor: float,
    sill: float,
    level: Lanes,
    out: Vectors,
    count: int,
) -> None:
    """Add sill·(level − γ(h)) of structure `s` to out[j], where h = factor·distances[j]."""
    table = model.tables + model.table_starts[s]
    add_shape(model.shapes[s], model.parameters[s], table, distances, factor, sill, level, out, count)


@step
def set_levels(model: KernelModel, squared_radius: Lanes) -> None:
    """Set the levels of unbounded structures for samples within this distance of their anchor.

    A level is the structure's headroom times its γ across the diameter.
    """
    diameter = model.reduced
    diameter[0] = 2.0 * root(where(squared_radius > 0.0, squared_radius, 1.0))
    zero = filled(0.0)
    for s in range(model.structures):
        headroom = model.headrooms[s]
        if headroom > 0:
            level = model.levels + s
            level[0] = zero
            _add_structure(model, s, diameter, model.stretches[s], -headroom, zero, level, 1)


@step
def _attribute(points: Doubles, wide: bool, at: int) -> Lanes:
    """Read one attribute, which is a vector if `wide`, and otherwise a number that all lanes share."""
    if wide:
        return load(points + at * LANES)
    return filled(points[at])


@step
def _add_mixed(
    model: KernelModel,
    sills: Doubles,
    variable: Lanes,
    others: Doubles,
    attributes: int,
    wide: bool,
    count: int,
    out: Vectors,
) -> None:
    """Add `model.unit[j]` to out[j], times the sill between `variable` and that of others[j].

    It leaves `model.unit` cleared for the next structure.
    """
    for second in range(model.variables):
        sill = filled(0.0)
        for first in range(model.variables):
            sill = where(variable == first, sills[first * model.variables + second], sill)
        for j in range(count):
            matches = _attribute(others, wide, j * attributes + VARIABLE) == second
            out[j] += where(matches, sill, 0.0) * model.unit[j]
    for j in range(count):
        model.unit[j] = filled(0.0)


@step
def _reduce_lags(
    model: KernelModel, s: int, point: Vectors, others: Doubles, attributes: int, wide: bool, count: int
) -> None:
    """Put the distances to the others, in the metric of structure `s`, in `model.reduced`."""
    x, y, z = point[X], point[Y], point[Z]
    metric = model.triangles + _TRIANGLE_SIZE * s
    xx, xy, xz, yy, yz, zz = metric[0], metric[1], metric[2], metric[3], metric[4], metric[5]
    for j in range(count):
        dx = x - _attribute(others, wide, j * attributes + X)
        dy = y - _attribute(others, wide, j * attributes + Y)
        dz = z - _attribute(others, wide, j * attributes + Z)
        u, v, w = xx * dx + xy * dy + xz * dz, yy * dy + yz * dz, zz * dz
        model.reduced[j] = root(u * u + v * v + w * w)


@step
def _reduce_four_lags(
    model: KernelModel, s: int, point: Vectors, others: Doubles, attributes: int, wide: bool, count: int
) -> None:
    """As `_reduce_lags`. A row of zeros, of which the metrics of space and time have several, is skipped."""
    for j in range(count):
        model.reduced[j] = filled(0.0)
    for row in range(MOST_AXES):
        metric = model.whole_metrics + (s * MOST_AXES + row) * MOST_AXES
        if metric[X] == 0 and metric[Y] == 0 and metric[Z] == 0 and metric[W] == 0:
            continue
        for j in range(count):
            along = filled(0.0)
            for axis in range(MOST_AXES):
                along += metric[axis] * (point[axis] - _attribute(others, wide, j * attributes + axis))
            model.reduced[j] += along * along
    for j in range(count):
        model.reduced[j] = root(model.reduced[j])


@step
def covariances(
    model: KernelModel,
    point: Vectors,
    others: Doubles,
    attributes: int,
    wide: bool,
    count: int,
    nugget: bool,
    out: Vectors,
) -> None:
    """Set out[j] to the covariance between the point in each lane and others[j].

    Each of the others has `attributes` entries. They are vectors if `wide`, and otherwise numbers that all
    lanes share. With one variable, the structures add up in `out`. With several, each is evaluated with a
    sill of 1 in `model.unit`, and then scaled for the variables of each pair.
    """
    x, y, z, w = point[X], point[Y], point[Z], point[W]
    several = model.variables > 1
    jump = (1.0 if several else model.nugget[0]) if nugget else 0.0
    total = model.unit if several else out
    distances = model.distances

    if model.any_isotropic or jump:
        for j in range(count):
            dx = x - _attribute(others, wide, j * attributes + X)
            dy = y - _attribute(others, wide, j * attributes + Y)
            squared = dx * dx + dy * dy
            if model.ndim > Z:
                dz = z - _attribute(others, wide, j * attributes + Z)
                squared += dz * dz
            if model.ndim > W:
                dw = w - _attribute(others, wide, j * attributes + W)
                squared += dw * dw
            if model.any_isotropic:
                distances[j] = root(squared)
            total[j] = where(squared <= model.coincidence, jump, 0.0)
    else:
        for j in range(count):
            total[j] = filled(0.0)
    if model.factors:
        for j in range(count):
            model.in_space[j] = model.in_time[j] = filled(0.0)
    if several:
        for j in range(count):
            out[j] = filled(0.0)
        _add_mixed(model, model.nugget, point[VARIABLE], others, attributes, wide, count, out)

    for s in range(model.structures):
        lags = distances
        factor = model.stretches[s]
        if not model.isotropic[s]:
            if model.ndim == MOST_AXES:
                _reduce_four_lags(model, s, point, others, attributes, wide, count)
            else:
                _reduce_lags(model, s, point, others, attributes, wide, count)
            lags = model.reduced
            factor = 1.0
        sills = model.sills + s * model.variables * model.variables
        sill = 1.0 if several else sills[0]
        into = model.in_space if s < model.spatial else model.in_time if s < model.factors else total
        _add_structure(model, s, lags, factor, sill, model.levels[s], into, count)
        if several:
            _add_mixed(model, sills, point[VARIABLE], others, attributes, wide, count, out)
    if model.factors:
        for j in range(count):
            space, time = model.in_space[j], model.in_time[j]
            out[j] += model.alone * (space + time) + model.weight * space * time
