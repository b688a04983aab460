// The plain blend: one thread a target. A warp takes in turn each patch that meets the box around its
// targets, so every sum has one writer and one order.

extern "C" __global__ void __launch_bounds__(THREADS, 2) blend(
    const Model model, const Samples samples, const Targets targets, const Patches patches, const Sums sums,
    const Workspace workspace) {
    const Problem p{model, samples, targets};
    const Column<real> x = column_of<real>(workspace, rank());
#pragma unroll 1
    for (Index first = Index(blockIdx.x) * team_size(); first < targets.positions;
         first += gridDim.x * team_size()) {
        const Index index = target_at(targets, first + rank());
        const bool active = is_active(targets, index);
        const Target target{index, active ? place_of(targets, index) : Vector{}};
        const Vector unit = unit_place(patches, target.place);
        Bounds bounds;
        if (active) bounds.include(unit);
        bounds = bounds.joined(warp_max);

        each_chosen(
            patches.count, [&](Index number) { return meets(patches, number, bounds); },
            [&](Index number) {
                const double bump = active ? Bump::of(patches, number).at(unit) : 0.0;
                if (bump > 0) patch_of(p, patches, sums, workspace, number).add_plainly(target, bump, x);
            });
    }
}
