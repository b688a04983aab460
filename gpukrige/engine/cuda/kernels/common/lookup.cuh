// Unit semivariance from one of the tables of engine/lookup.py, which gives the layout.

__device__ inline real look_up(const double* tables, int number, real squared) {
    if (squared == 0) return 0;
    const Index bits = __double_as_longlong(lesser(HIGHEST, greater(LOWEST, squared)));
    const Index span = Index(1) << SHIFT;
    const double* terms = tables + (number * SEGMENTS + (bits >> SHIFT) - FIRST) * TERMS;
    const double t = double(bits & (span - 1)) / span - 0.5;
    double sum = 0;
    for (int j = TERMS - 1; j >= 0; --j) sum = sum * t + __ldg(terms + j);
    return real(sum);
}
