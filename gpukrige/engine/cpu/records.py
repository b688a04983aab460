"""What the moving-neighbourhood kernel reads, and the room in which it works."""

import numpy as np

from gpukrige.engine.cpu.covariances import VARIABLE, Model
from gpukrige.engine.cpu.simd.memory import (
    Bytes,
    Doubles,
    Ints,
    Longs,
    Record,
    Vectors,
    doubles,
    longs,
    spanned,
    vectors,
)
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.system import UNSTABLE_PIVOT, Query, Solution, System
from gpukrige.engine.z_order import z_order

DIAGONAL, EXTERNAL = VARIABLE + 1, VARIABLE + 2
"""The further fields of a sample."""

GROUP = 1024  # targets that are staged together; the largest tile
STAGE = GROUP + LANES
DEPTH = 64  # halvings of a group: one for each bit of a key, and a few by count
_NOTHING = np.zeros(0)


class Problem(Record):
    model: Model
    fields: int
    samples: Doubles  # (n, fields)
    columns: int
    values: Doubles  # (n, columns)
    mean: Doubles
    drifts: int
    order_matters: int  # whether a pivot can be small enough for the order of the rows to decide a status
    terms: Longs  # (drifts, 3) the variable and two fields, where -1 is the number 1

    most: int
    per_sector: int
    sectors: int
    octants: int
    reach: float  # the squared radius
    least: Longs
    open_ended: int
    folded: int
    sample_folds: Longs
    points: Doubles
    ids: Ints
    boxes: Doubles
    links: Ints

    size: int
    ndim: int
    coords: Doubles  # (ndim, size)
    stretched: int
    places: Doubles  # (ndim, size) for the search
    external: Doubles
    folds: Longs
    block: int  # nodes in a block; 0 for points
    node_step: int  # from one target's nodes to the next one's
    nodes: Doubles
    active: int
    order: Longs
    keys: Longs

    prediction: Doubles
    pitch: int  # from one column of the prediction to the next
    wants_variance: int
    variance: Doubles
    wants_lagrange: int
    lagrange: Doubles
    status: Bytes

    @classmethod
    def of(cls, system: System, targets: Query, solution: Solution, members: int) -> "Problem":
        search, ndim = system.search, system.coords.shape[1]
        assert search is not None
        samples = system.derived.get("sample records", lambda: _sample_records(system))
        field_of = np.array([-1, *range(ndim), *range(EXTERNAL, samples.shape[1])])
        coords = np.ascontiguousarray(targets.coords)
        order, keys = z_order(targets)
        folded = targets.folds is not None and system.folds is not None
        nodes = np.zeros((1, 0, ndim)) if targets.nodes is None else targets.nodes
        return cls(
            model=Model.of(system.covariance, members),
            fields=samples.shape[1],
            samples=samples,
            columns=system.values.shape[1],
            values=np.ascontiguousarray(system.values),
            mean=np.ascontiguousarray(system.mean),
            drifts=len(system.terms),
            order_matters=_order_matters(system),
            terms=np.ascontiguousarray(np.column_stack([system.terms[:, 0], field_of[system.terms[:, 1:]]])),
            most=search.most,
            per_sector=search.most if search.sectors == 1 else search.per_sector,
            sectors=search.sectors,
            octants=search.octants,
            reach=min(search.radius**2, np.finfo(float).max),
            least=search.least,
            open_ended=search.open_ended,
            folded=folded,
            sample_folds=np.ascontiguousarray(system.folds if folded else [], dtype=np.int64),
            **tree_of(system)._asdict(),
            size=len(targets),
            ndim=ndim,
            coords=coords,
            stretched=search.metric is not None,
            places=search.place(coords),
            external=_NOTHING if targets.external is None else np.ascontiguousarray(targets.external),
            folds=np.ascontiguousarray(targets.folds if folded else [], dtype=np.int64),
            block=nodes.shape[1],
            node_step=nodes[0].size if len(nodes) > 1 else 0,
            nodes=np.ascontiguousarray(nodes),
            active=len(order),
            order=order,
            keys=keys,
            prediction=spanned(solution.prediction),
            pitch=solution.prediction.strides[0] // 8,
            wants_variance=solution.variance is not None,
            variance=_NOTHING if solution.variance is None else solution.variance,
            wants_lagrange=solution.lagrange is not None,
            lagrange=_NOTHING if solution.lagrange is None else solution.lagrange,
            status=solution.status,
        )


def _order_matters(system: System) -> bool:
    """No pivot of C is below the nugget, and a constant alone is never a singular drift."""
    model = system.covariance
    if len(system.counts) > 1 or len(system.terms) > 1 or model.headrooms.any():
        return True
    largest = (
        system.derived.get("largest diagonal", system.diagonal.max) + model.sills.sum() + model.nugget[0, 0]
    )
    return bool(model.nugget[0, 0] < 2 * UNSTABLE_PIVOT * largest)


def _sample_records(system: System) -> np.ndarray:
    records = np.zeros((len(system.coords), EXTERNAL + system.external.shape[1]))
    records[:, : system.coords.shape[1]] = system.coords
    records[:, VARIABLE], records[:, DIAGONAL], records[:, EXTERNAL:] = (
        system.variable,
        system.diagonal,
        system.external,
    )
    return records


class Work(Record):
    """Buffers. Most of each is never touched, and so costs no memory."""

    # The group of targets: their indices; x, y and z for the search; and their fields. Each is STAGE long.
    targets: Longs
    staged: Doubles
    staged_fields: Doubles
    box: Doubles
    tiles: Longs

    # Candidates, for each depth and variable: x, y, z and id, each `capacity` long.
    capacity: int
    candidates: Doubles
    open_counts: Longs
    sure: Longs  # (variables, most) those that are neighbours of every target in the tile
    sure_counts: Longs
    terms: Doubles
    bounds: Doubles
    ranks: Vectors

    # The search for one target.
    pending: Longs
    best: Doubles
    best_ids: Longs
    sector_counts: Longs
    sector_reach: Doubles
    nearest: Longs
    seen: Longs
    seen_mask: int

    # The tile's members, and for each batch which lanes use them.
    room: int
    members: Longs
    masks: Longs
    arranged: Longs
    found: Vectors  # (batches, variables) neighbours in each lane
    live: Longs  # (batches,) lanes that are to be solved

    # The solve.
    tile_cost: float  # a tile is halved if its open candidates cost more than this
    shared_limit: int  # the most members of a tile that is shared
    fringe_limit: int  # with more in its fringe, a lone batch is better off with a system for each lane
    records: Doubles
    matrix: Doubles
    design: Doubles
    pivots: Doubles
    floors: Doubles
    target: Vectors
    anchor: Vectors
    point: Vectors
    drift: Vectors
    panel: Vectors
    scratch: Vectors
    slots: Vectors
    slot_counts: Longs
    rows: Longs
    owners: Longs
    neighbors: Vectors
    system: Vectors
    inverses: Vectors
    products: Vectors
    weights: Vectors
    lanes: Vectors

    @classmethod
    def of(cls, problem: Problem, variables: int, shared_limit: int) -> "Work":
        most, fields = problem.most, problem.fields
        capacity = LANES * (max(128, most) + 1)
        room = variables * (capacity + most)
        rows = shared_limit + problem.drifts + 2 * LANES
        order = shared_limit + problem.drifts + 1
        seen = 2 ** (2 * LANES * most * variables).bit_length()

        staged_fields = np.zeros(fields * STAGE)
        return cls(
            targets=longs(STAGE),
            staged=np.zeros(3 * STAGE) if problem.stretched else staged_fields,
            staged_fields=staged_fields,
            box=doubles(6),
            tiles=longs(4 * 2 * DEPTH),
            capacity=capacity,
            candidates=doubles((DEPTH + 1) * variables * 4 * capacity),
            open_counts=longs((DEPTH + 1) * variables),
            sure=longs(variables * most),
            sure_counts=longs((DEPTH + 1) * variables),
            terms=doubles(9),
            bounds=doubles(3 * capacity),
            ranks=vectors(2 * capacity),
            pending=longs(64),
            best=doubles(problem.sectors * problem.per_sector),
            best_ids=longs(problem.sectors * problem.per_sector),
            sector_counts=longs(16),
            sector_reach=doubles(8),
            nearest=longs(most),
            seen=np.zeros(seen, dtype=np.int64),
            seen_mask=seen - 1,
            room=room,
            members=longs(room),
            masks=longs(GROUP // LANES * room),
            arranged=longs(2 * room),
            found=vectors(GROUP // LANES * variables),
            live=longs(GROUP // LANES),
            tile_cost=12.0 * (variables * most) ** 2 + 6000,
            shared_limit=shared_limit,
            fringe_limit=9 * variables * most // 8 + 2,
            records=doubles(rows * fields),
            matrix=doubles(rows * (rows + problem.columns + 2 * LANES)),
            design=doubles(problem.drifts * (rows + problem.columns + 2 * LANES)),
            pivots=doubles(rows),
            floors=doubles(rows),
            **{name: vectors(fields) for name in ("target", "anchor", "point")},
            drift=vectors(2 * problem.drifts),
            **{name: vectors(rows) for name in ("panel", "scratch", "slots")},
            slot_counts=longs(LANES),
            rows=longs(rows),
            owners=longs(rows),
            neighbors=vectors(variables * most * fields),
            system=vectors(order * (order + 1) // 2),
            **{name: vectors(order) for name in ("inverses", "weights")},
            products=vectors(2 * order),
            lanes=vectors(1),
        )
