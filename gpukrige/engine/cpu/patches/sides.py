"""What is computed at the staged places: the rows of the patch's right-hand side, and its bump."""

from gpukrige.engine.cpu.covariances import POINT_ATTRIBUTES, W, X, Y, Z, covariances
from gpukrige.engine.cpu.patches.records import GAUGE_SIZE, LEAST, MOST, ROWS, SAMPLES, SHIFT, Batch
from gpukrige.engine.cpu.samples import ONE, TERM_SIZE
from gpukrige.engine.cpu.simd.lanes import Lanes, filled, greater, lesser, store
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Vectors, as_doubles, as_vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step


@step
def bump_at(batch: Batch, patch: int, place: Vectors) -> Lanes:
    """As `Boxes.bumps`."""
    bump = filled(1.0)
    for axis in range(batch.ndim):
        gauge = batch.gauges + (patch * batch.ndim + axis) * GAUGE_SIZE
        offset = gauge[X] * place[X] + gauge[Y] * place[Y] + gauge[Z] * place[Z]
        offset = lesser(greater(offset + gauge[W] * place[W] + gauge[SHIFT], gauge[LEAST]), gauge[MOST])
        arch = greater(1.0 - offset * offset, 0.0)
        bump *= arch * arch
    return bump


@step
def own_variance(batch: Batch) -> Lanes:
    """Return c₀, as solvers take it."""
    model = batch.model
    variance = filled(0.0)
    for s in range(model.structures):
        variance += model.sills[s * model.variables * model.variables] * model.levels[s]
    return variance


@step
def _row_at(batch: Batch, row: int, places: Vectors, count: int, out: Vectors) -> None:
    """Evaluate one row of the side at some vectors of points."""
    attributes = batch.attributes
    if row < batch.state[SAMPLES]:
        for attribute in range(POINT_ATTRIBUTES):
            batch.point[attribute] = filled(batch.own[row * attributes + attribute])
        covariances(
            batch.model, batch.point, as_doubles(places), attributes, True, count, not batch.block_nodes, out
        )
        return
    term = batch.terms + TERM_SIZE * (row - batch.state[SAMPLES])
    for v in range(count):
        entry = filled(1.0 if term[0] == 0 else 0.0)
        for factor in range(1, TERM_SIZE):
            if term[factor] != ONE:
                entry *= places[v * attributes + term[factor]] - batch.own[term[factor]]
        out[v] = entry


@step
def _shift_to_node(batch: Batch, node: int, count: int) -> None:
    """Move the staged places to one node of their blocks. Only those of the queue can have their own."""
    attributes = batch.attributes
    for i in range(count * attributes):
        batch.shifted[i] = batch.staged[i]
    offsets = batch.nodes + node * batch.ndim
    for v in range(count):
        for axis in range(batch.ndim):
            place = batch.shifted + (v * attributes + axis)
            if not batch.node_step:
                place[0] += offsets[axis]
                continue
            for lane in range(LANES):
                as_doubles(place)[lane] += offsets[batch.queue[v * LANES + lane] * batch.node_step + axis]


@step
def fill_sides(batch: Batch, rows: Longs, height: int, count: int, out: Doubles, pitch: int) -> None:
    """Evaluate the listed rows at `count` vectors of staged places. For blocks, take the mean over nodes."""
    for node in range(max(batch.block_nodes, 1)):
        places = batch.staged
        if batch.block_nodes:
            _shift_to_node(batch, node, count)
            places = batch.shifted
        for j in range(height):
            side = as_vectors(out + j * pitch)
            _row_at(batch, rows[j], places, count, batch.scratch if batch.block_nodes else side)
            if batch.block_nodes:
                for v in range(count):
                    side[v] = (side[v] if node else filled(0.0)) + batch.scratch[v] * (1 / batch.block_nodes)


@step
def fill_whole_sides(batch: Batch, count: int, out: Doubles, pitch: int) -> None:
    """As `fill_sides` for every row and only a few vectors, so that the long loop is over the samples."""
    done = 0 if batch.block_nodes else batch.state[SAMPLES]
    for v in range(count):
        place = batch.staged + v * batch.attributes
        covariances(batch.model, place, batch.own, batch.attributes, False, done, True, batch.scratch)
        for j in range(done):
            store(out + (j * pitch + v * LANES), batch.scratch[j])
    fill_sides(batch, batch.every_row + done, batch.state[ROWS] - done, count, out + done * pitch, pitch)
