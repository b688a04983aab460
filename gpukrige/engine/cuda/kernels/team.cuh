// The two groups of threads that work on a matrix together.

constexpr unsigned ALL_LANES = 0xffffffffu;

struct Warp {
    static constexpr int size = 32;
    static __device__ int rank() { return threadIdx.x % size; }
    static __device__ int number() { return threadIdx.x / size; }
    static __device__ void sync() { __syncwarp(); }
};

struct Block {
    static constexpr int size = THREADS;
    static __device__ int rank() { return threadIdx.x; }
    static __device__ void sync() { __syncthreads(); }
};

constexpr int WARPS = Block::size / Warp::size;

// Every lane receives the same result.
template <class T>
__device__ T warp_sum(T value) {
    for (int step = Warp::size / 2; step > 0; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
    return value;
}

template <class T>
__device__ T warp_max(T value) {
    for (int step = Warp::size / 2; step > 0; step /= 2) {
        value = fmax(value, __shfl_xor_sync(ALL_LANES, value, step));
    }
    return value;
}
