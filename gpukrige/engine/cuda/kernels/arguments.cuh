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
    Index ndim;
    Index columns;
    Index externals;
    Index terms;
};

// `Targets` in engine/system.py: m of them, in Z-order.
struct Targets {
    const double* coords;    // (ndim, m)
    const double* external;  // (externals, m)
    const double* nodes;     // (1 or m, node_count, ndim)
    Index node_count;        // 0 for points
    Index node_stride;       // from one target's nodes to the next's
    Index count;
};

// What the search finds for each target.
struct Neighbors {
    int* ids;      // (m, width) ascending, then padded with -1
    int* found;    // (m, variables)
    Byte* status;  // (m) NOT_COMPUTED until some kernel settles the target
    Index width;
    Index variables;
};

struct Results {
    double* prediction;  // (m, columns)
    double* variance;    // (m)
    double* lagrange;    // (m)
};

struct Tiling {
    Index targets;  // in a tile
};

// `Tree` in engine/tree.py and `Search` in engine/search.py.
struct Search {
    const double* points;
    const int* ids;
    const double* boxes;
    const int* links;
    const Index* folds;  // (n)
    const Index* least;  // (variables)
    double radius_squared;
    Index most;
    Index per_sector;
    Index sectors;
    Index octants;
    Index open_ended;
};

// The m targets of a search, and room for their candidates.
struct Queries {
    const double* places;  // (ndim, m) in search coordinates
    const Index* folds;    // (m)
    double* distances;     // (sectors * per_sector, m)
    int* candidates;       // the same
    Index ndim;
    Index count;
};

// Covariances between b sets of n points and b sets of m points.
struct Pairs {
    const double* first;           // (b, n, ndim)
    const Index* first_variable;   // (b, n)
    const double* second;          // (b, m, ndim)
    const Index* second_variable;  // (b, m)
    const double* levels;          // (b, structures)
    double* result;                // (b, n, m)
    Index sets;
    Index rows;
    Index columns;
    Index ndim;
    Index nugget;
};
