// Which target a thread takes, where that target is, and how its results are stored.

constexpr Index NO_TARGET = -1;

// The rows of `Targets.axes`. The first three hold the centres of the cells along x, y and z. The others hold
// the `sphere_factors` of space/crs.py, two by longitude and two by latitude.
enum Table { COSINE = 3, SINE, RING, HEIGHT };

struct Target {
    Index index;
    Vector place;  // in the frame
};

// The target at a position. On a grid each warp takes 8 by 4 cells, and each four warps 16 by 8.
__device__ inline Index target_at(const Targets& targets, Index position) {
    if (targets.rows == 0) {
        if (position >= targets.count) return NO_TARGET;
        return targets.order ? targets.order[position] : position;
    }
    const unsigned across = unsigned(targets.columns + TILE_COLUMNS - 1) / TILE_COLUMNS;
    const unsigned down = unsigned(targets.rows + TILE_ROWS - 1) / TILE_ROWS;
    const unsigned tile = unsigned(position) / (TILE_ROWS * TILE_COLUMNS);
    const unsigned warp = unsigned(position) / LANES % 4;
    const Index level = tile / across / down;
    const Index row = tile / across % down * TILE_ROWS + warp / 2 * 4 + lane() / 8;
    const Index column = tile % across * TILE_COLUMNS + warp % 2 * 8 + lane() % 8;
    if (row >= targets.rows || column >= targets.columns) return NO_TARGET;
    return (level * targets.rows + row) * targets.columns + column;
}

__device__ inline bool is_active(const Targets& targets, Index index) {
    return index != NO_TARGET && (!targets.active || targets.active[index]);
}

__device__ inline bool is_pending(const Targets& targets, const Results& results, Index index) {
    return is_active(targets, index) && results.status[index] == NOT_COMPUTED;
}

// `Frame.place_axes`, given a place on the plane or on the sphere.
__device__ inline Vector into_frame(const Targets& targets, Vector place) {
    const Vector shifted = place - vector_at(targets.frame);
    return targets.spherical ? transformed(targets.frame + 3, shifted) : shifted;
}

struct Cell {
    int level, row, column;
};

__device__ inline Vector place_of(const Targets& targets, Cell cell) {
    const auto entry = [&](int table, int axis) {
        const int along =
            axis == targets.column_axis ? cell.column : axis == targets.row_axis ? cell.row : cell.level;
        return __ldg(targets.axes + table * targets.longest + along);
    };
    if (!targets.spherical) return into_frame(targets, {entry(0, 0), entry(1, 1), entry(2, 2)});
    const double ring = entry(RING, 1);
    const double x = __dmul_rn(ring, entry(COSINE, 0)), y = __dmul_rn(ring, entry(SINE, 0));
    return into_frame(targets, {x, y, entry(HEIGHT, 1)});
}

__device__ inline Vector place_of(const Targets& targets, Index index) {
    if (targets.coords) return vector_at(targets.coords + index, targets.ndim, targets.count);
    const unsigned rows = unsigned(targets.rows), columns = unsigned(targets.columns);
    const unsigned line = unsigned(index) / columns;
    return place_of(targets, Cell{int(line / rows), int(line % rows), int(unsigned(index) % columns)});
}

// Store a number in the output's type. False if it is too large for that.
__device__ inline bool store(const Results& results, Byte* array, Index at, double value) {
    if (!results.narrow) {
        reinterpret_cast<double*>(array)[at] = value;
        return true;
    }
    reinterpret_cast<float*>(array)[at] = float(value);
    return isfinite(float(value)) || !isfinite(value);
}

__device__ inline bool store_prediction(const Results& results, Index index, Index column, double value) {
    return store(results, results.prediction, column * results.count + index, value);
}

__device__ inline double own_variance(const Results& results, Index index) {
    return results.own_variances ? results.own_variances[index] : results.own_variance;
}

// Store the rest of a target's results. `fits` says whether its predictions did.
__device__ inline void settle(
    const Results& results, Index index, double variance, double lagrange, Byte status, bool fits) {
    variance += own_variance(results, index);
    if (results.variance) fits &= store(results, results.variance, index, variance < 0 ? 0.0 : variance);
    if (results.lagrange) fits &= store(results, results.lagrange, index, lagrange);
    results.status[index] = fits ? status : Byte(TOO_LARGE);
}
