// The union of a tile's neighbours. The core is the samples that all its targets use, and the fringe the
// rest.

using Bits = unsigned long long;
static_assert(MOST_FRINGE <= 8 * sizeof(Bits), "a bit for each sample of the fringe");

// Every thread keeps the same counts. Only `own` differs between them.
struct TileNeighbors {
    int* core_samples;
    int* fringe_samples;
    int capacity;
    int members;  // the tile's pending targets
    int core = 0, fringe = 0;
    Bits own = 0;  // the samples of the fringe that this thread's target uses

    __device__ bool overflows() const { return core + fringe > capacity || fringe > MOST_FRINGE; }

    // The block adds a sample, and each thread says whether its target uses it. This is a barrier.
    __device__ void enrol(int sample, bool used) {
        const int uses = __syncthreads_count(used);
        if (uses == 0) return;
        const bool common = uses == members;
        const int slot = common ? core++ : fringe++;
        if (overflows()) return;
        if (rank() == 0) (common ? core_samples : fringe_samples)[slot] = sample;
        if (used && !common) own |= Bits(1) << slot;
    }

    // The block adds some samples that every target uses.
    template <class Sample>
    __device__ void enrol_in_core(int count, Sample sample) {
        core += count;
        if (overflows()) return;
#pragma unroll 1
        for (int i = rank(); i < count; i += team_size()) core_samples[core - count + i] = sample(i);
    }

    __device__ int sample(int row) const {
        return row < core ? core_samples[row] : fringe_samples[row - core];
    }
};

// Merge the ascending lists that `search` has left. A thread without a pending target has no list.
__device__ inline void enrol_lists(TileNeighbors& tile, const int* list, Index width, Index stride) {
#pragma unroll 1
    for (int taken = 0; !tile.overflows();) {
        const int next = list && taken < width ? list[taken * stride] : -1;
        const double least = -block_max(next < 0 ? -HUGE_LENGTH : -next);
        if (least == HUGE_LENGTH) return;
        tile.enrol(int(least), next == least);
        taken += next == least;
    }
}
