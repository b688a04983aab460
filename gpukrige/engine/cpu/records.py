"""What the moving-neighbourhood kernel reads, and the workspace in which it works."""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.cpu.covariances import KernelModel
from gpukrige.engine.cpu.samples import EXTERNAL, SampleColumns, drift_attributes
from gpukrige.engine.cpu.simd.memory import (
    MOST_AXES,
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
    zeros,
)
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.search.rules import Search
from gpukrige.engine.search.tree import BOX_SIZE, Tree, tree_of
from gpukrige.engine.system import Query, Solution, System
from gpukrige.engine.z_order import z_order

GROUP = 1024
"""The most targets that are staged together, and so the largest tile."""

STAGE = GROUP + LANES
"""The length of a row of staged targets, which has room to fill the last batch."""

MAX_DEPTH = 64
"""The most halvings of a group: one for each bit of a key, and a few by count."""

SURE = MAX_DEPTH + 1
"""The depth under which the candidates are listed that every target of the tile takes."""

EAST, NORTH, THIRD = 1, 2, 4
"""The bits of a sector's number. The third is set for dz ≥ 0 with octants, and else for |dx| > |dy|."""

ID = 3
CANDIDATE_ROWS = 4
"""A list of candidates has rows for x, y and z, and then row ID for the indices of the samples."""

RUN_START, RUN_STOP, RUN_DEPTH, RUN_SOURCE = range(4)
"""A run of targets that waits on the stack: its range along the curve, the halvings since its group was
staged, and the depth at which its candidates are listed."""

RUN_SIZE = 4

_MOST_SECTORS = 8
_APEX_MARGIN = 1.001
_PENDING_NODES = 64  # a walk holds one node for each level of the tree, which has at most 32, and one more
_NOTHING = np.zeros(0)
_NO_TREE = Tree(_NOTHING, np.zeros(0, np.int32), _NOTHING, np.zeros(0, np.int32))


class Problem(Record):
    """A System, a Query and their Solution, as the kernel reads them."""

    # The samples.
    model: KernelModel
    attributes: int
    samples: SampleColumns
    columns: int
    mean: Doubles
    drifts: int
    terms: Longs  # (drifts, TERM_SIZE)
    safe_diagonal: float  # a row whose diagonal entry is below this cannot have an unstable pivot
    order_matters: int  # whether a pivot can be small enough for the order of the rows to decide a status
    may_hide: int  # as `System.may_hide_instability`

    # The search and its tree.
    most: int
    per_sector: int
    sectors: int
    octants: int
    faces: int  # of each sector
    normals: Doubles  # (sectors, faces, 3) pointing inward
    apexes: Doubles  # (sectors, 3) a place that lies in that sector of every place within 1 of the origin
    lists: int  # of candidates, one for each variable and sector
    reach: float  # the squared radius
    least: Longs
    open_ended: int
    folded: int
    sample_folds: Longs
    points: Doubles
    ids: Ints
    boxes: Doubles
    links: Ints

    # The targets.
    size: int
    ndim: int
    coords: Doubles  # (ndim, size)
    stretched: int
    places: Doubles  # (ndim, size) for the search
    external: Doubles
    folds: Longs
    block_nodes: int  # 0 for points
    node_step: int  # from one target's nodes to the next one's
    nodes: Doubles
    active: int
    order: Longs
    keys: Longs

    # The results.
    prediction: Doubles
    pitch: int  # from one column of the prediction to the next
    wants_variance: int
    variance: Doubles
    wants_lagrange: int
    lagrange: Doubles
    status: Bytes

    @classmethod
    def of(cls, system: System, query: Query, solution: Solution, members: int) -> "Problem":
        """Gather what the kernel needs for tiles of up to this many members."""
        search = system.search
        assert search is not None
        ndim = system.coords.shape[1]
        normals = _normals(search)
        coords = np.ascontiguousarray(query.coords)
        brute_force = system.needs_brute_force
        order, keys = (query.active_indices, longs(0)) if brute_force else z_order(query)
        folded = query.folds is not None and system.folds is not None
        nodes = np.zeros((1, 0, ndim)) if query.nodes is None else query.nodes
        return cls(
            model=KernelModel.of(
                system.covariance, members_for(search.most, search.most) if brute_force else members
            ),
            attributes=EXTERNAL + system.external.shape[1],
            samples=SampleColumns.of(system),
            columns=system.values.shape[1],
            mean=np.ascontiguousarray(system.mean),
            drifts=len(system.terms),
            terms=drift_attributes(system),
            safe_diagonal=system.safe_diagonal,
            order_matters=len(system.terms) > 1 or system.may_be_unstable,
            may_hide=system.may_hide_instability,
            most=search.most,
            per_sector=search.most if search.sectors == 1 else min(search.per_sector, search.most),
            sectors=search.sectors,
            octants=search.octants,
            faces=normals.shape[1],
            normals=normals,
            apexes=_apexes(normals),
            lists=len(system.counts) * search.sectors,
            reach=min(search.radius**2, np.finfo(float).max),
            least=search.least,
            open_ended=search.open_ended,
            folded=folded,
            sample_folds=np.ascontiguousarray(system.folds if folded else [], dtype=np.int64),
            **(_NO_TREE if brute_force else tree_of(system))._asdict(),
            size=len(query),
            ndim=ndim,
            coords=coords,
            stretched=search.metric is not None,
            places=search.place(coords),
            external=_NOTHING if query.external is None else np.ascontiguousarray(query.external),
            folds=np.ascontiguousarray(query.folds if folded else [], dtype=np.int64),
            block_nodes=nodes.shape[1],
            node_step=nodes[0].size if len(nodes) > 1 else 0,
            nodes=np.ascontiguousarray(nodes),
            active=len(order),
            order=order,
            keys=keys,
            prediction=spanned(solution.prediction),
            pitch=solution.prediction.strides[0] // solution.prediction.itemsize,
            wants_variance=solution.variance is not None,
            variance=_NOTHING if solution.variance is None else solution.variance,
            wants_lagrange=solution.lagrange is not None,
            lagrange=_NOTHING if solution.lagrange is None else solution.lagrange,
            status=solution.status,
        )


def _normals(search: Search) -> Floats:
    numbers = np.arange(search.sectors)[:, None]
    signs = np.where(numbers & np.array([EAST, NORTH, THIRD]), 1.0, -1.0)
    normals = signs[:, :, None] * np.eye(3)
    if search.sectors == _MOST_SECTORS and not search.octants:
        east, north = normals[:, 0], normals[:, 1]
        flat = signs[:, 2:] > 0
        return np.stack([np.where(flat, north, east), np.where(flat, east - north, north - east)], axis=1)
    return np.ascontiguousarray(normals[:, : search.sectors.bit_length() - 1])


def _apexes(normals: Floats) -> Floats:
    """Return for each sector a place on its middle line that is just over 1 inside every face."""
    if not normals.size:
        return np.zeros((1, 3))
    units = normals / np.linalg.norm(normals, axis=2, keepdims=True)
    middles = units.sum(axis=1)
    depths = (units * middles[:, None]).sum(axis=2).min(axis=1, keepdims=True)
    return _APEX_MARGIN * middles / depths


# The figures below are rules of thumb that nothing derives, in terms of the neighbours of one target. They
# choose between exact ways to the same answer, so they change the speed and the rounding, and nothing else.
_TILE_COST_PER_ENTRY = 12.0
_TILE_COST_FIXED = 6000
_CANDIDATE_VECTORS = 128


def _tile_cost(neighbors: int) -> float:
    """Estimate the cycles to set up one more tile: a cost for each entry of its matrix, and a fixed one."""
    return _TILE_COST_PER_ENTRY * neighbors**2 + _TILE_COST_FIXED


def _capacity(most: int) -> int:
    """Return the length of a list of candidates."""
    return LANES * (max(_CANDIDATE_VECTORS, most) + 1)


def members_for(most: int, per_sector: int, lists: int = 1) -> int:
    """Return the most members of a tile."""
    return lists * (_capacity(most) + per_sector)


def most_shared(neighbors: int) -> int:
    """Return the members beyond which a tile's matrix costs more than a system for each target."""
    return 2 * neighbors + LANES


def _fringe_limit(neighbors: int) -> int:
    """Return the largest fringe with which a lone batch shares a core: a little more than one system."""
    return neighbors + neighbors // 8 + 2


class Workspace(Record):
    """The buffers of one call. Most of each is never touched, and so costs no memory."""

    # The group of targets.
    targets: Longs  # (STAGE,) their indices
    staged: Doubles  # (MOST_AXES, STAGE) their places for the search
    staged_attributes: Doubles  # (attributes, STAGE)
    box: Doubles  # of the tile at hand
    runs: Longs  # (runs, RUN_SIZE) the stack

    # The candidates, which are listed for each depth, variable and sector.
    capacity: int
    candidates: Doubles  # (depths, lists, CANDIDATE_ROWS, capacity)
    open_counts: Longs  # (depths, lists)
    sure_counts: Longs  # (depths, lists)
    centre: Doubles  # (3,) of the box
    half_sides: Doubles  # (3,) of the box, with a margin for rounding
    centroid: Doubles  # (3,) of the candidates
    lower_bounds: Doubles  # (capacity,) of each candidate's rank key over the box
    upper_bounds: Doubles
    bounds_within: Doubles  # the upper bound if the whole box is within the radius, or else infinity
    ranks: Vectors  # (most_members,) each candidate's key for one batch
    unsorted: Vectors  # (most_members,) the keys that a selection has not yet taken

    # The search for one target.
    spot: Doubles  # its place, as a box
    pending: Longs  # the stack of nodes
    best: Doubles  # (sectors, per_sector) squared distances, ascending
    best_ids: Longs
    sector_counts: Longs
    sector_reach: Doubles
    nearest: Longs
    seen: Longs  # a hash table of the members, which it counts from 1
    seen_mask: int

    # The tile's members, and for each batch which lanes use them.
    most_members: int
    members: Longs  # (most_members,) sample indices
    member_rows: Doubles  # (CANDIDATE_ROWS, most_members) the same, as a list of candidates
    masks: Longs  # (batches, most_members)
    arranged: Longs  # (most_members,) places in `members`: the core, then the fringe
    fringe: Longs  # (most_members,) the fringe, until the size of the core is known
    found: Vectors  # (batches, variables) the number of neighbours in each lane
    live: Longs  # (batches,) the lanes that are to be solved

    # When to share.
    tile_cost: float  # a tile is halved if its open candidates cost more than this
    shared_limit: int  # the most members of a tile that is shared
    fringe_limit: int  # with more in its fringe, a lone batch is better off with a system for each lane

    # The matrix of a tile.
    tile_samples: Doubles  # (members, attributes) in the arranged order
    matrix: Doubles
    design: Doubles  # (drifts, stride) the drift columns
    scales: Doubles  # the reciprocals of the diagonal of L
    floors: Doubles  # each row's least pivot that is not doubtful
    panel: Vectors  # a batch's [c, f], and then its weights
    rows: Longs  # the rows of the complement that a batch uses
    owners: Longs  # the lanes that use each of those

    # A system for each lane.
    slots: Vectors  # each lane's sample indices
    slot_counts: Longs
    neighbors: Vectors  # (neighbours, attributes)
    system: Vectors
    inverses: Vectors  # the reciprocals of the pivots
    products: Vectors
    weights: Vectors

    # One point in each lane, and what is computed for it.
    target: Vectors
    anchor: Vectors
    point: Vectors
    drift: Vectors
    node_drift: Vectors
    scratch: Vectors
    lanes: Vectors  # one vector, so that its lanes can be read one by one

    @classmethod
    def of(cls, problem: Problem, variables: int, shared_limit: int) -> "Workspace":
        """Make the buffers for a problem whose shared tiles have at most `shared_limit` members."""
        most = problem.most
        attributes = problem.attributes
        neighbors = variables * most
        batches = GROUP // LANES
        lists = (SURE + 1) * problem.lists
        capacity = _capacity(most)
        most_members = members_for(most, problem.per_sector, problem.lists)
        # The rows and the stride of a tile's matrix are both padded to whole vectors.
        rows = shared_limit + problem.drifts + 2 * LANES
        stride = rows + problem.columns + 2 * LANES
        order = shared_limit + problem.drifts + 1
        # The hash table is a power of two in size, and less than half full with a batch's neighbours.
        seen = 2 ** (2 * LANES * neighbors).bit_length()
        staged_attributes = np.zeros(attributes * STAGE)
        return cls(
            targets=longs(STAGE),
            staged=np.zeros(MOST_AXES * STAGE) if problem.stretched else staged_attributes,
            staged_attributes=staged_attributes,
            box=doubles(BOX_SIZE),
            runs=longs(2 * MAX_DEPTH * RUN_SIZE),
            capacity=capacity,
            candidates=doubles(lists * CANDIDATE_ROWS * capacity),
            open_counts=longs(lists),
            sure_counts=longs(lists),
            centre=doubles(3),
            half_sides=doubles(3),
            centroid=doubles(3),
            lower_bounds=doubles(capacity),
            upper_bounds=doubles(capacity),
            bounds_within=doubles(capacity),
            ranks=vectors(most_members),
            unsorted=vectors(most_members),
            spot=doubles(BOX_SIZE),
            pending=longs(_PENDING_NODES),
            best=doubles(problem.sectors * problem.per_sector),
            best_ids=longs(problem.sectors * problem.per_sector),
            sector_counts=longs(_MOST_SECTORS),
            sector_reach=doubles(_MOST_SECTORS),
            nearest=longs(most),
            seen=np.zeros(seen, dtype=np.int64),
            seen_mask=seen - 1,
            most_members=most_members,
            members=longs(most_members),
            member_rows=doubles(CANDIDATE_ROWS * most_members),
            masks=longs(batches * most_members),
            arranged=longs(most_members),
            fringe=longs(most_members),
            found=vectors(batches * variables),
            live=longs(batches),
            tile_cost=_tile_cost(neighbors),
            shared_limit=shared_limit,
            fringe_limit=_fringe_limit(neighbors),
            tile_samples=zeros(rows * attributes),
            matrix=doubles(rows * stride),
            design=doubles(problem.drifts * stride),
            scales=doubles(rows),
            floors=doubles(rows),
            panel=vectors(rows),
            rows=longs(rows),
            owners=longs(rows),
            slots=vectors(rows),
            slot_counts=longs(LANES),
            neighbors=zeros(neighbors * attributes * LANES),
            system=vectors(order * (order + 1) // 2),
            inverses=vectors(order),
            products=vectors(2 * order),
            weights=vectors(order),
            target=vectors(attributes),
            anchor=vectors(attributes),
            point=vectors(attributes),
            drift=vectors(problem.drifts),
            node_drift=vectors(problem.drifts),
            scratch=vectors(rows),
            lanes=vectors(1),
        )
