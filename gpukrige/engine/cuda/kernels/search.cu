// The neighbour search of engine/search.py: one thread a target walks the k-d tree. Targets come in
// Z-order, so the threads of a warp take nearly the same path and read the same nodes.
//
// Each sector has a heap that starts full of NOBODY at the radius, so its top is always the one to beat.

constexpr int NOBODY = 0x7fffffff;
constexpr int DEPTH = 32;

struct Vector {
    double x, y, z;
};

// The lags from the target to the corners of a node's box, and the least size of each component.
struct Box {
    Vector low, high, gap;
};

// Each operation is rounded, never fused, so that ties are those of the CPU.
__device__ inline double squared_length(Vector v) {
    return __dadd_rn(__dadd_rn(__dmul_rn(v.x, v.x), __dmul_rn(v.y, v.y)), __dmul_rn(v.z, v.z));
}

__device__ inline Vector lag_to(const double* point, Vector place) {
    return {point[0] - place.x, point[1] - place.y, point[2] - place.z};
}

__device__ inline Box box_of(const Search& rules, Index node, Vector place) {
    const Vector low = lag_to(rules.boxes + 6 * node, place);
    const Vector high = lag_to(rules.boxes + 6 * node + 3, place);
    const auto gap = [](double from, double to) { return fmax(fmax(from, -to), 0.0); };
    return {low, high, {gap(low.x, high.x), gap(low.y, high.y), gap(low.z, high.z)}};
}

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

__device__ inline void scan_leaf(
    const Search& rules, const Heap& all, const int* link, Vector place, const Index* fold) {
    for (Index i = link[0]; i < link[1]; ++i) {
        const Vector lag = lag_to(rules.points + 3 * i, place);
        const Candidate candidate{squared_length(lag), rules.ids[i]};
        const Heap heap = all.part(sector_of(rules, lag), int(rules.per_sector));
        if (candidate < heap[0] && !(fold && rules.folds[candidate.sample] == *fold)) heap.sink(0, candidate);
    }
}

// Depth first, the nearer child first.
__device__ inline void walk(const Search& rules, const Heap& all, int root, Vector place, const Index* fold) {
    int stack[DEPTH + 1], height = 0;
    stack[height++] = root;
    while (height > 0) {
        const Index node = stack[--height];
        if (!worth_opening(rules, all, box_of(rules, node, place))) continue;
        const int* link = rules.links + 3 * node;
        const int child = link[2];
        if (child < 0) {
            scan_leaf(rules, all, link, place, fold);
            continue;
        }
        const auto distance = [&](int to) { return squared_length(box_of(rules, to, place).gap); };
        const bool second_nearer = distance(child + 1) < distance(child);
        stack[height++] = child + !second_nearer;
        stack[height++] = child + second_nearer;
    }
}

// Write the nearest `most` of all sectors in index order, and return how many there are.
__device__ inline int write_nearest(Heap all, Index most, int* ids) {
    if (all.size > most) all.arrange();
    while (all.size > most) all.pop();
    for (int slot = 0; slot < all.size; ++slot) all.set(slot, {0.0, all[slot].sample});
    all.arrange();
    while (all.size > 0 && all[0].sample == NOBODY) all.pop();
    const int found = all.size;
    for (int i = found - 1; i >= 0; --i) ids[i] = all.pop().sample;
    return found;
}

extern "C" __global__ void __launch_bounds__(THREADS, 4) search(
    const Search rules, const Queries queries, const Neighbors neighbors) {
    const Index target = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (target >= queries.count) return;
    const auto along = [&](int axis) {
        return axis < queries.ndim ? queries.places[axis * queries.count + target] : 0.0;
    };
    const Vector place{along(0), along(1), along(2)};
    const Index* fold = rules.folds && queries.folds ? queries.folds + target : nullptr;
    const int slots = int(rules.sectors * rules.per_sector);
    const Heap all{queries.distances + target, queries.candidates + target, queries.count, slots};
    int* ids = neighbors.ids + target * neighbors.width;

    int total = 0;
    bool too_few = false, crowded = false;
    for (int variable = 0; variable < neighbors.variables; ++variable) {
        for (int slot = 0; slot < slots; ++slot) all.set(slot, {rules.radius_squared, NOBODY});
        walk(rules, all, variable, place, fold);
        const int found = write_nearest(all, rules.most, ids + total);
        neighbors.found[target * neighbors.variables + variable] = found;
        total += found;
        too_few |= found < rules.least[variable];
        crowded |= rules.open_ended && found == rules.most;
    }
    for (int i = total; i < neighbors.width; ++i) ids[i] = -1;
    neighbors.status[target] = crowded ? CROWDED : too_few ? TOO_FEW_SAMPLES : NOT_COMPUTED;
}
