// One warp a target, with its samples in index order. In float64 this order decides the status. In float32
// a target with a doubtful pivot is left for float64.

struct Workspace {
    Triangle<ROWS> matrix;
    Point points[ROWS];
};

extern "C" __global__ void __launch_bounds__(THREADS, 8) alone(
    const Model model, const Samples samples, const Targets targets, const Neighbors neighbors,
    const Results results) {
    __shared__ Workspace workspaces[WARPS];
    const Problem p{model, samples, targets, neighbors, results};
    const Index target = Index(blockIdx.x) * WARPS + Warp::number();
    if (target >= targets.count || neighbors.status[target] != NOT_COMPUTED) return;
    Triangle<ROWS>& a = workspaces[Warp::number()].matrix;
    Point* points = workspaces[Warp::number()].points;
    const int count = neighbor_count(neighbors, target), last = count + int(samples.terms);

    for (int i = Warp::rank(); i < count; i += Warp::size) {
        points[i] = sample_point(samples, neighbors.ids[target * neighbors.width + i]);
    }
    Warp::sync();  // the points are gathered

    const Basis basis = basis_of(model, points, count);
    fill<Warp>(a, p, basis);
    for (int j = Warp::rank(); j < last; j += Warp::size) a(last, j) = target_entry(p, basis, target, j);
    if (Warp::rank() == 0) a(last, last) = target_variance(model, basis);
    Warp::sync();  // the matrix is filled

    const Pivots least = SINGLE ? Pivots{DOUBTFUL, DOUBTFUL} : Pivots{UNSTABLE_PIVOT, SINGULAR_PIVOT};
    const Byte status = solve(a, p, target, count, least);
    if (status == SOLVED) {
        report(p, basis, target, count, &a(last, 0), -a(last, last), [&](int i) { return points[i].sample; });
    } else if (!SINGLE && Warp::rank() == 0) {
        neighbors.status[target] = status;
    }
}
