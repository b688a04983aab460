"""The expansion of patches over the tiles of a fine grid: what it holds, and its algebra.

With Q = K⁻¹, a target's side b gives the prediction α·b and explains the variance bᵀQb. Over a tile, most
rows of b are smooth, and are *absorbed* into surfaces that are known at Chebyshev nodes. The rest stay
*near*:

    prediction = P + Σ αᵢbᵢ        explained = V + Σ Qᵢⱼrᵢrⱼ        rᵢ = bᵢ + Hᵢ

V is the variance that the absorbed samples explain by themselves, and −Hᵢ is their estimate of bᵢ. Both are
no larger than the sill, however large Q is. Each half of a tile interpolates the whole's surfaces, and
absorbs the rows that have become smooth. At last the surfaces are interpolated to the cells, where the few
near rows are evaluated exactly.

The tiles are the grid's own, so a group of patches goes down them together. A sample's covariances at the
nodes or the cells are evaluated for the first patch that needs them, and serve the others.
"""

import mmap
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from gpukrige.checks import Floats, Integers
from gpukrige.engine.cpu.patches.records import TALLEST, Batch, padded
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Record, Vectors, doubles, longs, vectors, zeros
from gpukrige.engine.cpu.simd.products import PANEL
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.patches.boxes import Boxes
from gpukrige.engine.patches.fine_grid import deviations
from gpukrige.engine.system import Query, System
from gpukrige.space.crs import EARTH_RADIUS, on_sphere
from gpukrige.space.frame import GridWindow, transformed

NODES = 12
"""Along each side of a tile, with its ends. The square is a whole number of vectors at either width."""

SURFACE = NODES * NODES

LARGEST = 512
"""The cells along a side of the tiles from which the halving starts."""

STRIP = TALLEST + PANEL
"""The vectors from one strip to the next. With a power of two, all would fall in a few sets of the cache."""

WIDEST_ARC = 90.0  # degrees, of such a tile
SMALLEST = 128
"""The cells of a tile that is never halved."""

DEPTHS = (LARGEST**2 // SMALLEST).bit_length() + 1
GROUP_BYTES = 2**24  # about what a group of patches keeps

LEVEL, DOWN, ACROSS = range(3)
"""The dimensions of a grid, from the slowest to the fastest."""

BUMPS, VARIANCE, LAGRANGE, PREDICTIONS = range(4)
"""The rows of `Series.totals`."""

SERIAL, FILLED = range(2)
"""The entries of `Series.state`: the number of the places that are staged, and the rows known at them."""

_POINTS = chebyshev.chebpts2(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))


class Series(Record):
    """A fine grid, with room to expand a group of patches at a time."""

    # The grid. Each dimension's coordinates are multiplied by its sign, so that they ascend.
    sizes: Longs  # (3,)
    axes: Longs  # (3,) whether each dimension is x, y or z
    signs: Doubles
    steps: Doubles
    longest: int
    centres: Doubles  # (3, longest)
    across: Doubles  # (3, longest) A cell is at across·down[3] + down[:3] in the frame.
    down: Doubles  # (levels · rows, 4)
    spherical: int
    origin: Doubles
    rotation: Doubles
    mapping: Doubles  # (3, 3) from the frame to unit coordinates
    shift: Doubles

    # All patches.
    middles: Doubles  # (patches, ndim) of the grown boxes
    shrinks: Doubles  # (patches, ndim) the reciprocals of their half widths
    height: int  # the rows of each
    numbers: Longs  # (patches, height) the same for rows that are the same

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

    # The group at hand. A patch has the place `patch % group` in these.
    group: int
    pitch: int
    inverse_room: int  # 0 where no variance is wanted, and Q is not kept
    inverses: Doubles  # (group, inverse_room) Q
    linear: int  # the columns, and for the Lagrange term each drift, whose row of Q is its α
    duals: Doubles  # (group, linear, pitch)
    leverages: Doubles  # (group, pitch) how many times what is allowed an error of 1 in each row can cause
    allowed_errors: Doubles  # in the variance of a tile
    usual_errors: Doubles  # the standard error among a patch's samples
    lifts: Doubles  # what its levels add to its covariances

    # The path of tiles. Depth 0 stands for the whole grid.
    bounds: Doubles  # (depths, 3, 2)
    cells: Longs  # (depths, 3, 2) those of the chunk that lie within the bounds
    spans: Longs  # (depths, 3) the cells that an endless grid would have
    cuts: Longs  # the dimension along which each tile is halved
    visits: Longs
    meeting: Longs  # the number of patches that meet each

    # An entry for each of those, (depths, group).
    patches: Longs
    origins: Longs  # the entry that holds the patch's latest expansion, to which the rest refer
    settled: Longs  # whether it is the last
    errors: Doubles  # estimates of the error in its variance; infinite for a patch that has no expansion
    near_counts: Longs
    near: Longs  # (height,) for each
    surface_room: int
    surfaces: Doubles  # (surface_room,) for each: every P, then V, and H for each near row

    # The rows that are known at the staged places, by their numbers.
    state: Longs
    judged: Longs  # the serial number for which each was last judged
    kinks: Doubles  # how far its error can exceed its estimate; infinite if it must stay near
    evaluated: Longs  # the serial number for which each was last evaluated
    homes: Longs  # where it then went in the next two
    known: Doubles
    estimates: Doubles  # of the error in interpolating it

    # The tile at hand.
    centre: Doubles  # (3,) of the box around its nodes, in the frame
    widths: Doubles
    extent: Doubles  # (2, 3) the corners of such a box in unit coordinates
    halves: Doubles  # (structures, 2, 3) half of its sides, down and across, in the metric of each
    radii: Doubles  # (structures,)
    margins: Doubles  # (structures,) A sample that is nearer to it than this stays near.
    lag: Doubles  # (3,)
    trigonometry: Doubles  # (2, 2, NODES)
    edges: Vectors  # (4, NODES)

    # The patch at hand.
    upper: Doubles  # (height, pitch) T⁻ᵀ, and then the eliminated rows of Q
    scaled: Doubles  # (height, pitch) those over their pivots
    tried: Longs  # the rows that may be smooth
    absorbed: Longs  # the homes of those that are
    missing: Longs
    places: Longs  # where each row is, among the whole tile's surfaces or the known rows
    weights: Doubles  # α or Q, cut down to the rows at hand
    sides: Doubles  # b or r of the rows at hand
    roughness: Doubles  # the estimated errors of V and each H

    # The strip at hand, which is a vector wide.
    units: Vectors  # (TALLEST, 3) its cells in unit coordinates
    down_bases: Doubles  # (depths, NODES, TALLEST + LANES) each tile's Lagrange polynomials at its rows
    across_bases: Doubles  # (depths, NODES, LANES)
    line: Doubles  # (NODES, LANES) a surface, interpolated across alone
    bumps: Vectors
    values: Vectors
    totals: Vectors  # (PREDICTIONS + columns, STRIP)

    @classmethod
    def of(cls, system: System, query: Query, boxes: Boxes, batch: Batch) -> "Series":
        assert query.grid is not None
        assert system.patches is not None
        deviation, spreads = deviations(system)
        ndim, height = batch.ndim, batch.size + batch.drifts
        mapping, shift = (np.pad(each, (0, 3 - ndim)) for each in system.patches.mapping)
        pitch = padded(height + LANES)
        linear = batch.columns + query.lagrange * batch.drifts
        inverse_room = query.variance * height * pitch
        surface_room = (linear + query.variance * (1 + height) + PANEL) * SURFACE  # the last panel may spill
        patch_bytes = 8 * (inverse_room + linear * (pitch + SURFACE) + DEPTHS * height)
        groups = -(-len(boxes) * patch_bytes // GROUP_BYTES)
        group = -(-len(boxes) // groups)
        entries = DEPTHS * group
        numbers = _numbered(batch.members, batch.drifts)
        distinct = int(numbers.max()) + 1
        most_known = min(distinct, group * height)
        side_room = max(SURFACE, STRIP * LANES)
        return cls(
            **_grid_entries(query.grid.with_levels()),
            mapping=np.ascontiguousarray(mapping),
            shift=shift,
            middles=np.ascontiguousarray(boxes.centres),
            shrinks=1 / boxes.reaches,
            height=height,
            numbers=numbers,
            deviation=deviation,
            spreads=spreads,
            slack=query.slack,
            compact=np.array([each.compact for each in system.covariance.structures], dtype=np.int64),
            **_node_tables(),
            group=group,
            pitch=pitch,
            inverse_room=inverse_room,
            inverses=doubles(group * inverse_room + height * pitch),
            linear=linear,
            duals=doubles(group * linear * pitch),
            leverages=doubles(group * pitch),
            **{name: doubles(group) for name in ("allowed_errors", "usual_errors", "lifts")},
            bounds=doubles(DEPTHS * 6),
            cells=longs(DEPTHS * 6),
            **{name: longs(DEPTHS) for name in ("cuts", "visits", "meeting")},
            **{name: longs(entries) for name in ("patches", "origins", "settled", "near_counts")},
            errors=doubles(entries),
            near=longs(entries * height),
            surface_room=surface_room,
            surfaces=_reserved(entries * surface_room),
            state=np.zeros(2, dtype=np.int64),
            **{name: np.zeros(distinct, dtype=np.int64) for name in ("judged", "evaluated", "homes")},
            kinks=doubles(distinct),
            known=_reserved(most_known * side_room),
            estimates=doubles(most_known + LANES),
            **{name: zeros(6) for name in ("centre", "widths", "extent", "lag")},
            **{name: doubles(6 * batch.model.structures) for name in ("halves", "radii", "margins")},
            trigonometry=doubles(4 * NODES),
            edges=zeros(4 * NODES * LANES),
            **{name: zeros((height + PANEL) * pitch) for name in ("upper", "scaled")},
            **{name: longs(height) for name in ("tried", "absorbed", "missing", "places")},
            weights=doubles(max(linear, height) * height),
            sides=vectors(height * STRIP),
            roughness=doubles(1 + height + LANES),
            units=vectors(3 * TALLEST),
            down_bases=doubles(DEPTHS * NODES * (TALLEST + LANES)),
            across_bases=vectors(DEPTHS * NODES),
            line=vectors(NODES),
            **{name: vectors(TALLEST) for name in ("bumps", "values")},
            totals=zeros((PREDICTIONS + batch.columns) * STRIP * LANES),
        )


def _reserved(count: int) -> Floats:
    """Zeros that cost memory only where they are used, which NumPy does not promise."""
    return np.frombuffer(mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY))


def _numbered(members: Integers, drifts: int) -> Integers:
    """Each patch has its own drift rows, since they are measured from its anchor."""
    samples, numbers = np.unique(members, return_inverse=True)
    own = len(samples) + np.arange(len(members) * drifts).reshape(len(members), drifts)
    return np.hstack([numbers.reshape(members.shape), own])


def _grid_entries(grid: GridWindow) -> dict[str, object]:
    signs, steps = np.sign(grid.steps), np.abs(grid.steps)
    longest = max(grid.shape) + LANES
    centres = np.zeros((3, longest))
    for row, sign, own in zip(centres, signs, grid.centres, strict=True):
        row[: len(own)] = sign * own
    spans = np.full((DEPTHS, 3), LARGEST)
    if grid.frame.spherical:
        spans[:] = np.clip(2 ** np.floor(np.log2(WIDEST_ARC / steps)), 1, LARGEST)
    return {
        "sizes": np.array(grid.shape),
        "axes": np.array(grid.axes),
        "signs": signs,
        "steps": steps,
        "longest": longest,
        "centres": centres,
        "spans": spans,
        **_frame_entries(grid, longest),
    }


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
