// Covariance matrices for cuSOLVER and cuBLAS to work on: one thread an entry.

extern "C" __global__ void __launch_bounds__(THREADS) covariances(const Model model, const Pairs pairs) {
    const Index entry = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (entry >= pairs.sets * pairs.rows * pairs.columns) return;
    const Index i = entry / pairs.columns, set = i / pairs.rows;
    const Index j = set * pairs.columns + entry % pairs.columns, ndim = pairs.ndim;

    Levels levels;
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) levels.of[s] = pairs.levels[set * STRUCTURES + s];
    const auto first = [&](int axis) { return pairs.first[i * ndim + axis]; };
    const auto second = [&](int axis) { return pairs.second[j * ndim + axis]; };
    const Point a = point_at(ndim, pairs.first_variable[i], first);
    const Point b = point_at(ndim, pairs.second_variable[j], second);
    pairs.result[entry] = covariance(model, levels, a, b, pairs.nugget);
}
