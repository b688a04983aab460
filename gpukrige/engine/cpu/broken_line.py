"""The mean and the variance of a broken line of a random variable, by quadrature, at many targets.

Neighbouring targets have nearly the same distribution. So at each node a run of them lies on one segment
of the line, or on a few, and needs no search.
"""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.cpu.simd.lanes import filled, greater, largest, lesser, load, smallest, store, where
from gpukrige.engine.cpu.simd.memory import Doubles, Record, doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import kernel, step

RUN = 64  # targets


class BrokenLine(Record):
    """Segment k ends at knot k, and is bases[k] + slopes[k]·(x − anchors[k]). The outermost two are flat."""

    count: int  # of knots
    knots: Doubles  # (count + 1,) the last is infinite
    anchors: Doubles
    bases: Doubles
    slopes: Doubles
    node_count: int
    nodes: Doubles  # ascending
    weights: Doubles

    targets: int
    mean: Doubles
    variance: Doubles
    first: Doubles  # the results, with room for a whole last run
    second: Doubles

    # The run at hand.
    centres: Doubles
    deviations: Doubles
    places: Doubles
    heights: Doubles
    middles: Doubles  # the heights at the centres


def moments(
    mean: Floats, variance: Floats, line: tuple[Floats, Floats], quadrature: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """As `Transform.raw_moments`, for a way back that is `np.interp` in the `line` of knots and values."""
    (knots, values), (nodes, weights) = line, quadrature
    # A segment is measured from its end that is nearer the middle, since the outermost knots lie far away.
    ends = np.arange(len(knots) + 1)
    ends -= ends > len(knots) // 2
    record = BrokenLine(
        count=len(knots),
        knots=np.r_[knots, np.inf],
        anchors=knots[ends],
        bases=values[ends],
        slopes=np.r_[0.0, np.diff(values) / np.diff(knots), 0.0],
        node_count=len(nodes),
        nodes=nodes,
        weights=weights,
        targets=mean.size,
        mean=np.ascontiguousarray(mean).ravel(),
        variance=np.ascontiguousarray(np.broadcast_to(variance, mean.shape)).ravel(),
        first=(first := doubles(mean.size + RUN)),
        second=(second := doubles(mean.size + RUN)),
        **{name: doubles(RUN) for name in ("centres", "deviations", "places", "heights", "middles")},
    )
    integrate(record.address)
    return first[: mean.size].reshape(mean.shape), second[: mean.size].reshape(mean.shape)


@step
def _evaluate(line: BrokenLine, node: float, low: float, high: float, out: Doubles) -> None:
    """Evaluate the line at one node of each target. All those places lie between `low` and `high`."""
    segment = 0
    while line.knots[segment] < low:
        segment += 1
    base, slope, anchor = line.bases[segment], line.slopes[segment], line.anchors[segment]
    for at in range(0, RUN, LANES):
        place = load(line.centres + at) + node * load(line.deviations + at)
        store(line.places + at, place)
        store(out + at, base + slope * (place - anchor))
    while line.knots[segment] < high:
        knot = line.knots[segment]
        segment += 1
        base, slope, anchor = line.bases[segment], line.slopes[segment], line.anchors[segment]
        for at in range(0, RUN, LANES):
            place = load(line.places + at)
            store(out + at, where(place > knot, base + slope * (place - anchor), load(out + at)))


@step
def _integrate_run(line: BrokenLine, start: int) -> None:
    for i in range(RUN):
        target = min(start + i, line.targets - 1)
        line.centres[i] = line.mean[target]
        line.deviations[i] = 0.0 if line.variance[target] < 0 else np.sqrt(line.variance[target])
    lowest = narrowest = filled(np.inf)
    highest = widest = filled(-np.inf)
    first, second = line.first + start, line.second + start
    for at in range(0, RUN, LANES):
        centre, deviation = load(line.centres + at), load(line.deviations + at)
        known = centre + deviation < np.inf  # A target without a value must not widen the bounds.
        lowest, highest = (
            lesser(lowest, where(known, centre, np.inf)),
            greater(highest, where(known, centre, -np.inf)),
        )
        narrowest = lesser(narrowest, where(known, deviation, np.inf))
        widest = greater(widest, where(known, deviation, 0.0))
        store(first + at, filled(0.0))
        store(second + at, filled(0.0))
    low, high, narrow, wide = smallest(lowest), largest(highest), smallest(narrowest), largest(widest)
    if not low <= high:
        low = high = narrow = wide = 0.0

    _evaluate(line, 0.0, low, high, line.middles)
    for j in range(line.node_count):
        node, weight = line.nodes[j], line.weights[j]
        near, far = node * narrow, node * wide
        _evaluate(line, node, low + min(near, far), high + max(near, far), line.heights)
        for at in range(0, RUN, LANES):
            rise = load(line.heights + at) - load(line.middles + at)
            store(first + at, load(first + at) + weight * rise)
            store(second + at, load(second + at) + weight * rise * rise)
    for at in range(0, RUN, LANES):
        rise = load(first + at)
        spread = load(second + at) - rise * rise
        mean = load(line.middles + at) + rise
        store(first + at, where(mean < line.bases[0], line.bases[0], mean))
        store(second + at, where(spread < 0.0, 0.0, spread))


_open_line = BrokenLine.opener()


@kernel
def integrate(address: int) -> None:
    line = _open_line(address)
    for start in range(0, line.targets, RUN):
        _integrate_run(line, start)
