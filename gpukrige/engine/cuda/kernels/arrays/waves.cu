// Sums of plane waves: one thread for a place in a field. Phases count in turns.

extern "C" __global__ void __launch_bounds__(THREADS) waves(const Waves w) {
    const Index item = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (item >= w.fields * w.count) return;
    const Index field = item / w.count, place = item % w.count;
    constexpr int MOST_AXES = 4;
    const int axes = int(w.axes);
    double at[MOST_AXES];
#pragma unroll
    for (int axis = 0; axis < MOST_AXES; ++axis) at[axis] = axis < axes ? w.places[axis * w.count + place] : 0;
    const double* wave = w.table + field * w.waves * (axes + 2);
    double sum = 0;
#pragma unroll 2
    for (int number = 0; number < int(w.waves); ++number, wave += axes + 2) {
        double turns = wave[axes];
#pragma unroll
        for (int axis = 0; axis < MOST_AXES; ++axis)
            if (axis < axes) turns += wave[axis] * at[axis];
        sum += wave[axes + 1] * cospi(2 * turns);
    }
    w.sums[item] = sum;
}
