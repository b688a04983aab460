// The kriging system of engine/system.py as one symmetric matrix, with the target as its last row:
//
//     | C         |   samples         Eliminating the samples leaves   | -G           |
//     | F'  0     |   drift terms                                      |  r'  c0 - y'y |
//     | c'  f' c0 |   target
//
// Negated, that block is eliminated in the same way, and its last entry becomes minus the variance. Back
// substitution on the last row then gives the weights, followed by the multipliers -inverse(G) r.

struct Problem {
    const Model& model;
    const Samples& samples;
    const Targets& targets;
    const Neighbors& neighbors;
    const Results& results;
};

// The samples whose rows make up a matrix. The first is the anchor.
struct Basis {
    const Point* points;
    int count;
    Levels levels;
};

// The least squared pivots, as shares of their diagonal entries, that a kernel accepts.
struct Pivots {
    real of_samples, of_drift;
};

constexpr bool SINGLE = sizeof(real) == sizeof(float);

__device__ inline int neighbor_count(const Neighbors& neighbors, Index target) {
    int count = 0;
#pragma unroll 1
    for (int v = 0; v < neighbors.variables; ++v) count += neighbors.found[target * neighbors.variables + v];
    return count;
}

__device__ inline Point sample_point(const Samples& samples, int sample) {
    const auto position = [&](int axis) { return samples.coords[sample * samples.ndim + axis]; };
    Point point = point_at(samples.ndim, samples.variable[sample], position);
    point.sample = sample;
    return point;
}

// `Covariance.levels` for these points. Each warp works them out for itself.
__device__ inline Basis basis_of(const Model& model, const Point* points, int count) {
    Basis basis{points, count, {}};
    real squared = 0;
    if (!ALL_BOUNDED) {
        for (int i = Warp::rank(); i < count; i += Warp::size) {
            squared = fmax(squared, (points[i] - points[0]).squared());
        }
        squared = warp_max(squared);
    }
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) {
        const real across = 4 * (squared > 0 ? squared : 1) * model.stretches[s] * model.stretches[s];
        basis.levels.of[s] = bounded(s) ? 1 : model.headrooms[s] * unit_semivariance(model, s, across);
    }
    return basis;
}

// Features are the coordinates, then the external drift.
__device__ inline double sample_feature(const Samples& samples, Index sample, Index feature) {
    if (feature < samples.ndim) return samples.coords[sample * samples.ndim + feature];
    return samples.external[sample * samples.externals + feature - samples.ndim];
}

__device__ inline double target_feature(const Problem& p, Index target, int node, Index feature) {
    const Targets& targets = p.targets;
    const Index ndim = p.samples.ndim;
    if (feature >= ndim) return targets.external[(feature - ndim) * targets.count + target];
    const double centre = targets.coords[feature * targets.count + target];
    if (targets.node_count == 0) return centre;
    return centre + targets.nodes[target * targets.node_stride + node * ndim + feature];
}

template <class Feature>
__device__ real drift_entry(const Samples& samples, const Basis& basis, int term, int variable, Feature at) {
    const Index* row = samples.drift + 3 * term;
    if (row[0] != variable) return 0;
    double product = 1;
    for (int k = 1; k < 3; ++k) {
        if (row[k]) product *= at(row[k] - 1) - sample_feature(samples, basis.points[0].sample, row[k] - 1);
    }
    return real(product);
}

// The value at a point target, or the mean over the nodes of a block.
template <class Value>
__device__ real over_nodes(const Targets& targets, Value value) {
    const int nodes = targets.node_count ? int(targets.node_count) : 1;
    real sum = 0;
#pragma unroll 1
    for (int node = 0; node < nodes; ++node) sum += value(node);
    return nodes == 1 ? sum : sum / nodes;
}

__device__ inline real target_drift(const Problem& p, const Basis& basis, Index target, int term) {
    return over_nodes(p.targets, [&](int node) {
        const auto feature = [&](Index k) { return target_feature(p, target, node, k); };
        return drift_entry(p.samples, basis, term, 0, feature);
    });
}

// The entry of c or f in some row.
__device__ inline real target_entry(const Problem& p, const Basis& basis, Index target, int row) {
    if (row >= basis.count) return target_drift(p, basis, target, row - basis.count);
    return over_nodes(p.targets, [&](int node) {
        const auto position = [&](int axis) { return target_feature(p, target, node, axis); };
        const Point place = point_at(p.samples.ndim, 0, position);
        return covariance(p.model, basis.levels, basis.points[row], place, p.targets.node_count == 0);
    });
}

// c0, as `Solution` defines it.
__device__ inline real target_variance(const Model& model, const Basis& basis) {
    real total = 0;
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) {
        total += model.sills[s * model.variables * model.variables] * basis.levels.of[s];
    }
    return total;
}

// Write the rows of the samples and of the drift terms.
template <class Team, int SIZE>
__device__ void fill(Triangle<SIZE>& a, const Problem& p, const Basis& basis) {
    each_entry<Team>(0, basis.count + int(p.samples.terms), [&](int i, int j) {
        real entry = 0;
        if (i < basis.count) {
            entry = covariance(p.model, basis.levels, basis.points[i], basis.points[j], true);
            if (i == j) entry += real(p.samples.diagonal[basis.points[i].sample]);
        } else if (j < basis.count) {
            const Point& point = basis.points[j];
            const auto feature = [&](Index k) { return sample_feature(p.samples, point.sample, k); };
            entry = drift_entry(p.samples, basis, i - basis.count, point.variable, feature);
        }
        a(i, j) = entry;
        if (i == j) a.original[i] = entry;
    });
}

// One warp solves a matrix with `count` rows of samples, and returns the status. The last row is left
// holding the weights, the multipliers and minus the variance.
template <int SIZE>
__device__ Byte solve(Triangle<SIZE>& a, const Problem& p, Index target, int count, Pivots least) {
    const int last = count + int(p.samples.terms);
    const int* found = p.neighbors.found + target * p.neighbors.variables;
    if (!eliminate<Warp>(a, 0, count, last + 1, least.of_samples)) return UNSTABLE;
    each_entry<Warp>(count, last + 1, [&](int i, int j) {
        const bool on_gram = i == j && i < last;
        const bool dropped = on_gram && found[p.samples.drift[3 * (i - count)]] == 0;
        a(i, j) = dropped ? 1 : -a(i, j);
        if (on_gram) a.original[i] = a(i, i);
    });
    Warp::sync();  // G is in place
    if (!eliminate<Warp>(a, count, last, last + 1, least.of_drift)) return SINGULAR;
    substitute_back(a, last, &a(last, 0));
    return SOLVED;
}

// Apply the weights x to every column of values. Lanes take columns where there are many, else samples.
template <class SampleOf>
__device__ void predict(const Problem& p, Index target, int count, const real* x, SampleOf sample_of) {
    const Index columns = p.samples.columns;
    double* prediction = p.results.prediction + target * columns;
    const auto weighted = [&](Index column, int first, int step) {
        double sum = 0;
        for (int i = first; i < count; i += step) {
            sum += x[i] * p.samples.values[sample_of(i) * columns + column];
        }
        return sum;
    };
    if (columns >= Warp::size / 4) {
#pragma unroll 1
        for (Index column = Warp::rank(); column < columns; column += Warp::size) {
            prediction[column] = p.samples.mean[column] + weighted(column, 0, 1);
        }
        return;
    }
#pragma unroll 1
    for (Index column = 0; column < columns; ++column) {
        const double sum = warp_sum(weighted(column, Warp::rank(), Warp::size));
        if (Warp::rank() == 0) prediction[column] = p.samples.mean[column] + sum;
    }
}

// One warp stores the results of a target from its `count` weights and the multipliers after them.
template <class SampleOf>
__device__ void report(
    const Problem& p, const Basis& basis, Index target, int count, const real* x, real variance,
    SampleOf sample_of) {
    if (SINGLE && !isfinite(variance)) return;  // beyond the range of float32: left for float64
    predict(p, target, count, x, sample_of);
    real lagrange = 0;
    if (p.results.lagrange) {
#pragma unroll 1
        for (int term = Warp::rank(); term < p.samples.terms; term += Warp::size) {
            lagrange -= target_drift(p, basis, target, term) * x[count + term];
        }
        lagrange = warp_sum(lagrange);
    }
    if (Warp::rank() != 0) return;
    if (p.results.variance) p.results.variance[target] = variance;
    if (p.results.lagrange) p.results.lagrange[target] = lagrange;
    p.neighbors.status[target] = SOLVED;
}
