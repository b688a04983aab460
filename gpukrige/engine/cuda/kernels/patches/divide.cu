// From the sums to the results: one thread a target.

extern "C" __global__ void __launch_bounds__(THREADS)
    divide(const Samples samples, const Targets targets, const Sums sums, const Results results) {
    const Index index = Index(blockIdx.x) * blockDim.x + threadIdx.x;
    if (index >= targets.count || !is_active(targets, index)) return;
    const double bumps = sums.bumps[index], share = 1 / bumps;
    if (!(bumps > 0)) {
        results.status[index] = SINGULAR;
        return;
    }
    bool fits = true;
    for (Index column = 0; column < samples.columns; ++column) {
        const double prediction =
            samples.mean[column] + share * sums.prediction[column * targets.count + index];
        fits &= store_prediction(results, index, column, prediction);
    }
    const double variance = sums.variance ? share * sums.variance[index] : 0.0;
    const double lagrange = sums.lagrange ? share * sums.lagrange[index] : 0.0;
    settle(results, index, variance, lagrange, sums.regularised[index] > 0 ? REGULARISED : SOLVED, fits);
}
