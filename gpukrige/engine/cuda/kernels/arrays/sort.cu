// Scattered targets in the order of a Hilbert curve, so that any run of them lies close together.
//
// The sort takes a byte of the keys at a time. A warp counts the digits in each run of RUN targets, one block
// turns the counts into places, and the warps move their targets there. It is stable, so its result never
// varies.

// The place of a cell along the curve, by the method of Skilling (2004).
template <int AXES>
__device__ unsigned hilbert_key(Vector shares) {
    constexpr int BITS = 31 / AXES;
    unsigned cell[AXES];
#pragma unroll
    for (int axis = 0; axis < AXES; ++axis) cell[axis] = unsigned(shares.along(axis) * ((1u << BITS) - 1));
    unsigned key = 0;
#pragma unroll 1
    for (unsigned bit = 1u << (BITS - 1); bit; bit /= 2) {
#pragma unroll
        for (int axis = 0; axis < AXES; ++axis) {
            const bool upper = cell[axis] & bit;
            key = 2 * key + (upper ^ (key & 1));
            const unsigned flipped = (upper ? ~0u : cell[0] ^ cell[axis]) & (bit - 1);
            cell[0] ^= flipped;
            if (!upper && axis) cell[axis] ^= flipped;
        }
    }
    return key;
}

extern "C" __global__ void __launch_bounds__(THREADS)
    make_keys(const Targets targets, const Sorting sorting) {
    const Index index = Index(blockIdx.x) * team_size() + rank();
    if (index >= targets.count) return;
    const Vector low = vector_at(sorting.box), sides = vector_at(sorting.box + 3) - low;
    const Vector offset = place_of(targets, index) - low;
    const double side = fmax(fmax(sides.x, sides.y), sides.z);
    const auto share = [&](double length) { return side > 0 ? fmin(fmax(length / side, 0.0), 1.0) : 0.0; };
    const Vector shares{share(offset.x), share(offset.y), share(offset.z)};
    const unsigned key = targets.ndim == 1   ? hilbert_key<1>(shares)
                         : targets.ndim == 2 ? hilbert_key<2>(shares)
                                             : hilbert_key<3>(shares);
    sorting.keys[index] = is_active(targets, index) ? int(key) : -1;  // masked targets come last
    sorting.items[index] = int(index);
}

__shared__ int places[DIGITS];

// One warp takes its run in order, and calls visit(target, place) with the next free place for the target's
// digit.
template <class Visit>
__device__ void deal_run(const Sorting& sorting, Visit visit) {
    const Index first = Index(blockIdx.x) * RUN;
#pragma unroll 1
    for (Index start = first; start < first + RUN && start < sorting.count; start += LANES) {
        const Index mine = start + lane();
        const int digit = mine < sorting.count ? sorting.keys[mine] >> sorting.shift & (DIGITS - 1) : -1;
        const unsigned alike = __match_any_sync(ALL_LANES, digit);
        const int ahead = __popc(alike & ((1u << lane()) - 1));
        __syncthreads();  // the places are up to date
        if (digit >= 0) visit(mine, places[digit] + ahead);
        __syncthreads();  // the places have been read
        if (digit >= 0 && ahead == 0) places[digit] += __popc(alike);
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) count_digits(const Sorting sorting) {
    for (int digit = lane(); digit < DIGITS; digit += LANES) places[digit] = 0;
    deal_run(sorting, [](Index, int) {});
    __syncthreads();  // the run is counted
    for (int digit = lane(); digit < DIGITS; digit += LANES) {
        sorting.counts[digit * sorting.runs + blockIdx.x] = places[digit];
    }
}

// One block, with a thread for each digit, replaces each count by the sum of those before it.
extern "C" __global__ void __launch_bounds__(THREADS) sum_counts(const Sorting sorting) {
    int* counts = sorting.counts + rank() * sorting.runs;
    places[rank()] = 0;
    for (int run = 0; run < sorting.runs; ++run) places[rank()] += counts[run];
    __syncthreads();  // each digit has its total
    int before = 0;
    for (int digit = 0; digit < rank(); ++digit) before += places[digit];
    for (int run = 0; run < sorting.runs; ++run) {
        const int count = counts[run];
        counts[run] = before;
        before += count;
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) move_targets(const Sorting sorting) {
    for (int digit = lane(); digit < DIGITS; digit += LANES) {
        places[digit] = sorting.counts[digit * sorting.runs + blockIdx.x];
    }
    deal_run(sorting, [&](Index from, int to) {
        sorting.sorted_keys[to] = sorting.keys[from];
        sorting.sorted_items[to] = sorting.items[from];
    });
}
