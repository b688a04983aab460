// One block a tile of nearby targets, which share most of a factorisation.
//
// The core is the samples that every target of the tile uses, and the fringe is the rest of their union.
// The block eliminates the core once from the matrix of core, fringe and drift. Then each warp takes a
// target at a time: it substitutes through the core, solves the small Schur complement of the target's own
// fringe and the drift, and substitutes back. Targets that do not fit, or meet a doubtful pivot, are left
// NOT_COMPUTED for a later kernel.

static_assert(UNION_ROWS < THREADS, "a full roster must not fit the matrix");

struct Tile {
    Triangle<UNION_ROWS> matrix;
    Point points[UNION_ROWS];
    Roster roster;
};

// A target's system has the core, then its own fringe, then the drift.
struct Workspace {
    Triangle<OWN_ROWS> matrix;
    real x[ROWS];    // the right-hand side, which becomes the solution
    int rows[ROWS];  // where each of its rows is in the tile's matrix
};

__device__ inline void enrol_neighbors(Roster& roster, const Neighbors& neighbors, Index first, Index stop) {
    for (Index target = first + Warp::number(); target < stop; target += WARPS) {
        if (neighbors.status[target] != NOT_COMPUTED) continue;
        for (int i = Warp::rank(); i < neighbors.width; i += Warp::size) {
            const int sample = neighbors.ids[target * neighbors.width + i];
            if (sample >= 0 && !roster.enrol(sample)) return;
        }
    }
}

__device__ inline void list_rows(
    Workspace& own, const Tile& tile, const Problem& p, const Basis& basis, Index target, int core,
    int count) {
    const int lane = Warp::rank();
    for (int i = lane; i < core; i += Warp::size) own.rows[i] = i;
    for (int start = 0, listed = core; start < count; start += Warp::size) {
        const int* ids = p.neighbors.ids + target * p.neighbors.width + start;
        const int row = start + lane < count ? tile.roster.row_of(ids[lane]) : -1;
        const unsigned in_fringe = __ballot_sync(ALL_LANES, row >= core);
        if (row >= core) own.rows[listed + __popc(in_fringe & ((1u << lane) - 1))] = row;
        listed += __popc(in_fringe);
    }
    for (int term = lane; term < p.samples.terms; term += Warp::size) {
        own.rows[count + term] = basis.count + term;
    }
    Warp::sync();  // the rows are listed
}

// Eliminate the core from x, whose first entries are left as y / scale. Returns y'y.
__device__ inline real substitute_core(Workspace& own, Triangle<UNION_ROWS>& shared, int core, int size) {
    real explained = 0;
    for (int j = 0; j < core; ++j) {
        const real y = own.x[j] * shared.scale[j];
        explained += y * y;
        for (int i = j + 1 + Warp::rank(); i < size; i += Warp::size) own.x[i] -= shared(own.rows[i], j) * y;
        Warp::sync();  // x[j + 1] lacks only its scale
    }
    return explained;
}

// Copy out the Schur complement of the target's own rows, with what is left of x and c0 below it.
__device__ inline void extract(
    Workspace& own, Triangle<UNION_ROWS>& shared, int core, int last, real corner) {
    const int* rows = own.rows + core;
    each_entry<Warp>(0, last + 1, [&](int i, int j) {
        own.matrix(i, j) = i < last ? shared(rows[i], rows[j]) : j < last ? own.x[core + j] : corner;
        if (i == j && i < last) own.matrix.original[i] = shared.original[rows[i]];
    });
    Warp::sync();  // the small matrix is filled
}

// Complete x from the solution of the small matrix.
__device__ inline void recover_core(Workspace& own, Triangle<UNION_ROWS>& shared, int core, int last) {
    const real* known = &own.matrix(last, 0);
    for (int j = Warp::rank(); j < core; j += Warp::size) {
        real rest = own.x[j] * shared.scale[j];
        for (int i = 0; i < last; ++i) rest -= shared(own.rows[core + i], j) * known[i];
        own.x[j] = rest;
    }
    for (int i = Warp::rank(); i < last; i += Warp::size) own.x[core + i] = known[i];
    Warp::sync();  // only the core's own triangle remains
    substitute_back(shared, core, own.x);
}

__device__ inline void solve_member(
    Workspace& own, Tile& tile, const Problem& p, const Basis& basis, Index target, int core) {
    const int count = neighbor_count(p.neighbors, target);
    const int size = count + int(p.samples.terms), last = size - core;
    if (last >= OWN_ROWS) return;
    list_rows(own, tile, p, basis, target, core, count);
    for (int i = Warp::rank(); i < size; i += Warp::size) {
        own.x[i] = target_entry(p, basis, target, own.rows[i]);
    }
    Warp::sync();  // the right-hand side is filled

    const real explained = substitute_core(own, tile.matrix, core, size);
    extract(own, tile.matrix, core, last, target_variance(p.model, basis) - explained);
    if (solve(own.matrix, p, target, count - core, Pivots{DOUBTFUL, DOUBTFUL}) != SOLVED) return;
    recover_core(own, tile.matrix, core, last);
    const auto sample_of = [&](int i) { return tile.points[own.rows[i]].sample; };
    report(p, basis, target, count, own.x, -own.matrix(last, last), sample_of);
}

// The least number of resident blocks is stated so that ptxas does not spill to make room for more.
extern "C" __global__ void __launch_bounds__(THREADS, 3) tiles(
    const Model model, const Samples samples, const Targets targets, const Neighbors neighbors,
    const Results results, const Tiling tiling) {
    __shared__ Tile tile;
    __shared__ Workspace workspaces[WARPS];
    const Problem p{model, samples, targets, neighbors, results};
    const Index first = blockIdx.x * tiling.targets, mine = first + threadIdx.x;
    const Index stop = first + tiling.targets < targets.count ? first + tiling.targets : targets.count;
    Roster& roster = tile.roster;

    roster.clear();
    const int members = __syncthreads_count(mine < stop && neighbors.status[mine] == NOT_COMPUTED);
    if (members < 2) return;
    enrol_neighbors(roster, neighbors, first, stop);
    Block::sync();  // the roster is complete

    const int sample = roster.samples[threadIdx.x];
    const int count = __syncthreads_count(sample != VACANT), size = count + int(samples.terms);
    const int core = __syncthreads_count(roster.uses[threadIdx.x] == members);
    if (size > UNION_ROWS || core == 0) return;
    if (sample != VACANT) {
        const int row = roster.rows[threadIdx.x] = roster.rank(members);
        tile.points[row] = sample_point(samples, sample);
    }
    Block::sync();  // the points are gathered

    const Basis basis = basis_of(model, tile.points, count);
    fill<Block>(tile.matrix, p, basis);
    Block::sync();  // the matrix is filled
    if (!eliminate<Block>(tile.matrix, 0, core, size, DOUBTFUL)) return;

    for (Index target = first + Warp::number(); target < stop; target += WARPS) {
        if (neighbors.status[target] != NOT_COMPUTED) continue;
        solve_member(workspaces[Warp::number()], tile, p, basis, target, core);
        Warp::sync();  // the workspace is free
    }
}
