// The neighbour search with any rules: one thread a pending target walks the k-d tree. The targets of a warp
// lie close together, so its threads take nearly the same path and read the same nodes.
//
// Each sector has a heap that starts full of NOBODY at the radius, so its top is always the one to beat.

constexpr int NOBODY = 0x7fffffff;

__device__ inline int sector_of(const Search& rules, Vector lag) {
    const bool third = rules.octants ? lag.z >= 0 : fabs(lag.x) > fabs(lag.y);
    return ((lag.x >= 0) + 2 * (lag.y >= 0) + 4 * third) & int(rules.sectors - 1);
}

__device__ inline bool overlaps(const Search& rules, const Box& box, int sector) {
    const auto on_side = [&](int bit, double low, double high) { return sector & bit ? high >= 0 : low < 0; };
    if (rules.sectors > 1 && !on_side(1, box.low.x, box.high.x)) return false;
    if (rules.sectors > 2 && !on_side(2, box.low.y, box.high.y)) return false;
    if (rules.sectors <= 4) return true;
    if (rules.octants) return on_side(4, box.low.z, box.high.z);
    const double far_x = sector & 1 ? box.high.x : -box.low.x, far_y = sector & 2 ? box.high.y : -box.low.y;
    return sector & 4 ? far_x > box.gap.y : box.gap.x <= far_y;
}

__device__ inline bool worth_opening(const Search& rules, const Heap& all, const Box& box) {
    const double distance = squared_length(box.gap);
    for (int sector = 0; sector < rules.sectors; ++sector) {
        const Heap heap = all.part(sector, int(rules.per_sector));
        if (distance <= heap[0].distance && overlaps(rules, box, sector)) return true;
    }
    return false;
}

__device__ inline void fill_heaps(
    const Search& rules, const Heap& all, int variable, Vector place, const Index* fold) {
    for (int slot = 0; slot < all.size; ++slot) all.set(slot, {rules.radius_squared, NOBODY});
    const auto worth = [&](const Box& box) { return worth_opening(rules, all, box); };
    walk(rules, variable, place, 0, worth, [&](int start, int stop) {
        for (int point = start; point < stop; ++point) {
            const Vector lag = lag_to(rules, point, place);
            const Candidate candidate{squared_length(lag), rules.ids[point]};
            const Heap heap = all.part(sector_of(rules, lag), int(rules.per_sector));
            if (candidate < heap[0] && !(fold && rules.folds[candidate.sample] == *fold)) {
                heap.sink(0, candidate);
            }
        }
    });
}

// Write the nearest `most` of all sectors in index order, and return how many there are.
__device__ inline int write_nearest(Heap all, Index most, int* ids, Index stride) {
    if (all.size > most) all.arrange();
    while (all.size > most) all.pop();
    for (int slot = 0; slot < all.size; ++slot) all.set(slot, {0.0, all[slot].sample});
    all.arrange();
    while (all.size > 0 && all[0].sample == NOBODY) all.pop();
    const int found = all.size;
    for (int i = found - 1; i >= 0; --i) ids[i * stride] = all.pop().sample;
    return found;
}

extern "C" __global__ void __launch_bounds__(THREADS, 3) search(
    const Search rules, const Targets targets, const Neighbors neighbors, const Results results,
    const Workspace workspace) {
    const int slots = int(rules.sectors * rules.per_sector);
    const Heap all{column_of<double>(workspace, rank()), column_of<int>(workspace, rank(), slots), slots};
    const Index first = Index(blockIdx.x) * team_size() + rank();
#pragma unroll 1
    for (Index position = first; position < targets.positions; position += gridDim.x * team_size()) {
        const Index index = target_at(targets, position);
        if (!is_pending(targets, results, index)) continue;
        const Vector place = search_place(rules, place_of(targets, index));
        const Index* fold = rules.folds && targets.folds ? targets.folds + index : nullptr;
        int* ids = neighbors.ids + index;

        Verdict verdict;
        int total = 0;
        for (int variable = 0; variable < rules.variables; ++variable) {
            fill_heaps(rules, all, variable, place, fold);
            const int found = write_nearest(all, rules.most, ids + total * targets.count, targets.count);
            verdict.count(rules, variable, found);
            total += found;
        }
        for (int i = total; i < neighbors.width; ++i) ids[i * targets.count] = -1;
        results.status[index] = verdict.status();
    }
}
