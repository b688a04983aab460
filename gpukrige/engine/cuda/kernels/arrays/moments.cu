// The mean and the variance of a broken line of a random variable, by quadrature: one thread a target.

// The line is flat beyond its ends, and NaN stays NaN.
__device__ inline double height_at(const double* knots, const double* values, int count, double place) {
    if (place <= knots[0]) return values[0];
    if (place >= knots[count - 1]) return values[count - 1];
    int low = 0, high = count - 1;
#pragma unroll 1
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        (knots[middle] <= place ? low : high) = middle;
    }
    // A segment is measured from its end that is nearer the middle, since the outermost knots lie far away.
    const int end = low < count / 2 ? high : low;
    return values[end] + (place - knots[end]) * ((values[high] - values[low]) / (knots[high] - knots[low]));
}

extern "C" __global__ void __launch_bounds__(THREADS) moments(const Moments m) {
    const Index target = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (target >= m.count) return;
    const int count = int(m.knots);
    const double *knots = m.tables, *values = knots + count, *nodes = values + count, *weights = nodes + m.nodes;
    const double mean = m.mean[target], variance = m.variance[target];
    const double deviation = variance < 0 ? 0 : sqrt(variance), middle = height_at(knots, values, count, mean);
    double rise = 0, square = 0;
#pragma unroll 1
    for (int node = 0; node < m.nodes; ++node) {
        const double step = height_at(knots, values, count, mean + nodes[node] * deviation) - middle;
        rise += weights[node] * step;
        square += weights[node] * step * step;
    }
    m.first[target] = middle + rise < values[0] ? values[0] : middle + rise;
    m.second[target] = square < rise * rise ? 0 : square - rise * rise;
}
