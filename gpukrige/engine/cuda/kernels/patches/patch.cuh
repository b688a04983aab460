// A factored patch, its bump, and what it adds to the sums at a target. The method is in
// engine/patches/blend.py.

struct Header {
    Levels levels;
    Byte status;
};

// What `factor` keeps of a patch. The threads of a warp read the same entries of it at the same time.
struct Record {
    Triangle factor;
    Point* points;
    Header* header;

    static __device__ Record within(Arena arena, Index rows) {
        return {Triangle::within(arena, rows), arena.take<Point>(rows), arena.take<Header>(1)};
    }
};

__device__ inline Arena arena_of_patch(const Patches& patches, Index number) {
    return {patches.records + number * patches.record_bytes};
}

// The model with which a patch of some status is solved.
__device__ inline Model model_for(Model model, const Patches& patches, Byte status) {
    if (status == REGULARISED) model.nugget = patches.steadier_nugget;
    return model;
}

// `within_root` of `Patches.place`.
__device__ inline Vector unit_place(const Patches& patches, Vector place) {
    const Vector unit = transformed(patches.mapping, place) + vector_at(patches.mapping + 9);
    const Vector low = vector_at(patches.mapping + 12), high = vector_at(patches.mapping + 15);
    const auto clip = [](double x, double least, double most) { return lesser(most, greater(least, x)); };
    return {clip(unit.x, low.x, high.x), clip(unit.y, low.y, high.y), clip(unit.z, low.z, high.z)};
}

// Whether the grown box of a patch meets a box in unit coordinates.
__device__ inline bool meets(const Patches& patches, Index number, const Bounds& bounds) {
    const Vector centre = vector_at(patches.boxes + 6 * number),
                 reach = vector_at(patches.boxes + 6 * number + 3);
    const Vector low = bounds.low - centre, high = bounds.high - centre;
    return low.x <= reach.x && low.y <= reach.y && low.z <= reach.z && -high.x <= reach.x &&
           -high.y <= reach.y && -high.z <= reach.z;
}

// `Boxes.bumps`.
struct Bump {
    Vector centre, per_reach;

    static __device__ Bump of(const Patches& patches, Index number) {
        const Vector reach = vector_at(patches.boxes + 6 * number + 3);
        return {vector_at(patches.boxes + 6 * number), {1 / reach.x, 1 / reach.y, 1 / reach.z}};
    }

    __device__ double at(Vector unit) const {
        const Vector offset = unit - centre;
        const auto arch = [](double u) { return greater(0.0, 1 - u * u); };
        const double product =
            arch(offset.x * per_reach.x) * arch(offset.y * per_reach.y) * arch(offset.z * per_reach.z);
        return product * product;
    }
};

// Each sum has one writer at a time, so the order is fixed. Unlike `+=`, this does not wait for memory.
__device__ inline void add_to(double& sum, double term) { atomicAdd(&sum, term); }

// A factored patch on its way into the sums. An output is a dual column times b: a prediction, or a
// multiplier.
struct Patch {
    const Samples& samples;
    const Targets& targets;
    const Sums& sums;
    Model model;
    Triangle factor;
    Basis basis;
    const double* duals;  // (size, outputs) inverse(K) times the values, and times the drift's unit vectors
    Index outputs;
    int size;
    Byte status;
    double unexplained;  // c0, with the nugget that regularising has added

    __device__ Problem problem() const { return {model, samples, targets}; }
    __device__ bool failed() const { return status != SOLVED && status != REGULARISED; }

    // y'Sz, for two columns that have been substituted through the factor.
    __device__ double signed_product(Column<real> y, Column<real> z) const {
        double sum = 0;
#pragma unroll 2 * AT_ONCE
        for (int i = 0; i < basis.count; ++i) sum += y[i] * z[i];
#pragma unroll 1
        for (int i = basis.count; i < size; ++i) sum -= y[i] * z[i];
        return sum;
    }

    template <class Use>
    __device__ void each_output(Column<real> b, Index first, Index last, Use use) const {
        each_weighted_sum(b, size, [&](int i) { return duals + i * outputs; }, first, last, use);
    }

    __device__ void add_bump(Index index, double bump) const {
        add_to(sums.bumps[index], failed() ? not_a_number() : bump);
        if (status == REGULARISED) add_to(sums.regularised[index], bump);
    }

    // `drift` gives the target's entry of f for a term.
    template <class Drift>
    __device__ void add_output(Index index, double bump, Index output, double value, Drift drift) const {
        if (output < samples.columns) {
            add_to(sums.prediction[output * targets.count + index], bump * value);
        } else {
            add_to(sums.lagrange[index], -bump * drift(int(output - samples.columns)) * value);
        }
    }

    // One thread solves the patch at its target.
    __device__ void add_plainly(const Target& target, double bump, Column<real> x) const {
        add_bump(target.index, bump);
        if (failed()) return;
        fill_side(x, problem(), basis, target, size);
        each_output(x, 0, outputs, [&](Index output, double value) {
            add_output(target.index, bump, output, value, [&](int term) { return x[basis.count + term]; });
        });
        if (!sums.variance) return;
        substitute(factor, x, size, size);
        add_to(sums.variance[target.index], bump * (unexplained - signed_product(x, x)));
    }
};

__device__ inline Patch patch_of(
    const Problem& p, const Patches& patches, const Sums& sums, const Workspace& workspace, Index number) {
    const Record record = Record::within(arena_of_patch(patches, number), workspace.rows);
    const Byte status = record.header->status;
    const Model model = model_for(p.model, patches, status);
    const Basis basis{record.points, int(patches.size), record.header->levels};
    const int size = basis.count + int(p.samples.terms);
    const double* duals = patches.duals + number * size * patches.outputs;
    const double added = p.targets.node_count ? 0.0 : model.nugget[0] - p.model.nugget[0];
    const double unexplained = target_variance(model, basis) + added;
    return {p.samples, p.targets,       sums, model,  record.factor, basis,
            duals,     patches.outputs, size, status, unexplained};
}
