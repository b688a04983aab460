// One search for a whole tile, where the rules have no sectors and no folds.
//
// Let all targets lie within `spread` of a centre, whose k-th nearest sample is r away. Then all their
// neighbours lie within r + 2 spread of it, and a sample that is 2 spread nearer than the (k + 1)-th is a
// neighbour of all. The block finds that shortlist together, and each thread ranks the doubtful part of it
// for its own target.

struct Listed {
    Candidate candidate;  // by its distance from the centre
    int point;            // in the tree
};

// A length with a margin for rounding.
__device__ inline double generous(double length) { return length * (1 + 1e-9); }

// Two arrays of `capacity` + 1 + THREADS entries, between which the list moves whenever it is sorted.
struct Shortlist {
    Listed *entries, *spare;
    int capacity;
    int count;

    __device__ double distance(int i) const { return sqrt(entries[i].candidate.distance); }

    // Keep the nearest, in order. One more than the capacity is kept, which shows that the list is too long.
    __device__ void sort() {
#pragma unroll 1
        for (int i = rank(); i < count; i += team_size()) {
            const Listed mine = entries[i];
            int before = 0;
#pragma unroll AT_ONCE
            for (int j = 0; j < count; ++j) before += entries[j].candidate < mine.candidate;
            spare[before] = mine;
        }
        __syncthreads();  // the shortlist is sorted
        Listed* sorted = spare;
        spare = entries;
        entries = sorted;
        count = min(count, capacity + 1);
    }

    __device__ void gather(const Search& rules, int variable, Vector centre, double spread) {
        const auto square = [](double length) { return generous(length) * generous(length); };
        double bound = square(sqrt(rules.radius_squared) + spread);
        count = 0;
        const auto worth = [&](const Box& box) { return squared_length(box.gap) <= bound; };
        walk(rules, variable, centre, team_size(), worth, [&](int start, int stop) {
            const int point = min(start + rank(), stop - 1);
            const Candidate candidate{squared_length(lag_to(rules, point, centre)), rules.ids[point]};
            const bool close = start + rank() < stop && candidate.distance <= bound;
            const Queue queue = line_up(close);
            if (queue.length == 0) return;
            if (close) entries[count + queue.ahead] = {candidate, point};
            count += queue.length;
            __syncthreads();  // the node's points are listed
            sort();
            if (count >= rules.most) bound = fmin(bound, square(distance(int(rules.most) - 1) + 2 * spread));
            if (count > capacity) bound = fmin(bound, entries[capacity].candidate.distance);
#pragma unroll 1
            while (entries[count - 1].candidate.distance > bound) --count;
        });
    }

    // How many of the first entries are neighbours of every target.
    __device__ int certain(const Search& rules, double spread) const {
        double limit = sqrt(rules.radius_squared) / generous(1) - spread;
        if (count > rules.most) limit = fmin(limit, distance(int(rules.most)) / generous(1) - 2 * spread);
        int sure = min(count, int(rules.most));
#pragma unroll 1
        while (sure > 0 && !(distance(sure - 1) < limit)) --sure;
        return sure;
    }
};

// Enrol the shortlist of one variable, and return how many of it this thread's target uses.
__device__ inline int enrol_shortlist(
    TileNeighbors& tile, const Search& rules, const Shortlist& list, int sure, bool member, Vector place,
    Column<double> distances) {
    const auto sample = [&](int i) { return list.entries[i].candidate.sample; };
    tile.enrol_in_core(sure, sample);
#pragma unroll AT_ONCE
    for (int i = sure; i < list.count; ++i) {
        distances[i] = squared_length(lag_to(rules, list.entries[i].point, place));
    }
    int found = sure;
#pragma unroll 1
    for (int i = sure; i < list.count && !tile.overflows(); ++i) {
        const Candidate mine{distances[i], sample(i)};
        int before = sure;
#pragma unroll AT_ONCE
        for (int j = sure; j < list.count; ++j) before += Candidate{distances[j], sample(j)} < mine;
        const bool used = member && before < rules.most && mine.distance <= rules.radius_squared;
        tile.enrol(mine.sample, used);
        found += used;
    }
    return found;
}

// Find and enrol the neighbours of all members. False if they lie too far apart for one shortlist.
__device__ inline bool search_together(
    TileNeighbors& tile, Verdict& verdict, const Search& rules, Shortlist list, bool member, Vector place,
    Column<double> distances) {
    Bounds bounds;
    if (member) bounds.include(place);
    const Vector centre = bounds.joined(block_max).centre();
    const double spread = generous(sqrt(block_max(member ? squared_length(place - centre) : 0.0)));
#pragma unroll 1
    for (int variable = 0; variable < rules.variables; ++variable) {
        list.gather(rules, variable, centre, spread);
        if (list.count > list.capacity) return false;
        const int sure = list.certain(rules, spread);
        verdict.count(rules, variable, enrol_shortlist(tile, rules, list, sure, member, place, distances));
    }
    return true;
}
