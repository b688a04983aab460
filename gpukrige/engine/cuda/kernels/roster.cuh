// The union of a tile's neighbours: a hash table in shared memory, with one slot for each thread.

constexpr int VACANT = -1;

struct Roster {
    int samples[THREADS];
    int uses[THREADS];  // by how many targets
    int rows[THREADS];  // in the tile's matrix

    static __device__ int home(int sample) { return (unsigned(sample) * 2654435761u >> 16) % THREADS; }

    __device__ void clear() {
        samples[threadIdx.x] = VACANT;
        uses[threadIdx.x] = 0;
    }

    // False if the table is full, which is more than any tile's matrix holds.
    __device__ bool enrol(int sample) {
        for (int probe = 0, slot = home(sample); probe < THREADS; ++probe, slot = (slot + 1) % THREADS) {
            const int holder = atomicCAS(&samples[slot], VACANT, sample);
            if (holder == VACANT || holder == sample) {
                atomicAdd(&uses[slot], 1);
                return true;
            }
        }
        return false;
    }

    // The row for this thread's slot: samples that all `members` use come first, and each group is in
    // index order. So the matrix does not depend on which thread won which slot.
    __device__ int rank(int members) const {
        const int mine = samples[threadIdx.x];
        const bool common = uses[threadIdx.x] == members;
        int before = 0;
        for (int slot = 0; slot < THREADS; ++slot) {
            if (samples[slot] == VACANT) continue;
            before += (uses[slot] == members) == common ? samples[slot] < mine : !common;
        }
        return before;
    }

    __device__ int row_of(int sample) const {
        int slot = home(sample);
        while (samples[slot] != sample) slot = (slot + 1) % THREADS;
        return rows[slot];
    }
};
