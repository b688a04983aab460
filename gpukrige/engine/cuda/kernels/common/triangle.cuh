// The Cholesky factor of a symmetric matrix. A block makes it, and each thread substitutes through it.

// The entries of one column in a panel of rows. A warp reads them with a few wide, broadcast loads.
struct __align__(16) Strip {
    real of[PANEL];
};

__device__ inline int padded(int rows) { return (rows + PANEL - 1) / PANEL * PANEL; }

// The lower triangle, as panels of rows that are each stored by columns. An eliminated column j holds L below
// the diagonal and the squared pivot on it. The diagonal of the other rows is kept reduced as the columns go
// by.
struct Triangle {
    Strip* strips;
    real* original;  // the diagonal entry against which a pivot is judged
    real* scale;     // 1 / L(j, j)

    // Each panel has a spare strip, so that neighbouring panels begin in different banks.
    static __device__ int strips_before(int panel) { return PANEL * panel * (panel + 1) / 2 + panel; }

    static __device__ Triangle within(Arena& arena, Index rows) {
        return {
            arena.take<Strip>(strips_before(int(rows) / PANEL)), arena.take<real>(rows), arena.take<real>(rows)};
    }

    __device__ Strip* panel(int row) const { return strips + strips_before(row / PANEL); }
    __device__ real& operator()(int i, int j) const { return panel(i)[j].of[unsigned(i) % PANEL]; }

    __device__ real row_product(int i, int j, int first, int last) const {
        const real* one = &(*this)(i, 0);
        const real* other = &(*this)(j, 0);
        real sum = 0;
        int k = first;
#pragma unroll 1
        for (; k + 4 <= last; k += 4) {
#pragma unroll
            for (int step = 0; step < 4; ++step) sum += one[(k + step) * PANEL] * other[(k + step) * PANEL];
        }
#pragma unroll 1
        for (; k < last; ++k) sum += one[k * PANEL] * other[k * PANEL];
        return sum;
    }
};

// Deal out the entries (i, j) with first <= j <= i < size to the threads of the block.
template <class Visit>
__device__ void each_entry(int first, int size, Visit visit) {
#pragma unroll 1
    for (int i = 0, j = rank();; j += team_size()) {
#pragma unroll 1
        while (j > i) j -= ++i;
        if (first + i >= size) return;
        visit(first + i, first + j);
    }
}

// Factor the columns [first, last) and leave their Schur complement in the rows and columns after them.
// Every thread returns false at a squared pivot that is not above the share `least` of its diagonal entry.
__device__ inline bool eliminate(const Triangle& a, int first, int last, int size, real least) {
#pragma unroll 1
    for (int j = first; j < last; ++j) {
        const real pivot = a(j, j);
        if (!(pivot > least * a.original[j] && pivot > 0)) return false;
        const real scale = rsqrt(pivot);
        if (rank() == 0) a.scale[j] = scale;
#pragma unroll 1
        for (int i = j + 1 + rank(); i < size; i += team_size()) {
            const real entry = (a(i, j) - a.row_product(i, j, first, j)) * scale;
            a(i, j) = entry;
            a(i, i) -= entry * entry;
        }
        __syncthreads();  // column j is complete
    }
    each_entry(last, size, [&](int i, int j) {
        if (i != j) a(i, j) -= a.row_product(i, j, first, last);
    });
    __syncthreads();  // the Schur complement is complete
    return true;
}

// One thread eliminates the first `done` columns from its x, which has whole panels. The rows before `done`
// become inverse(L) x, and the others the right-hand side of the Schur complement. Returns the sum
// of the squares of the former.
__device__ inline real substitute(const Triangle& a, Column<real> x, int done, int size) {
    real squares = 0;
#pragma unroll 1
    for (int top = 0; top < size; top += PANEL) {
        const Strip* panel = a.panel(top);
        real rest[PANEL];
#pragma unroll
        for (int r = 0; r < PANEL; ++r) rest[r] = x[top + r];
#pragma unroll AT_ONCE
        for (int j = 0; j < min(top, done); ++j) {
            const Strip strip = panel[j];
            const real known = x[j];
#pragma unroll
            for (int r = 0; r < PANEL; ++r) rest[r] -= strip.of[r] * known;
        }
#pragma unroll
        for (int c = 0; c < PANEL; ++c) {
            if (top + c < done) {
                rest[c] *= a.scale[top + c];
                squares += rest[c] * rest[c];
#pragma unroll
                for (int r = c + 1; r < PANEL; ++r) rest[r] -= panel[top + c].of[r] * rest[c];
            }
            x[top + c] = rest[c];
        }
    }
    return squares;
}

// The way back. The rows from `done` on hold their part of the solution, and the others receive theirs.
// The rows that pad the last panel must be zero in the matrix and in x.
__device__ inline void substitute_back(const Triangle& a, Column<real> x, int done, int size) {
#pragma unroll 1
    for (int top = padded(size) - PANEL; top >= 0; top -= PANEL) {
        const Strip* panel = a.panel(top);
        real known[PANEL];
#pragma unroll
        for (int c = PANEL - 1; c >= 0; --c) {
            known[c] = x[top + c];
            if (top + c < done) {
#pragma unroll
                for (int r = c + 1; r < PANEL; ++r) known[c] -= panel[top + c].of[r] * known[r];
                x[top + c] = known[c] *= a.scale[top + c];
            }
        }
#pragma unroll AT_ONCE
        for (int j = 0; j < min(top, done); ++j) {
            const Strip strip = panel[j];
            real rest = x[j];
#pragma unroll
            for (int r = 0; r < PANEL; ++r) rest -= strip.of[r] * known[r];
            x[j] = rest;
        }
    }
}
