// What the kernels are given. Python reads these declarations to pack and check its arguments, so each
// field has a line of its own and is eight bytes wide. Arrays are in C order; an absent one is null.

using Index = long long;
using Byte = unsigned char;

// `Covariance` in engine/covariance.py, for s structures and v variables.
struct Model {
    const real* nugget;      // (v, v)
    const real* sills;       // (s, v, v)
    const real* metrics;     // (s, 3, 3)
    const real* stretches;   // (s)
    const real* headrooms;   // (s)
    const real* parameters;  // (s)
    const real* tolerance;   // (1) squared
    const Byte* isotropic;   // (s)
    const double* tables;    // (tabulated structures, SEGMENTS, TERMS)
    Index variables;
};

// `System` in engine/system.py, for n samples.
struct Samples {
    const double* coords;    // (n, ndim)
    const Index* variable;   // (n)
    const double* values;    // (n, columns)
    const double* external;  // (n, externals)
    const double* diagonal;  // (n)
    const double* mean;      // (columns)
    const Index* drift;      // (terms, 3)
    Index may_hide;          // `System.may_hide_instability`
    Index ndim;
    Index columns;
    Index externals;
    Index terms;
};

// The m targets of a band: `Query` in engine/system.py. They have either `coords` or `axes`.
struct Targets {
    const double* coords;    // (ndim, m) in the frame
    const double* axes;      // (3 or 7, longest), as `Table` in targets.cuh lists them
    const double* frame;     // (4, 3) the origin, then the rotation on the sphere
    const int* order;        // (m) along a curve, for targets that are no grid
    const Byte* active;      // (m)
    const double* external;  // (externals, m)
    const double* nodes;     // (1 or m, node_count, ndim)
    const Index* folds;      // (m)
    Index node_count;        // 0 for points
    Index node_stride;       // from one target's nodes to the next's
    Index count;
    Index ndim;
    Index positions;  // the threads that it takes to cover the targets with whole tiles
    Index rows;       // of a level, or 0 if the targets are no grid
    Index columns;
    Index row_axis;  // 0, 1 or 2 for x, y or z: the coordinate that changes from row to row
    Index column_axis;
    Index longest;
    Index spherical;
};

// `Solution` in engine/system.py, in the targets' own order. The numbers are floats if `narrow`, else
// doubles.
struct Results {
    Byte* prediction;             // (columns, m)
    Byte* variance;               // (m)
    Byte* lagrange;               // (m)
    Byte* status;                 // (m) NOT_COMPUTED until some kernel settles the target
    const double* own_variances;  // (m) `own_variance`, where it differs between targets
    double own_variance;
    Index narrow;
    Index count;
};

// Working memory, which each block uses for one piece of work after another.
struct Workspace {
    Byte* arenas;     // (blocks, arena_bytes), where a block's matrix does not fit in shared memory
    double* scratch;  // (warps, height, 32) a column for each thread
    Index arena_bytes;
    Index height;
    Index rows;  // that a matrix can have: a whole number of panels
};

// `Tree` in engine/search/tree.py and `Search` in engine/search/rules.py.
struct Search {
    const double* points;
    const int* ids;
    const double* boxes;
    const int* links;
    const double* metric;  // (3, 3)
    const Index* folds;    // (n)
    const Index* least;    // (variables)
    double radius_squared;
    Index variables;
    Index most;
    Index per_sector;
    Index sectors;
    Index octants;
    Index open_ended;
};

// What the `search` kernel finds.
struct Neighbors {
    int* ids;  // (width, m) ascending for each target, then padded with -1
    Index width;
};

// One pass of the radix sort that puts targets along a curve.
struct Sorting {
    int* keys;  // (m)
    int* items;
    int* sorted_keys;
    int* sorted_items;
    int* counts;        // (DIGITS, runs)
    const double* box;  // (2, 3) the least and the greatest coordinates
    Index count;
    Index runs;
    Index shift;
};

// Some patches: `Boxes` in engine/patches/boxes.py with their samples, and what `factor` makes of them.
struct Patches {
    const int* members;           // (count, size)
    const double* boxes;          // (count, 2, 3) the centre and the half widths of each grown box
    const double* mapping;        // (6, 3) the matrix and shift of `Patches.mapping`; the root's corners
    const real* steadier_nugget;  // (v, v) of the regularised model
    Byte* records;                // (count, record_bytes)
    double* duals;                // (count, size + terms, outputs)
    Index record_bytes;
    Index count;
    Index size;
    Index outputs;  // the columns of values, then the drift terms if `Sums.lagrange` is wanted
};

// `Sums` in engine/patches/sums.py.
struct Sums {
    double* bumps;        // (m)
    double* regularised;  // (m) the part of `bumps` that comes from regularised patches
    double* prediction;   // (columns, m)
    double* variance;     // (m)
    double* lagrange;     // (m)
};

// The squares of a fine grid, over which patches are expanded.
struct Squares {
    const double* spreads;  // (columns) the reciprocal of each column's standard deviation
    const double* series;   // (4, NODES) the nodes, the Lagrange factors, and the two rows of `tail`
    double deviation;       // of the model
    double row_step;
    double column_step;
    Index rows_before;  // of the first square, which lie outside the band
    Index columns_before;
    Index down;  // squares
    Index across;
    Index count;
};

// Matrices for `cholesky`, which replaces them by their factors.
struct Matrices {
    double* entries;  // (count, size, size)
    Index count;
    Index size;
};

// Covariances between b sets of n points and b sets of m points.
struct Pairs {
    const double* first;           // (b, n, ndim)
    const Index* first_variable;   // (b, n)
    const double* second;          // (b, m, ndim)
    const Index* second_variable;  // (b, m)
    const double* levels;          // (b, structures)
    const double* metrics;         // (structures, 4, 4)
    double* result;                // (b, n, m)
    Index sets;
    Index rows;
    Index columns;
    Index ndim;
    Index nugget;
    Index spatial;  // this and the next three are the fields of `Product`
    Index factors;
    double product;
    double alone;
};

// Random variables, and the broken line and the quadrature that they go through.
struct Moments {
    const double* mean;
    const double* variance;
    const double* tables;  // the knots, the line's values at them, the nodes and their weights
    double* first;
    double* second;
    Index count;
    Index knots;
    Index nodes;
};

// Random fields as sums of waves, and the places at which they are wanted.
struct Waves {
    const double* table;   // (fields, waves, axes + 2): the frequencies, the phase and the amplitude
    const double* places;  // (axes, count)
    double* sums;          // (fields, count)
    Index fields;
    Index waves;
    Index axes;
    Index count;
};
