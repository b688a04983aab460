// Covariance matrices for cuSOLVER and cuBLAS to work on: one thread an entry. Unlike the other kernels, it
// takes four axes and the product of space and time.

constexpr int AXES = 4;

__device__ inline double squared_length(const double* metric, const double* lag) {
    double squared = 0;
#pragma unroll
    for (int row = 0; row < AXES; ++row) {
        double along = 0;
#pragma unroll
        for (int axis = 0; axis < AXES; ++axis) along += metric[row * AXES + axis] * lag[axis];
        squared += along * along;
    }
    return squared;
}

extern "C" __global__ void __launch_bounds__(THREADS) covariances(const Model model, const Pairs pairs) {
    const Index entry = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (entry >= pairs.sets * pairs.rows * pairs.columns) return;
    const Index i = entry / pairs.columns, set = i / pairs.rows;
    const Index j = set * pairs.columns + entry % pairs.columns, ndim = pairs.ndim;

    double lag[AXES], squared = 0;
#pragma unroll
    for (int axis = 0; axis < AXES; ++axis) {
        lag[axis] = axis < ndim ? pairs.first[i * ndim + axis] - pairs.second[j * ndim + axis] : 0;
        squared += lag[axis] * lag[axis];
    }
    const Index variables = model.variables;
    const Index pair = pairs.first_variable[i] * variables + pairs.second_variable[j];
    double total = pairs.nugget && squared <= *model.tolerance ? model.nugget[pair] : 0;
    double space = 0, time = 0;
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) {
        const double reduced = squared_length(pairs.metrics + AXES * AXES * s, lag);
        const double level = pairs.levels[set * STRUCTURES + s];
        const double sill = model.sills[s * variables * variables + pair];
        const double term = sill * (level - unit_semivariance(model, s, reduced));
        (s < pairs.spatial ? space : s < pairs.factors ? time : total) += term;
    }
    pairs.result[entry] = total + pairs.alone * (space + time) + pairs.product * space * time;
}
