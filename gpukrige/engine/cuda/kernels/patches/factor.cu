// One block a patch: its factor and its duals. An unstable patch is factored again with the regularised
// model.

// One thread solves for one output.
__device__ inline void solve_dual(
    const Samples& samples, const Triangle& a, const Basis& basis, Index output, Column<real> x) {
    const int size = basis.count + int(samples.terms);
    const bool of_values = output < samples.columns;
#pragma unroll 1
    for (int i = 0; i < padded(size); ++i) {
        if (of_values) {
            x[i] = i < basis.count ? samples.values[basis.points[i].sample * samples.columns + output] : 0.0;
        } else {
            x[i] = i - basis.count == output - samples.columns;
        }
    }
    substitute(a, x, size, size);
#pragma unroll 1
    for (int i = basis.count; i < size; ++i) x[i] = -x[i];
    substitute_back(a, x, size, size);
}

extern "C" __global__ void __launch_bounds__(THREADS, 2) factor(
    const Model model, const Samples samples, const Targets targets, const Patches patches,
    const Workspace workspace) {
    const int count = int(patches.size), size = count + int(samples.terms);
    const Column<real> x = column_of<real>(workspace, rank());
#pragma unroll 1
    for (Index number = blockIdx.x; number < patches.count; number += gridDim.x) {
        const Arena kept = arena_of_patch(patches, number), arena = IN_SHARED ? Arena{dynamic_shared} : kept;
        const Record record = Record::within(arena, workspace.rows);
#pragma unroll 1
        for (int i = rank(); i < count; i += team_size()) {
            record.points[i] = sample_point(samples, patches.members[number * count + i]);
        }
        __syncthreads();  // the patch's points are gathered
        const Basis basis = basis_of(model, record.points, count);

        Byte status = SOLVED;
#pragma unroll 1
        for (Byte attempt = SOLVED;; attempt = REGULARISED) {
            fill(record.factor, {model_for(model, patches, attempt), samples, targets}, basis, padded(size));
            __syncthreads();  // the patch's matrix is filled
            status = factorize(record.factor, samples, count, size);
            if (status == SOLVED) status = attempt;
            if (status != UNSTABLE || attempt == REGULARISED) break;
            __syncthreads();  // all have seen the pivot that failed
        }
        if (rank() == 0) *record.header = {basis.levels, status};

        const bool sound = status == SOLVED || status == REGULARISED;
#pragma unroll 1
        for (Index output = rank(); sound && output < patches.outputs; output += team_size()) {
            solve_dual(samples, record.factor, basis, output, x);
#pragma unroll 1
            for (int i = 0; i < size; ++i) {
                patches.duals[(number * size + i) * patches.outputs + output] = x[i];
            }
        }
        if (!IN_SHARED) continue;
        __syncthreads();  // the record is complete
#pragma unroll 1
        for (Index word = rank(); word < patches.record_bytes / 8; word += team_size()) {
            reinterpret_cast<Index*>(kept.next)[word] = reinterpret_cast<const Index*>(arena.next)[word];
        }
        __syncthreads();  // the arena is free for the next patch
    }
}
