// Cholesky factors of a batch of small matrices, one block a matrix. One that has no factor becomes NaN.

extern "C" __global__ void __launch_bounds__(THREADS)
    cholesky(const Matrices matrices, const Workspace workspace) {
    Arena arena = arena_of_block(workspace);
    const Triangle a = Triangle::within(arena, workspace.rows);
    const int size = int(matrices.size);
    for (Index number = blockIdx.x; number < matrices.count; number += gridDim.x) {
        double* entries = matrices.entries + number * size * size;
        each_entry(0, size, [&](int i, int j) {
            a(i, j) = entries[i * size + j];
            if (i == j) a.original[i] = a(i, i);
        });
        __syncthreads();  // the matrix is copied
        const bool sound = eliminate(a, 0, size, size, 0);
        for (int entry = rank(); entry < size * size; entry += team_size()) {
            const int i = entry / size, j = entry % size;
            entries[entry] = !sound ? not_a_number() : j > i ? 0.0 : j == i ? sqrt(a(i, i)) : a(i, j);
        }
        __syncthreads();  // the arena is free for the next matrix
    }
}
