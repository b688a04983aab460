// Cholesky factors and substitution on a symmetric matrix in shared memory.

// The lower triangle, packed by rows. An eliminated column j holds L below the diagonal and the squared
// pivot on it. The diagonal of the other rows is kept reduced as the columns go by.
template <int SIZE>
struct Triangle {
    real entries[SIZE * (SIZE + 1) / 2];
    real original[SIZE];  // the diagonal entry against which a pivot is judged
    real scale[SIZE];     // 1 / L(j, j)

    __device__ real& operator()(int i, int j) { return entries[i * (i + 1) / 2 + j]; }

    __device__ real row_product(int i, int j, int first, int last) {
        real sum = 0;
        for (int k = first; k < last; ++k) sum += (*this)(i, k) * (*this)(j, k);
        return sum;
    }
};

// Deal out the entries (i, j) with first <= j <= i < size, consecutive ones to consecutive threads.
template <class Team, class Visit>
__device__ void each_entry(int first, int size, Visit visit) {
    for (int i = 0, j = Team::rank();; j += Team::size) {
        while (j > i) j -= ++i;
        if (first + i >= size) return;
        visit(first + i, first + j);
    }
}

// Factor the columns [first, last) and leave their Schur complement in the rows and columns after them.
// Every thread returns false at a squared pivot that is not above the share `least` of its diagonal entry.
template <class Team, int SIZE>
__device__ bool eliminate(Triangle<SIZE>& a, int first, int last, int size, real least) {
    for (int j = first; j < last; ++j) {
        const real pivot = a(j, j);
        if (!(pivot > least * a.original[j] && pivot > 0)) return false;
        const real scale = rsqrt(pivot);
        if (Team::rank() == 0) a.scale[j] = scale;
        for (int i = j + 1 + Team::rank(); i < size; i += Team::size) {
            const real entry = (a(i, j) - a.row_product(i, j, first, j)) * scale;
            a(i, j) = entry;
            a(i, i) -= entry * entry;
        }
        Team::sync();  // column j is complete
    }
    each_entry<Team>(last, size, [&](int i, int j) {
        if (i != j) a(i, j) -= a.row_product(i, j, first, last);
    });
    Team::sync();  // the Schur complement is complete
    return true;
}

// One warp replaces x by inverse(L') x, where L is the first `size` eliminated columns.
template <int SIZE>
__device__ void substitute_back(Triangle<SIZE>& a, int size, real* x) {
    for (int j = size - 1; j > 0; --j) {
        const real known = x[j] * a.scale[j];
        for (int i = Warp::rank(); i < j; i += Warp::size) x[i] -= a(j, i) * known;
        Warp::sync();  // x[j - 1] lacks only its scale
    }
    for (int i = Warp::rank(); i < size; i += Warp::size) x[i] *= a.scale[i];
    Warp::sync();  // x is complete
}
