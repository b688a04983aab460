// The walk through the k-d tree, and the rules of engine/search/rules.py that every search shares.

constexpr int DEPTH = 32;

struct Candidate {
    double distance;  // squared
    int sample;

    __device__ bool operator<(const Candidate& other) const {
        return (distance < other.distance) | ((distance == other.distance) & (sample < other.sample));
    }
};

// The lags from a place to the corners of a node's box, and the least size of each component.
struct Box {
    Vector low, high, gap;
};

__device__ inline Vector search_place(const Search& rules, Vector place) {
    return rules.metric ? transformed(rules.metric, place) : place;
}

__device__ inline Vector lag_to(const Search& rules, Index point, Vector place) {
    return vector_at(rules.points + 3 * point) - place;
}

__device__ inline Box box_of(const Search& rules, Index node, Vector place) {
    const Vector low = vector_at(rules.boxes + 6 * node) - place;
    const Vector high = vector_at(rules.boxes + 6 * node + 3) - place;
    const auto gap = [](double from, double to) { return from > 0 ? from : to < 0 ? -to : 0.0; };
    return {low, high, {gap(low.x, high.x), gap(low.y, high.y), gap(low.z, high.z)}};
}

// Depth first, the nearer child first. Calls scan(start, stop) with the points of each leaf, or of each node
// of at most `few` points, whose box is worth opening.
template <class Worth, class Scan>
__device__ void walk(const Search& rules, int root, Vector place, int few, Worth worth_opening, Scan scan) {
    int stack[DEPTH + 1], height = 0;
    stack[height++] = root;
#pragma unroll 1
    while (height > 0) {
        const Index node = stack[--height];
        if (!worth_opening(box_of(rules, node, place))) continue;
        const int* link = rules.links + 3 * node;
        const int child = link[2];
        if (child < 0 || link[1] - link[0] <= few) {
            scan(link[0], link[1]);
            continue;
        }
        const auto distance = [&](int to) { return squared_length(box_of(rules, to, place).gap); };
        const bool second_nearer = distance(child + 1) < distance(child);
        stack[height++] = child + !second_nearer;
        stack[height++] = child + second_nearer;
    }
}

// What the numbers of neighbours that a target has found say about it.
struct Verdict {
    bool too_few = false, crowded = false;

    __device__ void count(const Search& rules, int variable, int found) {
        too_few |= found < rules.least[variable];
        crowded |= rules.open_ended && found == rules.most;
    }

    __device__ Byte status() const { return crowded ? CROWDED : too_few ? TOO_FEW_SAMPLES : NOT_COMPUTED; }
};
