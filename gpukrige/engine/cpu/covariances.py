"""Covariances between a vector of points and a list of others."""

import numpy as np

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.shapes import add_shape, add_shape_at_places, shape_number, shape_table
from gpukrige.engine.cpu.simd.lanes import Lanes, filled, load, where
from gpukrige.engine.cpu.simd.memory import MOST_AXES, Doubles, Longs, Record, Vectors, as_doubles, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

X, Y, Z, W, VARIABLE = range(5)
"""The attributes that every point starts with. W is the fourth axis."""

POINT_ATTRIBUTES = 5
_METRIC_SIZE = 9
_NEVER = -1.0  # a squared distance that no two points are within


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
    metrics: Doubles  # (structures, 3, 3)
    triangles: Doubles  # (structures, 6) the same, turned so that they are upper triangles
    whole_metrics: Doubles  # (structures, MOST_AXES, MOST_AXES), which serve for four axes
    stretches: Doubles  # squared
    headrooms: Doubles
    spatial: int  # this and the next three are the fields of `Product`
    factors: int
    weight: float
    alone: float
    excess: float
    levels: Vectors  # (structures,)
    point: Vectors  # one point, in every lane
    distances: Vectors  # (points,) squared
    reduced: Vectors  # (points,) squared distances in the metric of one structure
    unit: Vectors  # (points,) one structure's covariances before they are scaled by its sills
    in_space: Vectors  # (points,) the two factors of a product
    in_time: Vectors

    @classmethod
    def of(cls, covariance: Covariance, points: int) -> "KernelModel":
        """Prepare to evaluate a covariance with up to this many other points at a time."""
        structures = covariance.structures
        ndim = covariance.metrics.shape[2]
        tables = [shape_table(type(structure), structure.parameter) for structure in structures]
        metrics = covariance.square_metrics(MOST_AXES)
        levels = vectors(len(structures))
        levels[:] = 1.0
        return cls(
            ndim=ndim,
            variables=len(covariance.nugget),
            structures=len(structures),
            coincidence=covariance.tolerance**2,
            nugget=np.ascontiguousarray(covariance.nugget),
            sills=np.ascontiguousarray(covariance.sills),
            shapes=np.array(
                [shape_number(type(each), each.parameter) for each in structures], dtype=np.int64
            ),
            parameters=np.array([structure.parameter for structure in structures], dtype=float),
            tables=np.concatenate([[], *tables]),
            table_starts=np.cumsum([0, *map(len, tables)]),
            isotropic=covariance.round.astype(np.int64),
            metrics=np.ascontiguousarray(metrics[:, :3, :3]),
            triangles=np.linalg.qr(metrics[:, :3, :3], mode="r")[:, *np.triu_indices(3)].copy(),
            whole_metrics=metrics,
            stretches=covariance.stretches**2,
            headrooms=covariance.headrooms,
            **covariance.product._asdict(),
            excess=covariance.excess,
            levels=levels,
            point=vectors(POINT_ATTRIBUTES),
            distances=vectors(points),
            reduced=vectors(points),
            unit=vectors(points),
            in_space=vectors(points),
            in_time=vectors(points),
        )


@step
def _add_structure(
    model: KernelModel,
    s: int,
    squared: Vectors,
    factor: float,
    sill: float,
    level: Lanes,
    out: Vectors,
    count: int,
) -> None:
    """Add sill·(level − γ(h)) of structure `s` to out[j], where h² = factor·squared[j]."""
    table = model.tables + model.table_starts[s]
    add_shape(model.shapes[s], model.parameters[s], table, squared, factor, sill, level, out, count)


@step
def set_levels(model: KernelModel, squared_radius: Lanes) -> None:
    """Set the levels of unbounded structures for samples within this distance of their anchor.

    A level is the structure's headroom times its γ across the diameter.
    """
    squared_diameter = model.reduced
    squared_diameter[0] = 4.0 * where(squared_radius > 0.0, squared_radius, 1.0)
    zero = filled(0.0)
    for s in range(model.structures):
        headroom = model.headrooms[s]
        if headroom > 0:
            level = model.levels + s
            level[0] = zero
            _add_structure(model, s, squared_diameter, model.stretches[s], -headroom, zero, level, 1)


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
    """Put the squared distances to the others, in the metric of structure `s`, in `model.reduced`."""
    x, y, z = point[X], point[Y], point[Z]
    metric = model.metrics + _METRIC_SIZE * s
    for j in range(count):
        dx = x - _attribute(others, wide, j * attributes + X)
        dy = y - _attribute(others, wide, j * attributes + Y)
        dz = z - _attribute(others, wide, j * attributes + Z)
        u = metric[0] * dx + metric[1] * dy + metric[2] * dz
        v = metric[3] * dx + metric[4] * dy + metric[5] * dz
        w = metric[6] * dx + metric[7] * dy + metric[8] * dz
        model.reduced[j] = u * u + v * v + w * w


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


@step
def _add_fourth_lags(
    model: KernelModel,
    point: Vectors,
    others: Doubles,
    attributes: int,
    wide: bool,
    count: int,
    total: Vectors,
) -> None:
    """Add the fourth axis to the distances, and take the nugget from the points that it sets apart."""
    for j in range(count):
        lag = point[W] - _attribute(others, wide, j * attributes + W)
        model.distances[j] += lag * lag
        total[j] = where(model.distances[j] <= model.coincidence, total[j], 0.0)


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
    x, y, z = point[X], point[Y], point[Z]
    solid = model.ndim >= 3
    several = model.variables > 1
    coincidence = model.coincidence if nugget else _NEVER
    jump = 1.0 if several else model.nugget[0]
    total = model.unit if several else out
    distances = model.distances

    for j in range(count):
        dx = x - _attribute(others, wide, j * attributes + X)
        dy = y - _attribute(others, wide, j * attributes + Y)
        squared = dx * dx + dy * dy
        if solid:
            dz = z - _attribute(others, wide, j * attributes + Z)
            squared += dz * dz
        distances[j] = squared
        total[j] = where(squared <= coincidence, jump, 0.0)
    if model.ndim == MOST_AXES:
        _add_fourth_lags(model, point, others, attributes, wide, count, total)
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


@step
def covariances_at_places(
    model: KernelModel,
    point: Doubles,
    places: Vectors,
    attributes: int,
    count: int,
    nugget: bool,
    out: Vectors,
) -> None:
    """As `covariances`, between one point and the places in each lane.

    Each structure of one variable takes one pass, in which the lags are found while the roots are taken.
    """
    if model.variables > 1 or model.factors or model.ndim == MOST_AXES:
        for attribute in range(POINT_ATTRIBUTES):
            model.point[attribute] = filled(point[attribute])
        covariances(model, model.point, as_doubles(places), attributes, True, count, nugget, out)
        return
    x, y, z = point[X], point[Y], point[Z]
    jump = model.nugget[0] if nugget else 0.0
    for j in range(count):
        out[j] = filled(0.0)
    for j in range(count if jump else 0):
        place = places + j * attributes
        dx, dy, dz = x - place[X], y - place[Y], z - place[Z]
        out[j] = where(dx * dx + dy * dy + dz * dz <= model.coincidence, jump, 0.0)
    for s in range(model.structures):
        shape, parameter, table = model.shapes[s], model.parameters[s], model.tables + model.table_starts[s]
        triangle, sill, level = model.triangles + 6 * s, model.sills[s], model.levels[s]
        add_shape_at_places(
            shape, parameter, table, point, places, attributes, triangle, sill, level, out, count
        )
