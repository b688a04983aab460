// The blend on a fine grid: one block a square, which takes in turn each patch that meets it.
//
// Over a square most rows of b are smooth, and are absorbed into surfaces that are known at the nodes. The
// rest, with the drift, stay near and are evaluated at every cell. With Q = inverse(K) and a dual column a:
//
//     output = P + sum of a[i] b[i]        explained = V + 2 sum of G[i] b[i] + sum of Q[i][j] b[i] b[j]
//
// A thread for each node substitutes the smooth part of b through the factor, and a thread for each near row
// its unit vector. V, G and Q are their products. Those terms are large and cancel, so the squares are
// completed before anything is interpolated. V is then what the smooth rows explain by themselves:
//
//     explained = V + sum of r[i]^2 / Q[i][i]        r[i] = G[i] + sum over j <= i of Q[i][j] b[j]
//
// A square whose surfaces are not accurate is tried in quarters, and the cells that remain get the plain blend.

constexpr int SURFACE = NODES * NODES;
constexpr int MOST_NEAR = THREADS - SURFACE;
constexpr int SURFACES = 32;  // at once: V, each G and some P, and then further P
constexpr int LINES = SURFACES * THREADS / (SIDE / 2);  // enough for one step of a quarter
static_assert(SIDE * SIDE / THREADS <= 32, "a bit for each of a thread's cells");

constexpr double NEAR = 1.8;          // radii of a square, within which a sample is near
constexpr double NEAR_A_KINK = 1.05;  // the same for the place where a compact shape ends
constexpr double ALLOWED = 2e-6;  // the estimated error of a prediction, in deviations
constexpr double ALLOWED_SPREAD = 1e-6;  // the same for a standard error
constexpr double ROUNDING = 1e-15;  // of the explained variance, as a share of its terms
constexpr double LEAST_ERROR = 1e-10;  // of a variance, so that a cell on a sample is never interpolated

struct Expansion {
    double surfaces[SURFACES][SURFACE];
    double errors[SURFACES];
    double q[MOST_NEAR][MOST_NEAR];
    double per_pivot[MOST_NEAR];    // 1 / Q[i][i]
    double cardinals[SIDE][NODES];  // of each row of cells
    double lines[LINES][NODES];     // each surface, interpolated to each row of some steps
    int near[MOST_NEAR];
};

__shared__ Expansion shared;

// How far the places that stand for a square's cells lie from its centre, by some measure of a lag.
template <class Length>
__device__ double radius_of(const Square& square, Length length) {
    const Targets& targets = square.targets;
    const Vector lag = square.node(min(rank(), SURFACE - 1)) - square.place(0, 0);
    double within_a_block = 0;
#pragma unroll 1
    for (int node = rank(); node < targets.node_count; node += THREADS) {
        within_a_block = fmax(within_a_block, length(node_offset(targets, 0, node)));
    }
    return block_max(length(lag)) + block_max(within_a_block);
}

// List the near rows, in order, and return their number. The list is cut short at MOST_NEAR.
__device__ inline int list_near(const Patch& patch, const Square& square) {
    const auto length = [&](int s, Vector lag) {
        return sqrt(reduced(patch.model, s, {lag.x, lag.y, lag.z}));
    };
    const double radius = radius_of(square, [](Vector lag) { return sqrt(squared_length(lag)); });
    Levels radii;
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) {
        radii.of[s] = radius_of(square, [&](Vector lag) { return length(s, lag); });
    }

    const Point centre = point_at(square.place(0, 0), 0);
    const auto is_near = [&](int row) {
        if (row >= patch.basis.count) return true;
        const Lag lag = patch.basis.points[row] - centre;
        bool near = sqrt(lag.squared()) < NEAR * radius;
#pragma unroll
        for (int s = 0; s < STRUCTURES; ++s) {
            const double h = sqrt(reduced(patch.model, s, lag));
            near |= h < NEAR * radii.of[s] || (compact(s) && fabs(h - 1) < NEAR_A_KINK * radii.of[s]);
        }
        return near;
    };
    int count = 0;
#pragma unroll 1
    for (int first = 0; first < patch.size; first += THREADS) {
        const bool near = first + rank() < patch.size && is_near(first + rank());
        const Queue queue = line_up(near);
        if (near && count + queue.ahead < MOST_NEAR) shared.near[count + queue.ahead] = first + rank();
        count += queue.length;
    }
    __syncthreads();  // the near rows are listed
    return count;
}

// A patch over a square.
struct Expander {
    const Patch& patch;
    const Square& square;
    const Workspace& workspace;
    int near;

    // The surfaces are numbered V, G and P. Without a variance there are only the P.
    __device__ int quadratic() const { return patch.sums.variance ? 1 + near : 0; }
    __device__ Index surfaces() const { return quadratic() + patch.outputs; }
    __device__ int group_size(Index first) const { return int(min(surfaces() - first, Index(SURFACES))); }

    // Each thread's columns: its b, the same through the factor, and the near rows at one cell.
    __device__ Column<real> side() const { return column_of<real>(workspace, rank()); }
    __device__ Column<real> solved(int thread) const {
        return column_of<real>(workspace, thread, workspace.rows);
    }
    __device__ Column<real> at_cell() const { return column_of<real>(workspace, rank(), 2 * workspace.rows); }

    __device__ void solve_nodes() const {
        const bool has_node = rank() < SURFACE;
        const Target node{0, square.node(has_node ? rank() : 0)};
        const int unit_row = has_node || rank() >= SURFACE + near ? -1 : shared.near[rank() - SURFACE];
        const Column<real> b = side(), y = solved(rank());
        if (has_node) fill_covariances(b, patch.problem(), patch.basis, node);
#pragma unroll 1
        for (int i = has_node ? patch.basis.count : 0; i < padded(patch.size); ++i) b[i] = 0;
#pragma unroll 1
        for (int i = 0; i < near; ++i) b[shared.near[i]] = shared.near[i] == unit_row;
        if (!patch.sums.variance) return;
#pragma unroll 2 * AT_ONCE
        for (int i = 0; i < padded(patch.size); ++i) y[i] = b[i];
        substitute(patch.factor, y, patch.size, patch.size);
    }

    // Make V, G and Q, and complete the squares. From the last row up, the drift comes first and no pivot is 0.
    __device__ void make_quadratic() const {
        const bool has_node = rank() < SURFACE, has_column = rank() < SURFACE + near;
        const auto entry = [&](int i) -> double& {
            return has_node ? shared.surfaces[1 + i][rank()] : shared.q[i][rank() - SURFACE];
        };
        const Column<real> y = solved(rank());
        double explained = has_node ? patch.signed_product(y, y) : 0.0;
#pragma unroll 1
        for (int i = 0; has_column && i < near; ++i) entry(i) = patch.signed_product(y, solved(SURFACE + i));
#pragma unroll 1
        for (int i = near - 1; i >= 0; --i) {
            __syncthreads();  // row i of Q is complete
            const double per_pivot = 1 / shared.q[i][i], share = has_column ? entry(i) * per_pivot : 0.0;
            if (rank() == 0) shared.per_pivot[i] = per_pivot;
            if (has_node) explained -= share * entry(i);
#pragma unroll 1
            for (int j = 0; has_column && j < i; ++j) entry(j) -= share * shared.q[i][j];
        }
        if (has_node) shared.surfaces[0][rank()] = explained;
    }

    // Make a group of surfaces and their errors. Returns whether those are small enough. This is a barrier.
    __device__ bool make_surfaces(Index first) const {
        const int count = group_size(first);
        __syncthreads();  // the nodes are solved, and the earlier surfaces are done with
        if (first == 0 && patch.sums.variance) make_quadratic();
        const Index offset = first - quadratic();
        if (rank() < SURFACE) {
            patch.each_output(side(), max(offset, Index(0)), offset + count, [&](Index output, double value) {
                shared.surfaces[output - offset][rank()] = value;
            });
        }
        __syncthreads();  // the surfaces are made

        double share = 0;  // of a deviation
        if (rank() < count) {
            const double error = shared.errors[rank()] = square.tail(shared.surfaces[rank()]);
            const double deviation = square.squares.deviation;
            const Index output = offset + rank();
            if (output >= 0 && output < patch.samples.columns) share = error * square.squares.spreads[output];
            if (output < 0 && rank() == 0) share = error / (2 * deviation * deviation);
        }
        return __syncthreads_count(!(share <= ALLOWED)) == 0;
    }

    __device__ void interpolate_down(int first_step, int steps, int count) const {
        const int top = first_step * square.rows_a_step(), lines = steps * square.rows_a_step() * count;
        __syncthreads();  // the rows have their polynomials, and the earlier lines are done with
#pragma unroll 1
        for (int entry = rank(); entry < lines * NODES; entry += THREADS) {
            const int node = entry % NODES, line = entry / NODES, row = top + line / count;
            double sum = 0;
#pragma unroll
            for (int k = 0; k < NODES; ++k) {
                sum += shared.cardinals[row][k] * shared.surfaces[line % count][k * NODES + node];
            }
            shared.lines[line][node] = sum;
        }
        __syncthreads();  // the lines are made
    }

    // Add the patch's variance at a cell, unless its standard error would be too far off. Returns whether it
    // did.
    template <class Surface>
    __device__ bool add_variance(const Results& results, Index index, double bump, Surface surface) const {
        const Column<real> b = at_cell();
        const double deviation = square.squares.deviation;
        double explained = surface(0);
        double error = LEAST_ERROR * deviation * deviation + shared.errors[0] + ROUNDING * fabs(explained);
#pragma unroll 1
        for (int i = 0; i < near; ++i) {
            const double own = shared.q[i][i] * b[i], miss = shared.errors[1 + i];
            double residual = surface(1 + i) + own;
#pragma unroll AT_ONCE
            for (int j = 0; j < i; ++j) residual += shared.q[i][j] * b[j];
            explained += residual * residual * shared.per_pivot[i];
            error += (2 * fabs(residual) + miss) * miss * fabs(shared.per_pivot[i]);
            error += ROUNDING * fabs(own * b[i]);
        }
        const double variance = patch.unexplained - explained;
        const double least = error * (1 / (2 * ALLOWED_SPREAD * deviation));  // standard error that bears it
        if (!(least * least <= variance + own_variance(results, index))) return false;
        add_to(patch.sums.variance[index], bump * variance);
        return true;
    }

    // Add a group of surfaces at one cell. False if it is left to the plain blend.
    template <class Surface>
    __device__ bool add_cell(
        const Results& results, Index first, const Target& target, double bump, Surface surface) const {
        const Column<real> b = at_cell();
#pragma unroll 1
        for (int i = 0; i < near; ++i) b[i] = target_entry(patch.problem(), patch.basis, target, shared.near[i]);
        if (first == 0) {
            if (patch.sums.variance && !add_variance(results, target.index, bump, surface)) return false;
            patch.add_bump(target.index, bump);
        }
        const Index offset = first - quadratic();
        const auto drift = [&](int term) { return b[near - int(patch.samples.terms) + term]; };
        const auto duals = [&](int i) { return patch.duals + shared.near[i] * patch.outputs; };
        const auto add_output = [&](Index output, double sum) {
            patch.add_output(target.index, bump, output, sum + surface(int(output - offset)), drift);
        };
        each_weighted_sum(b, near, duals, max(offset, Index(0)), offset + group_size(first), add_output);
        return true;
    }

    // The same at those of this thread's cells whose bits are set. Returns the bits that are not left.
    template <class BumpAt>
    __device__ unsigned add_cells(const Results& results, Index first, unsigned cells, BumpAt bump_at) const {
        double cardinals[NODES];
        if (rank() < square.side) square.cardinals(true, square.top + rank(), shared.cardinals[rank()]);
        square.cardinals(false, square.column(), cardinals);

        const int count = group_size(first), at_once = LINES / (count * square.rows_a_step());
#pragma unroll 1
        for (int begun = 0; begun < square.steps(); begun += at_once) {
            const int steps = min(at_once, square.steps() - begun);
            interpolate_down(begun, steps, count);
#pragma unroll 1
            for (int step = begun; step < begun + steps; ++step) {
                if (!(cells >> step & 1)) continue;
                const Target target = square.target(step);
                const double bump = bump_at(target);
                const int line = (square.row(step - begun) - square.top) * count;
                const auto surface = [&](int number) {
                    double sum = 0;
#pragma unroll
                    for (int k = 0; k < NODES; ++k) sum += cardinals[k] * shared.lines[line + number][k];
                    return sum;
                };
                if (bump > 0 && !add_cell(results, first, target, bump, surface)) cells ^= 1u << step;
            }
        }
        return cells;
    }

    // False if the square cannot be expanded. Otherwise `cells` keeps the bits that are left to the plain
    // blend.
    template <class BumpAt>
    __device__ bool add(const Results& results, unsigned& cells, BumpAt bump_at) const {
        if (near > MOST_NEAR) return false;
        solve_nodes();
        // All groups are judged before any is added. One group alone need not be made again.
        unsigned added = cells;
#pragma unroll 1
        for (int pass = surfaces() > SURFACES ? 0 : 1; pass < 2; ++pass) {
#pragma unroll 1
            for (Index first = 0; first == 0 || first < surfaces(); first += SURFACES) {
                if (!make_surfaces(first)) return false;
                if (pass == 1) added = add_cells(results, first, added, bump_at);
            }
        }
        cells ^= added;
        return true;
    }
};

__device__ inline void add_patch(
    const Patch& patch, const Patches& patches, Index number, const Square& whole, const Results& results,
    const Workspace& workspace) {
    const Bump of_patch = Bump::of(patches, number);
    const auto bump_at = [&](const Target& target) { return of_patch.at(unit_place(patches, target.place)); };
#pragma unroll 1
    for (int part = -1; part < 4; ++part) {
        const Square square = part < 0 ? whole : whole.quarter(part);
        unsigned cells = square.active_cells();
        // This also parts the sums of one square from those of the next, whose cells have other threads.
        bool done = __syncthreads_count(cells != 0) == 0;
        if (!done && !patch.failed()) {
            done = Expander{patch, square, workspace, list_near(patch, square)}.add(results, cells, bump_at);
        }
        if (part < 0 && !done) continue;
#pragma unroll 1
        for (; cells; cells &= cells - 1) {
            const Target target = square.target(__ffs(cells) - 1);
            const double bump = bump_at(target);
            if (bump > 0) patch.add_plainly(target, bump, column_of<real>(workspace, rank()));
        }
        if (part < 0) return;
    }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2) expand(
    const Model model, const Samples samples, const Targets targets, const Patches patches, const Sums sums,
    const Squares squares, const Results results, const Workspace workspace) {
    const Problem p{model, samples, targets};
#pragma unroll 1
    for (Index at = blockIdx.x; at < squares.count; at += gridDim.x) {
        const int top = int(at / squares.across % squares.down * SIDE - squares.rows_before);
        const int left = int(at % squares.across * SIDE - squares.columns_before);
        const Square square{targets, squares, at / squares.across / squares.down, top, left, SIDE};
        Bounds bounds;
#pragma unroll 1
        for (unsigned cells = square.active_cells(); cells; cells &= cells - 1) {
            bounds.include(unit_place(patches, square.target(__ffs(cells) - 1).place));
        }
        bounds = bounds.joined(block_max);

        each_chosen(
            patches.count, [&](Index number) { return meets(patches, number, bounds); },
            [&](Index number) {
                add_patch(
                    patch_of(p, patches, sums, workspace, number), patches, number, square, results,
                    workspace);
            });
    }
}
