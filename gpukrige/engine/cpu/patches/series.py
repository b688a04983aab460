"""The expansion of a patch over the tiles of a fine grid: what it holds, and its algebra.

With Q = K⁻¹, a target's side b gives the prediction α·b and explains the variance bᵀQb. Over a tile, most
rows of b are smooth, and are *absorbed* into surfaces that are known at Chebyshev nodes. The rest stay
*near*:

    prediction = P + Σ αᵢbᵢ        explained = V + 2·Σ Gᵢbᵢ + Σ Qᵢⱼbᵢbⱼ

Each half of a tile interpolates the whole's surfaces P, V and Gᵢ, and absorbs the rows that have become
smooth. At last a tile interpolates them to its cells, where the few near rows are evaluated exactly.
"""

import mmap
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from gpukrige.checks import Floats
from gpukrige.engine.cpu.patches.factor import substitute
from gpukrige.engine.cpu.patches.records import ROWS, SAMPLES, STAGED, Batch, padded
from gpukrige.engine.cpu.simd.lanes import filled, store
from gpukrige.engine.cpu.simd.memory import Bytes, Doubles, Longs, Record, Vectors, doubles, longs, zeros
from gpukrige.engine.cpu.simd.products import PANEL, REPLACE, SUBTRACT, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.patches.boxes import Boxes
from gpukrige.engine.patches.fine_grid import deviations, spans_of
from gpukrige.engine.system import Query, System
from gpukrige.jit import step
from gpukrige.space.crs import EARTH_RADIUS, on_sphere
from gpukrige.space.frame import GridWindow, transformed

NODES = 12
"""Along each side of a tile, with its ends. The square is a whole number of vectors at either width."""

SURFACE = NODES * NODES

WIDEST = 128
"""The most cells along a side of a tile that is evaluated."""

SIDE_PITCH = WIDEST + 3 * LANES
CELL_PITCH = padded(STAGED + PANEL * SIDE_PITCH)
"""Room for the cells of a tile, and for the rows that make its last panel whole."""

EXPLAINED, PREDICTIONS = range(2)
"""Where V and the first P are among a tile's surfaces. The G of each near row follows the last P."""

MAX_DEPTH = 96
"""The most halvings of a tile, which take the largest box to cells of 1e-9 of the samples' extent."""

LEVEL, DOWN, ACROSS = range(3)
"""The dimensions of a grid, from the slowest to the fastest."""

_POINTS = chebyshev.chebpts2(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))


class Series(Record):
    """A fine grid, with room to expand one patch at a time."""

    # The grid. Each dimension's coordinates are multiplied by its sign, so that they ascend.
    sizes: Longs  # (3,)
    axes: Longs  # (3,) whether each dimension is x, y or z
    signs: Doubles
    steps: Doubles
    longest: int
    centres: Doubles  # (3, longest)
    across: Doubles  # (3, longest) A cell is at across·down[3] + down[:3] in the frame.
    down: Doubles  # (levels · rows, 4)
    separable: int  # whether the patches' boxes lie along the grid's own axes
    spherical: int
    origin: Doubles
    rotation: Doubles
    masked: int
    active: Bytes

    # Where each patch can be above zero. There are several spans where longitudes wrap around.
    reaches: Doubles  # (patches, ndim) the half widths of the grown boxes
    turns: int
    spans: Doubles  # (patches, turns, 3, 2)

    # What counts as accurate.
    deviation: float  # of the model
    spreads: Doubles  # the reciprocal of each column's standard deviation
    slack: float  # as `Query.slack`
    compact: Longs  # whether each structure ends in a kink

    # Tables for the nodes.
    points: Doubles  # from -1 to 1
    denominators: Doubles  # the reciprocals of those of the Lagrange polynomials
    halving: Doubles  # (2, 2, NODES, NODES) to each half's nodes: down from the left, across from the right
    tails: Doubles  # (2, NODES) from the nodes to the last two Chebyshev coefficients

    # The patch at hand.
    pitch: int
    root: Doubles  # (rows, pitch) T⁻ᵀ
    inverse: Doubles  # (rows, pitch) Q
    leverage: Doubles  # how many times what is allowed an error of 1 in each row can cause
    allowed_error: Doubles  # (1,) in the variance of a tile
    usual_error: Doubles  # (1,) the standard error among its samples

    # The path from the whole span to the tile at hand.
    bounds: Doubles  # (depths, 3, 2)
    cells: Longs  # (depths, 3, 2) those of the chunk that lie within the bounds
    cuts: Longs  # the dimension along which each tile is halved
    visits: Longs
    errors: Doubles  # estimates of the error in each tile's variance
    height: int
    near_counts: Longs
    near: Longs  # (depths, height)
    surface_room: int
    surfaces: Doubles  # (depths, surface_room) V, P for each column, and G for each near row

    # The tile at hand.
    corners: Doubles  # (2, 3) of the box around its nodes, in the frame
    lengths: Doubles  # (3,) along each dimension, in the metric of the patches
    share: Doubles  # (1,) about the most that the patch can weigh in it, if there is slack
    radii: Doubles  # in the metric of each structure
    trigonometry: Doubles  # (2, 2, NODES)
    kinks: Doubles  # how far the error of each row can exceed its estimate
    tried: Longs  # the rows that may be smooth
    edges: Vectors  # (4, NODES)
    estimates: Doubles  # of the error in each of those rows
    slots: Longs  # where the G of each row is among the whole tile's surfaces
    weights: Doubles  # α and Q, cut down to the rows at hand, with room for a whole last panel
    sides: Doubles
    bases: Doubles  # (2, NODES, SIDE_PITCH) the Lagrange polynomials at the cells, down and across
    lines: Doubles  # a surface, interpolated across alone
    surface: Doubles  # a surface at the cells
    explained: Doubles
    lagrange: Doubles
    bumps: Doubles
    ramps: Doubles  # the factor of a separable bump for each row
    ones: Doubles
    deferred: Longs  # the cells that are left to the plain blend
    lanes: Doubles

    @classmethod
    def of(cls, system: System, query: Query, boxes: Boxes, batch: Batch) -> "Series":
        assert query.grid is not None
        assert system.patches is not None
        grid = query.grid.with_levels()
        signs = np.sign(grid.steps)
        longest = max(map(len, grid.centres)) + LANES
        centres = np.zeros((3, longest))
        for row, sign, own in zip(centres, signs, grid.centres, strict=True):
            row[: len(own)] = sign * own
        spans = np.sort(spans_of(system, grid, boxes) * signs[:, None], axis=3)
        deviation, spreads = deviations(system)
        metric = system.patches.metric
        height = batch.size + batch.drifts
        surfaces = batch.columns + 1 + height
        pitch = padded(height)
        surface_room = (surfaces + PANEL) * SURFACE  # what spills from the last panel is never used
        # Only the depths that are reached cost memory, which NumPy does not promise.
        path = np.frombuffer(mmap.mmap(-1, 8 * MAX_DEPTH * surface_room, access=mmap.ACCESS_COPY))
        return cls(
            sizes=np.array([len(own) for own in grid.centres]),
            axes=np.array(grid.axes),
            signs=signs,
            steps=np.abs(grid.steps),
            longest=longest,
            centres=centres,
            **_frame_entries(grid, longest),
            separable=not grid.frame.spherical and np.array_equal(metric, np.diag(metric.diagonal())),
            masked=query.active is not None,
            active=np.zeros(0, np.uint8) if query.active is None else query.active.view(np.uint8),
            reaches=boxes.reaches,
            turns=spans.shape[1],
            spans=np.ascontiguousarray(spans),
            deviation=deviation,
            spreads=spreads,
            slack=query.slack,
            usual_error=doubles(1),
            share=doubles(1),
            compact=np.array([each.compact for each in system.covariance.structures], dtype=np.int64),
            **_node_tables(),
            pitch=pitch,
            root=zeros(height * pitch),
            inverse=zeros(height * pitch),
            leverage=doubles(height),
            allowed_error=doubles(1),
            bounds=doubles(MAX_DEPTH * 6),
            cells=longs(MAX_DEPTH * 6),
            cuts=longs(MAX_DEPTH),
            visits=longs(MAX_DEPTH),
            errors=doubles(MAX_DEPTH),
            height=height,
            near_counts=longs(MAX_DEPTH),
            near=longs(MAX_DEPTH * height),
            surface_room=surface_room,
            surfaces=path,
            corners=zeros(6),
            lengths=zeros(3),
            radii=doubles(len(system.covariance.structures)),
            trigonometry=doubles(4 * NODES),
            kinks=doubles(height),
            tried=longs(height),
            edges=zeros(4 * NODES * LANES),
            estimates=doubles(height + LANES),
            slots=longs(height),
            weights=doubles((batch.columns + height + PANEL) * pitch),
            sides=doubles(height * CELL_PITCH),
            bases=doubles(2 * NODES * SIDE_PITCH),
            lines=doubles(NODES * SIDE_PITCH),
            **{name: doubles(CELL_PITCH) for name in ("surface", "explained", "lagrange", "bumps")},
            ramps=doubles(SIDE_PITCH),
            ones=np.ones(CELL_PITCH),
            deferred=longs(CELL_PITCH),
            lanes=zeros(LANES),
        )


def _frame_entries(grid: GridWindow, longest: int) -> dict[str, object]:
    frame = grid.frame
    origin = np.pad(frame.origin, (0, 3 - len(frame.origin)))
    levels, rows, columns = grid.centres
    across = np.zeros((3, longest))
    down = np.zeros((len(levels), len(rows), 4))
    if frame.rotation is None:
        level_axis, row_axis, column_axis = grid.axes
        across[column_axis, : len(columns)] = columns - origin[column_axis]
        down[:, :, level_axis] = levels[:, None] - origin[level_axis]
        down[:, :, row_axis] = rows - origin[row_axis]
        down[:, :, 3] = 1.0
    else:
        equator = np.array(on_sphere(columns, np.zeros(len(columns))))
        across[:, : len(columns)] = transformed(frame.rotation, list(equator / EARTH_RADIUS))
        ring, _, height = on_sphere(np.zeros(len(rows)), rows)
        down[0, :, :3] = height[:, None] * frame.rotation[:, 2] - frame.rotation @ origin
        down[0, :, 3] = ring
    return {
        "across": across,
        "down": down,
        "spherical": frame.spherical,
        "origin": origin,
        "rotation": np.eye(3) if frame.rotation is None else np.ascontiguousarray(frame.rotation),
    }


@cache
def _node_tables() -> dict[str, Floats]:
    halves = np.array([(_POINTS - 1) / 2, (_POINTS + 1) / 2])
    down = chebyshev.chebvander(halves, NODES - 1) @ _TO_SERIES
    return {
        "points": _POINTS,
        "denominators": 1 / (_POINTS[:, None] - _POINTS + np.eye(NODES)).prod(axis=1),
        "halving": np.array([down, down.swapaxes(1, 2)]),
        "tails": _TO_SERIES[-2:].copy(),
    }


@step
def invert(batch: Batch, series: Series) -> None:
    """Compute Q = RᵀSR, where R = T⁻ᵀ is lower triangular."""
    rows, samples = batch.state[ROWS], batch.state[SAMPLES]
    root, inverse, pitch = series.root, series.inverse, series.pitch
    for left in range(0, rows, LANES):
        for j in range(rows):
            store(root + (j * pitch + left), filled(0.0))
        for j in range(left, min(left + LANES, rows)):
            root[j * pitch + j] = 1.0
        substitute(batch, left, rows, root + (left * pitch + left), pitch, LANES)
    drift = root + samples * pitch
    for top in range(0, rows, PANEL):
        height = min(PANEL, rows - top)
        below = root + top * pitch
        out = inverse + top * pitch
        multiply(
            REPLACE, out, pitch, below + top, 1, pitch, below, pitch, height, samples - top, top + height
        )
        multiply(
            SUBTRACT, out, pitch, drift + top, 1, pitch, drift, pitch, height, batch.drifts, top + height
        )
    for i in range(rows):
        for j in range(i):
            inverse[j * pitch + i] = inverse[i * pitch + j]
