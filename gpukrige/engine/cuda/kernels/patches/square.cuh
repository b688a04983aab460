// A square of cells on one level of a grid, and the Chebyshev nodes that span it.
//
// Squares are anchored to the grid's coordinates, so they do not depend on the chunk, and may reach beyond
// it. Each thread keeps to one column of a square, and takes a cell of it at each step.

struct Square {
    const Targets& targets;
    const Squares& squares;
    Index level;
    int top, left, side;

    // A side is a power of two.
    __device__ int over_side(int number) const { return number >> (__ffs(side) - 1); }

    __device__ int rows_a_step() const { return over_side(THREADS); }
    __device__ int steps() const { return side * side / THREADS; }
    __device__ int column() const { return left + (rank() & (side - 1)); }

    __device__ Square quarter(int number) const {
        return {targets, squares, level, top + number / 2 * side / 2, left + number % 2 * side / 2, side / 2};
    }

    // This thread's row and target at a step.
    __device__ int row(int step) const { return top + step * rows_a_step() + over_side(rank()); }
    __device__ Index index(int step) const { return (level * targets.rows + row(step)) * targets.columns + column(); }
    __device__ Target target(int step) const {
        return {index(step), place_of(targets, Cell{int(level), row(step), column()})};
    }

    // A bit for each step at which this thread has an active target.
    __device__ unsigned active_cells() const {
        if (column() < 0 || column() >= targets.columns) return 0;
        unsigned cells = 0;
#pragma unroll AT_ONCE
        for (int step = 0; step < steps(); ++step) {
            const bool inside = row(step) >= 0 && row(step) < targets.rows;
            cells |= unsigned(inside && is_active(targets, index(step))) << step;
        }
        return cells;
    }

    // The grid's coordinate along the rows or the columns, at `u` from -1 to 1 across the square.
    __device__ double coordinate(bool down, double u) const {
        const double first = targets.axes[(down ? targets.row_axis : targets.column_axis) * targets.longest];
        return first + step(down) * ((down ? top : left) + (u + 1) * (side - 1) / 2);
    }

    __device__ double step(bool down) const { return down ? squares.row_step : squares.column_step; }

    // The `u` of a row or a column. One beyond the band stands in for the nearest within it.
    __device__ double fraction(bool down, int line) const {
        const Index axis = down ? targets.row_axis : targets.column_axis;
        const int within = max(min(line, int(down ? targets.rows : targets.columns) - 1), 0);
        const double offset = targets.axes[axis * targets.longest + within] - coordinate(down, 0);
        return offset / (step(down) * (side - 1) / 2);
    }

    // In the frame.
    __device__ Vector place(double down, double across) const {
        const auto along = [&](int axis) {
            if (axis == targets.row_axis) return coordinate(true, down);
            if (axis == targets.column_axis) return coordinate(false, across);
            return targets.axes[axis * targets.longest + level];
        };
        if (!targets.spherical) return into_frame(targets, {along(0), along(1), along(2)});
        const double lon = along(0) / 180, lat = along(1) / 180, ring = EARTH_RADIUS * cospi(lat);
        return into_frame(targets, {ring * cospi(lon), ring * sinpi(lon), EARTH_RADIUS * sinpi(lat)});
    }

    __device__ Vector node(int number) const {
        return place(squares.series[number / NODES], squares.series[number % NODES]);
    }

    // The Lagrange polynomial of each node, at a row or a column.
    __device__ void cardinals(bool down, int line, double (&of_node)[NODES]) const {
        const double u = fraction(down, line);
        double before = 1, after = 1;
#pragma unroll
        for (int node = 0; node < NODES; ++node) {
            of_node[node] = squares.series[NODES + node] * before;
            before *= u - squares.series[node];
        }
#pragma unroll
        for (int node = NODES - 1; node >= 0; --node) {
            of_node[node] *= after;
            after *= u - squares.series[node];
        }
    }

    // An estimate of the error of interpolating a surface, from the last two coefficients along each line of
    // nodes.
    __device__ double tail(const double* surface) const {
        double largest = 0;
#pragma unroll 1
        for (int line = 0; line < 2 * NODES; ++line) {
            const double* first = line < NODES ? surface + line * NODES : surface + line - NODES;
            double last_but_one = 0, last = 0;
#pragma unroll
            for (int node = 0; node < NODES; ++node) {
                const double value = first[line < NODES ? node : node * NODES];
                last_but_one += squares.series[2 * NODES + node] * value;
                last += squares.series[3 * NODES + node] * value;
            }
            largest = fmax(largest, fabs(last_but_one) + fabs(last));
        }
        return largest;
    }
};
