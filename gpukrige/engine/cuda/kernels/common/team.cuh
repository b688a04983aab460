// What the threads of a warp or a block do together, and the memory that each has to work in.

constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr int LANES = 32;

__device__ inline int lane() { return threadIdx.x % LANES; }
__device__ inline int rank() { return threadIdx.x; }
__device__ inline int team_size() { return blockDim.x; }

// Every lane receives the result.
__device__ inline double warp_max(double value) {
#pragma unroll
    for (int step = LANES / 2; step > 0; step /= 2) {
        value = greater(value, __shfl_xor_sync(ALL_LANES, value, step));
    }
    return value;
}

__shared__ double offers[THREADS / LANES];

// Show every thread the number of each warp.
__device__ inline const double* exchange(double of_warp) {
    __syncthreads();  // the earlier offers have been read
    if (lane() == 0) offers[rank() / LANES] = of_warp;
    __syncthreads();  // all offers are made
    return offers;
}

// Every thread receives the result. This is a barrier.
__device__ inline double block_max(double value) {
    const double* of_warps = exchange(warp_max(value));
#pragma unroll 1
    for (int warp = 0; warp < team_size() / LANES; ++warp) value = greater(value, of_warps[warp]);
    return value;
}

struct Queue {
    int ahead;  // of this thread
    int length;
};

// Line up the threads that join, by rank. This is a barrier.
__device__ inline Queue line_up(bool joins) {
    const unsigned joining = __ballot_sync(ALL_LANES, joins);
    const double* of_warps = exchange(__popc(joining));
    Queue queue{__popc(joining & ((1u << lane()) - 1)), 0};
#pragma unroll 1
    for (int warp = 0; warp < team_size() / LANES; ++warp) {
        if (warp < rank() / LANES) queue.ahead += int(of_warps[warp]);
        queue.length += int(of_warps[warp]);
    }
    return queue;
}

// The whole warp visits, in order, each item under `count` that is chosen. Each lane judges one in 32.
template <class Chosen, class Visit>
__device__ void each_chosen(Index count, Chosen chosen, Visit visit) {
#pragma unroll 1
    for (Index first = 0; first < count; first += LANES) {
        const Index mine = first + lane();
        unsigned waiting = __ballot_sync(ALL_LANES, mine < count && chosen(mine));
#pragma unroll 1
        for (; waiting; waiting &= waiting - 1) visit(first + __ffs(waiting) - 1);
    }
}

// An array of one thread. Those of a warp are interleaved, so that it reads consecutive addresses.
template <class T>
struct Column {
    T* first;

    __device__ T& operator[](int i) const { return first[i * LANES]; }
    __device__ Column from(int i) const { return {first + i * LANES}; }
};

// The column of some thread of this block, from a height that is counted in doubles.
template <class T>
__device__ Column<T> column_of(const Workspace& workspace, int thread, Index height = 0) {
    const Index warp = (Index(blockIdx.x) * team_size() + thread) / LANES;
    return {
        reinterpret_cast<T*>(workspace.scratch + (warp * workspace.height + height) * LANES) +
        thread % LANES};
}

// Memory from which a block takes its arrays one after another. workspaces.py adds up their sizes.
struct Arena {
    Byte* next;

    template <class T>
    __device__ T* take(Index count) {
        T* taken = reinterpret_cast<T*>(next);
        next += (count * sizeof(T) + 15) / 16 * 16;
        return taken;
    }
};

extern __shared__ __align__(16) Byte dynamic_shared[];

__device__ inline Arena arena_of_block(const Workspace& workspace) {
    return {IN_SHARED ? dynamic_shared : workspace.arenas + blockIdx.x * workspace.arena_bytes};
}
