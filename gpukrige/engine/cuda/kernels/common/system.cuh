// The kriging system of engine/system.py as one symmetric matrix K and a right-hand side b:
//
//     K = | C   F |    b = | c |    samples
//         | F'  0 |        | f |    drift terms
//
// Eliminating the samples leaves -G. With G = MM' the whole factor is T = [L 0; U' M], and K = TST', where S
// is +1 for a sample and -1 for a drift term. Then inverse(K) b holds the weights and the multipliers, the
// variance is c0 - b' inverse(K) b, and the Lagrange term is minus f times the multipliers.

struct Problem {
    const Model& model;
    const Samples& samples;
    const Targets& targets;
};

// The samples whose rows make up a matrix. The first is the anchor.
struct Basis {
    const Point* points;
    int count;
    Levels levels;
};

constexpr bool SINGLE = sizeof(real) == sizeof(float);

__device__ inline Point sample_point(const Samples& samples, int sample) {
    const Vector place = vector_at(samples.coords + sample * samples.ndim, samples.ndim);
    Point point = point_at(place, samples.variable[sample]);
    point.sample = sample;
    return point;
}

// `Covariance.levels` for these points. Each warp works them out for itself.
__device__ inline Basis basis_of(const Model& model, const Point* points, int count) {
    Basis basis{points, count, {}};
    real squared = 0;
    if (!ALL_BOUNDED) {
#pragma unroll 1
        for (int i = lane(); i < count; i += LANES) {
            squared = fmax(squared, (points[i] - points[0]).squared());
        }
        squared = real(warp_max(squared));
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

template <class Feature>
__device__ real drift_entry(const Samples& samples, const Basis& basis, int term, int variable, Feature at) {
    const Index* row = samples.drift + 3 * term;
    if (row[0] != variable) return 0;
    double product = 1;
#pragma unroll 1
    for (int k = 1; k < 3; ++k) {
        if (row[k]) product *= at(row[k] - 1) - sample_feature(samples, basis.points[0].sample, row[k] - 1);
    }
    return real(product);
}

__device__ inline Vector node_offset(const Targets& targets, Index index, int node) {
    return vector_at(targets.nodes + index * targets.node_stride + node * targets.ndim, targets.ndim);
}

// The value at a point target, or the mean over the nodes of a block.
template <class Value>
__device__ real over_nodes(const Targets& targets, const Target& target, Value value) {
    const int nodes = int(targets.node_count);
    real sum = 0;
    int node = 0;
#pragma unroll 1
    do {
        sum += value(nodes ? target.place + node_offset(targets, target.index, node) : target.place);
    } while (++node < nodes);
    return nodes ? sum / nodes : sum;
}

__device__ inline real target_drift(const Problem& p, const Basis& basis, const Target& target, int term) {
    return over_nodes(p.targets, target, [&](Vector place) {
        return drift_entry(p.samples, basis, term, 0, [&](Index feature) {
            const Index external = feature - p.samples.ndim;
            return external < 0 ? place.along(feature)
                                : p.targets.external[external * p.targets.count + target.index];
        });
    });
}

__device__ inline real target_covariance(const Problem& p, const Basis& basis, const Target& target, int row) {
    return over_nodes(p.targets, target, [&](Vector place) {
        return covariance(
            p.model, basis.levels, basis.points[row], point_at(place, 0), !p.targets.node_count);
    });
}

// The entry of b in some row.
__device__ inline real target_entry(const Problem& p, const Basis& basis, const Target& target, int row) {
    if (row < basis.count) return target_covariance(p, basis, target, row);
    return target_drift(p, basis, target, row - basis.count);
}

// Write the samples' part of b into one thread's column.
__device__ inline void fill_covariances(
    Column<real> x, const Problem& p, const Basis& basis, const Target& target) {
    const int plain = p.targets.node_count ? 0 : basis.count;  // rows that need no mean over a block
    const Point point = point_at(target.place, 0);
#pragma unroll 2
    for (int i = 0; i < plain; ++i) x[i] = covariance(p.model, basis.levels, basis.points[i], point, true);
#pragma unroll 1
    for (int i = plain; i < basis.count; ++i) x[i] = target_covariance(p, basis, target, i);
}

// Write all of b, and zeros up to the end of the last panel of `height` rows.
__device__ inline void fill_side(
    Column<real> x, const Problem& p, const Basis& basis, const Target& target, int height) {
    fill_covariances(x, p, basis, target);
#pragma unroll 1
    for (int term = 0; term < padded(height) - basis.count; ++term) {
        x[basis.count + term] = term < p.samples.terms ? target_drift(p, basis, target, term) : 0;
    }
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

// The block writes K, and zeros in the further rows up to `height`. The first of those may hold the values,
// if they are one column.
__device__ inline void fill(
    const Triangle& a, const Problem& p, const Basis& basis, int height, bool with_values = false) {
    each_entry(0, height, [&](int i, int j) {
        real entry = 0;
        if (i < basis.count) {
            entry = covariance(p.model, basis.levels, basis.points[i], basis.points[j], true);
            if (i == j) entry += real(p.samples.diagonal[basis.points[i].sample]);
        } else if (j < basis.count && i < basis.count + p.samples.terms) {
            const Point& point = basis.points[j];
            const auto feature = [&](Index k) { return sample_feature(p.samples, point.sample, k); };
            entry = drift_entry(p.samples, basis, i - basis.count, point.variable, feature);
        } else if (with_values && j < basis.count && i == basis.count + p.samples.terms) {
            entry = real(p.samples.values[basis.points[j].sample]);
        }
        a(i, j) = entry;
        if (i == j) a.original[i] = entry;
    });
}

// Whether a drift term with this diagonal entry of G belongs to a secondary variable that has no sample here.
__device__ inline bool drops_out(const Samples& samples, int term, real gram) {
    return gram == 0 && samples.drift[3 * term] != 0;
}

// The block turns K into T, and returns the status. Any further rows up to `height` are eliminated with it,
// and change their sign on the way. In float32 a doubtful pivot counts as a failure.
__device__ inline Byte factorize(const Triangle& a, const Samples& samples, int count, int height) {
    const int size = count + int(samples.terms);
    if (!eliminate(a, 0, count, height, SINGLE ? DOUBTFUL : UNSTABLE_PIVOT)) return UNSTABLE;
    each_entry(count, height, [&](int i, int j) {
        const bool on_gram = i == j && i < size;
        a(i, j) = on_gram && drops_out(samples, i - count, a(i, j)) ? 1 : -a(i, j);
        if (on_gram) a.original[i] = a(i, i);
    });
    __syncthreads();  // G is in place
    return eliminate(a, count, size, height, SINGLE ? DOUBTFUL : SINGULAR_PIVOT) ? SOLVED : SINGULAR;
}

// One thread calls use(column, sum of x[i] times row(i)[column]) for the columns [first, last) of a table.
template <class Row, class Use>
__device__ void each_weighted_sum(Column<real> x, int count, Row row, Index first, Index last, Use use) {
#pragma unroll 1
    for (; first + PANEL <= last; first += PANEL) {
        double sums[PANEL] = {};
#pragma unroll 2
        for (int i = 0; i < count; ++i) {
            const double weight = x[i];
            const double* entries = row(i) + first;
#pragma unroll
            for (int c = 0; c < PANEL; ++c) sums[c] += weight * entries[c];
        }
#pragma unroll
        for (int c = 0; c < PANEL; ++c) use(first + c, sums[c]);
    }
#pragma unroll 1
    for (; first < last; ++first) {
        double sum = 0;
#pragma unroll AT_ONCE
        for (int i = 0; i < count; ++i) sum += x[i] * row(i)[first];
        use(first, sum);
    }
}
