// Places and lags in three dimensions. An absent axis holds zero.

__device__ inline double not_a_number() { return __longlong_as_double(0x7ff8000000000000); }

// `fmin` and `fmax` take several instructions on doubles, for the sake of NaN. These give `first` for one.
__device__ inline double lesser(double first, double second) { return second < first ? second : first; }
__device__ inline double greater(double first, double second) { return second > first ? second : first; }

struct Vector {
    double x, y, z;

    __device__ double along(Index axis) const { return axis == 0 ? x : axis == 1 ? y : z; }
};

// From global memory that the kernel does not change.
__device__ inline Vector vector_at(const double* first, Index ndim = 3, Index stride = 1) {
    return {__ldg(first), ndim > 1 ? __ldg(first + stride) : 0.0, ndim > 2 ? __ldg(first + 2 * stride) : 0.0};
}

__device__ inline Vector operator+(Vector a, Vector b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
__device__ inline Vector operator-(Vector a, Vector b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }

// Each operation is rounded, never fused, so that places and ties are those of the CPU.
__device__ inline double dot(Vector a, Vector b) {
    return __dadd_rn(__dadd_rn(__dmul_rn(a.x, b.x), __dmul_rn(a.y, b.y)), __dmul_rn(a.z, b.z));
}

__device__ inline double squared_length(Vector v) { return dot(v, v); }

__device__ inline Vector transformed(const double* matrix, Vector v) {
    return {dot(vector_at(matrix), v), dot(vector_at(matrix + 3), v), dot(vector_at(matrix + 6), v)};
}

// A box around some places. The empty one has its corners the wrong way round.
struct Bounds {
    Vector low{HUGE_LENGTH, HUGE_LENGTH, HUGE_LENGTH};
    Vector high{-HUGE_LENGTH, -HUGE_LENGTH, -HUGE_LENGTH};

    __device__ void include(Vector v) {
        low = {lesser(low.x, v.x), lesser(low.y, v.y), lesser(low.z, v.z)};
        high = {greater(high.x, v.x), greater(high.y, v.y), greater(high.z, v.z)};
    }

    __device__ Vector centre() const {
        return {(low.x + high.x) / 2, (low.y + high.y) / 2, (low.z + high.z) / 2};
    }

    // The box around those of a group of threads, of whose numbers `largest` gives the largest.
    template <class Largest>
    __device__ Bounds joined(Largest largest) const {
        const Vector least{-largest(-low.x), -largest(-low.y), -largest(-low.z)};
        return {least, {largest(high.x), largest(high.y), largest(high.z)}};
    }
};
