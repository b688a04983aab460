// One block a tile of nearby targets, which share a search and most of a factorisation. One thread a target.
//
// The block eliminates the core once from the matrix of core, fringe and drift. Each thread then substitutes
// through the core, solves the small Schur complement of its own fringe and the drift, and substitutes back.
// One column of values needs no way back, since it is eliminated as a further row of the matrix.
// Targets that do not fit, or meet a doubtful pivot, are left NOT_COMPUTED for a later kernel.

// The rows of the tile's matrix that are one target's own, in turn: its fringe, then the drift.
struct OwnRows {
    Bits fringe;
    int core;
    int drift;

    __device__ int next() {
        if (!fringe) return drift++;
        const int row = core + __ffsll(fringe) - 1;
        fringe &= fringe - 1;
        return row;
    }
};

// A target's own Schur complement, which its thread factors as TST'.
struct OwnSystem {
    OwnRows rows;
    int samples, size;
    Column<real> u;        // the right-hand side, which becomes the solution
    Column<real> entries;  // T by rows, with reciprocals on the diagonal

    __device__ real sign(int i) const { return i < samples ? 1 : -1; }
    __device__ real& t(int i, int j) const { return entries[i * (i + 1) / 2 + j]; }

    // Factor a row at a time, and leave inverse(T) x in u. False at a doubtful pivot.
    __device__ bool eliminate(const Triangle& a, const Samples& all, Column<real> x) const {
        OwnRows down = rows;
#pragma unroll 1
        for (int i = 0; i < size; ++i) {
            const int row = down.next();
            OwnRows across = rows;
            real diagonal = a(row, row), gram = -diagonal, side = x[row];
#pragma unroll 1
            for (int j = 0; j < i; ++j) {
                real entry = a(row, across.next());
#pragma unroll AT_ONCE
                for (int k = 0; k < j; ++k) entry -= sign(k) * t(i, k) * t(j, k);
                t(i, j) = entry *= sign(j) * t(j, j);
                diagonal -= sign(j) * entry * entry;
                side -= entry * u[j];
                if (j < samples) gram = -diagonal;
            }
            const bool is_drift = i >= samples;
            const real pivot = is_drift && drops_out(all, i - samples, gram) ? 1 : sign(i) * diagonal;
            if (!(pivot > real(DOUBTFUL) * (is_drift ? gram : a.original[row]) && pivot > 0)) return false;
            t(i, i) = rsqrt(pivot);
            u[i] = side * t(i, i);
        }
        return true;
    }

    // Turn u into the solution, and return the variance that these rows explain.
    __device__ real solve() const {
        real explained = 0;
#pragma unroll 1
        for (int i = size - 1; i >= 0; --i) {
            real rest = sign(i) * u[i];
            explained += rest * u[i];
#pragma unroll AT_ONCE
            for (int k = i + 1; k < size; ++k) rest -= t(k, i) * u[k];
            u[i] = rest * t(i, i);
        }
        return explained;
    }
};

// Whether the values are a row of the matrix. In float32 they would lose digits there.
__device__ inline bool carries_values(const Samples& samples) { return !SINGLE && samples.columns == 1; }

// Store the prediction from the row of values. False if it is too large for the output's type.
__device__ inline bool predict_from_row(
    const Samples& samples, const Results& results, const Triangle& a, const OwnSystem& own, Index index,
    int row, real of_core) {
    double sum = of_core;
    OwnRows rows = own.rows;
#pragma unroll AT_ONCE
    for (int i = 0; i < own.size; ++i) sum += own.u[i] * a(row, rows.next());
    return store_prediction(results, index, 0, samples.mean[0] + sum);
}

// The same for any columns, from the weights.
__device__ inline bool predict_from_weights(
    const Samples& samples, const Results& results, const Triangle& a, const OwnSystem& own, Index index,
    const Basis& basis, Column<real> x) {
    const int core = own.rows.core, size = basis.count + int(samples.terms);
#pragma unroll 1
    for (int i = core; i < size; ++i) x[i] = 0;
    OwnRows rows = own.rows;
#pragma unroll 1
    for (int i = 0; i < own.size; ++i) x[rows.next()] = own.u[i];
    substitute_back(a, x, core, size);

    bool fits = true;
    const auto values = [&](int i) { return samples.values + basis.points[i].sample * samples.columns; };
    each_weighted_sum(x, basis.count, values, 0, samples.columns, [&](Index column, double sum) {
        fits &= store_prediction(results, index, column, samples.mean[column] + sum);
    });
    return fits;
}

__device__ inline void solve_member(
    const Problem& p, const Results& results, const Workspace& workspace, const Triangle& a,
    const Basis& basis, const TileNeighbors& tile, const Target& target) {
    const int terms = int(p.samples.terms), size = basis.count + terms;
    const int own_samples = __popcll(tile.own), own_size = own_samples + terms;
    if (own_samples > MOST_OWN) return;
    const Column<real> x = column_of<real>(workspace, rank()), u = x.from(padded(size + 1));
    const OwnSystem own{{tile.own, tile.core, basis.count}, own_samples, own_size, u, u.from(own_size)};

    const bool carried = carries_values(p.samples);
    fill_side(x, p, basis, target, size + carried);
    const real of_core = substitute(a, x, tile.core, size + carried);
    if (!own.eliminate(a, p.samples, x)) return;
    const real variance = target_variance(p.model, basis) - own.solve() - of_core;
    if (SINGLE && !isfinite(variance)) return;  // beyond the range of float32: left for float64

    real lagrange = 0;
#pragma unroll 1
    for (int term = 0; results.lagrange && term < terms; ++term) {
        lagrange -= target_drift(p, basis, target, term) * u[own_samples + term];
    }
    const bool fits = carried ? predict_from_row(p.samples, results, a, own, target.index, size, -x[size])
                              : predict_from_weights(p.samples, results, a, own, target.index, basis, x);
    settle(results, target.index, variance, lagrange, SOLVED, fits);
}

// The block makes the test of `System.may_hide_instability` on a matrix that is filled, and uses it up.
__device__ inline bool is_surely_stable(const Triangle& a, Column<real> x, int count) {
    constexpr real LEAST = 2 * UNSTABLE_PIVOT;
    if (!eliminate(a, 0, count, count, LEAST)) return false;
    bool doubtful = false;
#pragma unroll 1
    for (int i = rank(); i < count; i += team_size()) {
#pragma unroll 1
        for (int j = 0; j < padded(count); ++j) x[j] = j == i;
        const real precision = substitute(a, x, count, count);
        doubtful |= !(LEAST * a.original[i] * precision < 1);
    }
    return __syncthreads_count(doubtful) == 0;
}

// Without lists of neighbours, each tile makes its own search. The least number of resident blocks is stated
// so that ptxas does not spill to make room for more.
extern "C" __global__ void __launch_bounds__(THREADS, 4) tiles(
    const Model model, const Samples samples, const Search rules, const Targets targets,
    const Neighbors neighbors, const Results results, const Workspace workspace) {
    const Problem p{model, samples, targets};
    Arena arena = arena_of_block(workspace);
    int* enrolled = arena.take<int>(workspace.rows + MOST_FRINGE);
    Arena same_arena = arena;  // the shortlist is done with before the matrix is begun
    const int longest = int(rules.most) + MOST_FRINGE, listed = longest + 1 + THREADS;
    const Shortlist shortlist{same_arena.take<Listed>(listed), same_arena.take<Listed>(listed), longest, 0};
    const Triangle a = Triangle::within(arena, workspace.rows);
    Point* points = arena.take<Point>(workspace.rows);

#pragma unroll 1
    for (Index first = Index(blockIdx.x) * team_size(); first < targets.positions;
         first += gridDim.x * team_size()) {
        const Index index = target_at(targets, first + rank());
        const bool member = is_pending(targets, results, index);
        const int members = __syncthreads_count(member);
        if (members < 2) continue;
        const Target target{index, member ? place_of(targets, index) : Vector{}};

        TileNeighbors tile{enrolled, enrolled + workspace.rows, int(workspace.rows - samples.terms) - 1, members};
        Verdict verdict;
        if (neighbors.ids) {
            enrol_lists(tile, member ? neighbors.ids + index : nullptr, neighbors.width, targets.count);
        } else {
            const Vector place = search_place(rules, target.place);
            const Column<double> distances = column_of<double>(workspace, rank());
            if (!search_together(tile, verdict, rules, shortlist, member, place, distances)) continue;
        }
        if (tile.overflows()) continue;
        if (member) results.status[index] = verdict.status();
        const bool solvable = member && verdict.status() == NOT_COMPUTED;
        if (!__syncthreads_count(solvable && __popcll(tile.own) <= MOST_OWN)) continue;

        const int count = tile.core + tile.fringe, size = count + int(samples.terms);
#pragma unroll 1
        for (int i = rank(); i < count; i += team_size()) points[i] = sample_point(samples, tile.sample(i));
        __syncthreads();  // the tile's points are gathered
        const Basis basis = basis_of(model, points, count);
        if (!SINGLE && samples.may_hide) {
            fill(a, p, basis, padded(size));
            __syncthreads();  // the matrix is filled for the test
            if (!is_surely_stable(a, column_of<real>(workspace, rank()), count)) continue;
        }
        const int height = size + carries_values(samples);
        fill(a, p, basis, padded(height), carries_values(samples));
        __syncthreads();  // the tile's matrix is filled
        if (!eliminate(a, 0, tile.core, height, DOUBTFUL)) continue;
        if (solvable) solve_member(p, results, workspace, a, basis, tile, target);
    }
}
