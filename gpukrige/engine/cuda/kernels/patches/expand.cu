// The blend on a fine grid: one block a square, which takes in turn each patch that meets it.
//
// Over a square most rows of b are smooth, and are absorbed into surfaces that are known at the nodes. The
// rest, with the drift, stay near and are evaluated at every cell. With Q = inverse(K) and a dual column a:
//
//     output = P + sum of a[i] b[i]        explained = V + 2 sum of G[i] b[i] + sum of Q[i][j] b[i] b[j]
//
// A thread for each node substitutes the smooth part of b through the factor, and a thread for each near row
// its unit vector. V, G and Q are their products. A square whose surfaces are not accurate is tried in
// quarters, and the cells that remain get the plain blend.

constexpr int SURFACE = NODES * NODES;
constexpr int MOST_NEAR = THREADS - SURFACE;
constexpr int SURFACES = 32;  // at once: V, each G and some P, and then further P
constexpr int MOST_ROWS_A_STEP = THREADS / (SIDE / 2);
static_assert(SIDE * SIDE / THREADS <= 32, "a bit for each of a thread's cells");

constexpr double NEAR = 1.8;          // radii of a square, within which a sample is near
constexpr double NEAR_A_KINK = 1.05;  // the same for the place where a compact shape ends
constexpr double ALLOWED = 2e-6;    // the estimated error of a prediction or a standard error, in deviations
constexpr double ROUNDING = 1e-15;  // of the explained variance, as a share of its terms
constexpr double LEAST_ERROR = 1e-10;  // of a variance, so that a cell on a sample is never interpolated

struct Expansion {
    double surfaces[SURFACES][SURFACE];
    double errors[SURFACES];
    double q[MOST_NEAR][MOST_NEAR];
    double cardinals[MOST_ROWS_A_STEP][NODES];
    double lines[MOST_ROWS_A_STEP][SURFACES][NODES];  // the surfaces, interpolated to the rows of a step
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
#pragma unroll 1
        for (int i = 0, passed = 0; i < padded(patch.size); ++i) {
            const bool is_near = passed < near && shared.near[passed] == i;
            passed += is_near;
            const bool smooth = has_node && !is_near && i < patch.size;
            y[i] = b[i] = smooth ? target_entry(patch.problem(), patch.basis, node, i) : i == unit_row;
        }
        if (patch.sums.variance) substitute(patch.factor, y, patch.size, patch.size);
    }

    // Make a group of surfaces and their errors. Returns whether those are small enough. This is a barrier.
    __device__ bool make_surfaces(Index first) const {
        const int count = group_size(first);
        __syncthreads();  // the nodes are solved, and the earlier surfaces are done with
        if (first == 0 && patch.sums.variance && rank() < SURFACE + near) {
            const Column<real> y = solved(rank());
            if (rank() < SURFACE) shared.surfaces[0][rank()] = patch.signed_product(y, y);
#pragma unroll 1
            for (int i = 0; i < near; ++i) {
                double& entry =
                    rank() < SURFACE ? shared.surfaces[1 + i][rank()] : shared.q[i][rank() - SURFACE];
                entry = patch.signed_product(y, solved(SURFACE + i));
            }
        }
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

    __device__ void interpolate_down(int step, int count) const {
        const int rows = square.rows_a_step();
        if (rank() < rows * NODES) {
            const double u = square.fraction(true, square.top + step * rows + rank() / NODES);
            shared.cardinals[rank() / NODES][rank() % NODES] = square.cardinal(rank() % NODES, u);
        }
        __syncthreads();  // the rows have their polynomials
#pragma unroll 1
        for (int entry = rank(); entry < rows * count * NODES; entry += THREADS) {
            const int node = entry % NODES, row = entry / NODES % rows, surface = entry / NODES / rows;
            double sum = 0;
#pragma unroll
            for (int k = 0; k < NODES; ++k) {
                sum += shared.cardinals[row][k] * shared.surfaces[surface][k * NODES + node];
            }
            shared.lines[row][surface][node] = sum;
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
            double across = surface(1 + i);
#pragma unroll 1
            for (int j = 0; j < i; ++j) across += shared.q[i][j] * b[j];
            const double own = shared.q[i][i] * b[i] * b[i];
            explained += 2 * across * b[i] + own;
            error += 2 * shared.errors[1 + i] * fabs(b[i]) + ROUNDING * fabs(own);
        }
        const double variance = patch.unexplained - explained;
        const double standard_error = sqrt(fmax(variance + own_variance(results, index), 0.0));
        if (!(error <= 2 * ALLOWED * deviation * standard_error)) return false;
        patch.sums.variance[index] += bump * variance;
        return true;
    }

    // Add a group of surfaces at those of this thread's cells whose bits are set. Returns the bits that it
    // added.
    template <class Bump>
    __device__ unsigned add_cells(const Results& results, Index first, unsigned cells, Bump bump_at) const {
        const int count = group_size(first);
        const double u = square.fraction(false, square.column());
        double cardinals[NODES];
#pragma unroll
        for (int node = 0; node < NODES; ++node) cardinals[node] = square.cardinal(node, u);
        const auto surface = [&](int number) {
            double sum = 0;
#pragma unroll
            for (int k = 0; k < NODES; ++k) {
                sum += cardinals[k] * shared.lines[rank() / square.side][number][k];
            }
            return sum;
        };

        const Column<real> b = at_cell();
        const auto drift = [&](int term) { return b[near - int(patch.samples.terms) + term]; };
#pragma unroll 1
        for (int step = 0; step < square.steps(); ++step) {
            interpolate_down(step, count);
            if (!(cells >> step & 1)) continue;
            const Index index = square.index(step);
            const Target target{index, place_of(patch.targets, index)};
            const double bump = bump_at(target);
#pragma unroll 1
            for (int i = 0; i < near; ++i) {
                b[i] = target_entry(patch.problem(), patch.basis, target, shared.near[i]);
            }
            if (first == 0 && patch.sums.variance && !add_variance(results, index, bump, surface)) {
                cells ^= 1u << step;
                continue;
            }
            if (first == 0) patch.add_bump(index, bump);

            const Index offset = first - quadratic();
            const auto duals = [&](int i) { return patch.duals + shared.near[i] * patch.outputs; };
            each_weighted_sum(
                b, near, duals, max(offset, Index(0)), offset + count, [&](Index output, double sum) {
                    patch.add_output(index, bump, output, sum + surface(int(output - offset)), drift);
                });
        }
        return cells;
    }

    // False if the square cannot be expanded. Otherwise `cells` keeps the bits that are left to the plain
    // blend.
    template <class Bump>
    __device__ bool add(const Results& results, unsigned& cells, Bump bump_at) const {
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
    const Targets& targets = patch.targets;
    const auto target_of = [&](Index index) { return Target{index, place_of(targets, index)}; };
    const auto bump_at = [&](const Target& target) {
        return bump_of(patches, number, unit_place(patches, target.place));
    };
#pragma unroll 1
    for (int part = -1; part < 4; ++part) {
        const Square square = part < 0 ? whole : whole.quarter(part);
        unsigned cells = 0;
#pragma unroll 1
        for (int step = 0; step < square.steps(); ++step) {
            const Index index = square.index(step);
            if (is_active(targets, index) && bump_at(target_of(index)) > 0) cells |= 1u << step;
        }
        // This also parts the sums of one square from those of the next, whose cells have other threads.
        bool done = __syncthreads_count(cells != 0) == 0;
        if (!done && !patch.failed()) {
            done = Expander{patch, square, workspace, list_near(patch, square)}.add(results, cells, bump_at);
        }
        if (part < 0 && !done) continue;
#pragma unroll 1
        for (; cells; cells &= cells - 1) {
            const Target target = target_of(square.index(__ffs(cells) - 1));
            patch.add_plainly(target, bump_at(target), column_of<real>(workspace, rank()));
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
        for (int step = 0; step < square.steps(); ++step) {
            const Index index = square.index(step);
            if (is_active(targets, index)) bounds.include(unit_place(patches, place_of(targets, index)));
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
