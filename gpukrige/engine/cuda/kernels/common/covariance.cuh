// The covariance of engine/covariance.py. STRUCTURES, `bounded`, `compact` and `unit_semivariance` are
// written for each model from the shapes' own formulas.

template <class T>
struct Coordinate {
    double value;

    __device__ void set(double x) { value = x; }
    __device__ double operator-(const Coordinate& other) const { return value - other.value; }
};

// Two floats, so that a short lag far from the origin keeps its digits and only equal points coincide.
template <>
struct Coordinate<float> {
    float high, low;

    __device__ void set(double x) {
        high = float(x);
        low = float(x - high);
    }
    __device__ float operator-(const Coordinate& other) const {
        return (high - other.high) + (low - other.low);
    }
};

struct Point {
    Coordinate<real> axes[3];
    int variable;
    int sample;
};

struct Lag {
    real x, y, z;

    __device__ real squared() const { return x * x + y * y + z * z; }
    __device__ real along(const real* row) const { return row[0] * x + row[1] * y + row[2] * z; }
};

struct Levels {
    real of[STRUCTURES > 0 ? STRUCTURES : 1];
};

__device__ inline Point point_at(Vector place, Index variable) {
    Point point;
    point.axes[0].set(place.x);
    point.axes[1].set(place.y);
    point.axes[2].set(place.z);
    point.variable = int(variable);
    point.sample = -1;
    return point;
}

__device__ inline Lag operator-(const Point& a, const Point& b) {
    return {a.axes[0] - b.axes[0], a.axes[1] - b.axes[1], a.axes[2] - b.axes[2]};
}

// The square of the h that structure s makes of a lag. The model is read with `__ldg`, which tells the
// compiler that no store changes it.
__device__ inline real reduced(const Model& model, int s, const Lag& lag) {
    const real stretch = __ldg(model.stretches + s);
    if (__ldg(model.isotropic + s)) return lag.squared() * stretch * stretch;
    const real* metric = model.metrics + 9 * s;
    return Lag{lag.along(metric), lag.along(metric + 3), lag.along(metric + 6)}.squared();
}

__device__ inline real covariance(
    const Model& model, const Levels& levels, const Point& a, const Point& b, bool nugget) {
    const Lag lag = a - b;
    const int variables = int(model.variables), pair = a.variable * variables + b.variable;
    real total = nugget && lag.squared() <= __ldg(model.tolerance) ? model.nugget[pair] : 0;
#pragma unroll
    for (int s = 0; s < STRUCTURES; ++s) {
        const real semivariance = unit_semivariance(model, s, reduced(model, s, lag));
        total += __ldg(model.sills + s * variables * variables + pair) * (levels.of[s] - semivariance);
    }
    return total;
}
