// One block a target, with its samples in index order and b as the last row of its matrix. In float64 this
// order decides the status. In float32 a target with a doubtful pivot is left for float64.

// The block turns the eliminated last row into the weights and the multipliers, each but for its scale.
__device__ inline void recover_weights(const Triangle& a, int size) {
#pragma unroll 1
    for (int j = size - 1; j > 0; --j) {
        const real known = a(size, j) * a.scale[j];
#pragma unroll 1
        for (int i = rank(); i < j; i += team_size()) a(size, i) -= a(j, i) * known;
        __syncthreads();  // the weight j - 1 lacks only its scale
    }
}

__device__ inline void solve_alone(
    const Problem& p, const Results& results, const Neighbors& neighbors, const Triangle& a, Point* points,
    Index index) {
    const Samples& samples = p.samples;
    const Target target{index, place_of(p.targets, index)};
    int count = 0;
#pragma unroll 1
    for (int first = 0; first < neighbors.width; first += team_size()) {
        const int i = first + rank();
        const int sample = i < neighbors.width ? neighbors.ids[i * p.targets.count + index] : -1;
        if (sample >= 0) points[i] = sample_point(samples, sample);
        count += __syncthreads_count(sample >= 0);  // and the earlier target is done with the matrix
    }

    const int size = count + int(samples.terms);
    const Basis basis = basis_of(p.model, points, count);
    fill(a, p, basis, size);
#pragma unroll 1
    for (int j = rank(); j < size; j += team_size()) a(size, j) = target_entry(p, basis, target, j);
    if (rank() == 0) a(size, size) = target_variance(p.model, basis);
    __syncthreads();  // the target's matrix is filled

    const Byte status = factorize(a, samples, count, size + 1);
    const real variance = -a(size, size);
    if (SINGLE && (status != SOLVED || !isfinite(variance))) return;
    if (status != SOLVED) {
        if (rank() == 0) results.status[index] = status;
        return;
    }

    recover_weights(a, size);
    const auto weight = [&](int i) { return a(size, i) * a.scale[i]; };
    bool fits = true;
#pragma unroll 1
    for (Index column = rank(); column < samples.columns; column += team_size()) {
        double sum = 0;
#pragma unroll 1
        for (int i = 0; i < count; ++i) {
            sum += weight(i) * samples.values[points[i].sample * samples.columns + column];
        }
        fits &= store_prediction(results, index, column, samples.mean[column] + sum);
    }
    fits = __syncthreads_count(!fits) == 0;
    if (rank() != 0) return;
    real lagrange = 0;
#pragma unroll 1
    for (int term = 0; results.lagrange && term < samples.terms; ++term) {
        lagrange -= target_drift(p, basis, target, term) * weight(count + term);
    }
    settle(results, index, variance, lagrange, SOLVED, fits);
}

extern "C" __global__ void __launch_bounds__(THREADS, 3) alone(
    const Model model, const Samples samples, const Targets targets, const Neighbors neighbors,
    const Results results, const Workspace workspace) {
    const Problem p{model, samples, targets};
    Arena arena = arena_of_block(workspace);
    const Triangle a = Triangle::within(arena, workspace.rows);
    Point* points = arena.take<Point>(workspace.rows);

    // The targets are dealt to the blocks in turn, so a stretch of pending ones keeps them all busy.
    const Index turns = (targets.count - blockIdx.x + gridDim.x - 1) / gridDim.x;
    const auto index = [&](Index turn) { return turn * gridDim.x + blockIdx.x; };
    const auto pending = [&](Index turn) { return is_pending(targets, results, index(turn)); };
    each_chosen(
        turns, pending, [&](Index turn) { solve_alone(p, results, neighbors, a, points, index(turn)); });
}
