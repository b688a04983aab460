// Covariance matrices for cuSOLVER and cuBLAS to work on: one thread an entry.

extern "C" __global__ void __launch_bounds__(THREADS) covariances(const Model model, const Pairs pairs) {
    const Index entry = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (entry >= pairs.sets * pairs.rows * pairs.columns) return;
    const Index i = entry / pairs.columns, set = i / pairs.rows;
    const Index j = set * pairs.columns + entry % pairs.columns, ndim = pairs.ndim;

    Levels levels;
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) levels.of[s] = pairs.levels[set * STRUCTURES + s];
    const Point a = point_at(vector_at(pairs.first + i * ndim, ndim), pairs.first_variable[i]);
    const Point b = point_at(vector_at(pairs.second + j * ndim, ndim), pairs.second_variable[j]);
    pairs.result[entry] = covariance(model, levels, a, b, pairs.nugget);
}
