"""What the kernels that solve patches read, and the workspace in which they work."""

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.cpu.covariances import KernelModel
from gpukrige.engine.cpu.samples import EXTERNAL, SampleColumns, drift_attributes
from gpukrige.engine.cpu.simd.memory import (
    Doubles,
    Longs,
    Record,
    Vectors,
    doubles,
    longs,
    spanned,
    vectors,
    zeros,
)
from gpukrige.engine.cpu.simd.products import PANEL
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.patches.boxes import ROOT_CENTRE, ROOT_HALF_WIDTH, Boxes
from gpukrige.engine.patches.sums import Sums
from gpukrige.engine.system import Query, System

QUEUE = 32
"""The targets that are solved together by substitution."""

TALLEST = 64
"""The most rows of a fine grid whose sides are computed at once."""

SHIFT, LEAST, MOST = 4, 5, 6
GAUGE_SIZE = 7
"""A gauge gives a place's offset along one axis of a grown box, in half widths. It has a factor for each
of the four axes, a shift, and the offsets at which the root box ends."""

ROWS, SAMPLES = range(2)
"""The entries of `Batch.state`: the rows of the patch at hand, and those of them that are samples."""

_NOTHING = np.zeros(0)


def padded(count: int) -> int:
    """Return an odd number of vectors that holds this many numbers and the rest of a panel.

    A column of a matrix with such rows does not fall in one set of the cache.
    """
    return ((count + PANEL + LANES - 1) // LANES | 1) * LANES


class WithSums(Record):
    """A record that holds `Sums`."""

    targets: int
    columns: int
    bumps: Doubles
    prediction: Doubles
    prediction_pitch: int
    wants_variance: int
    variance: Doubles
    wants_lagrange: int
    lagrange: Doubles


def sum_fields(sums: Sums) -> dict[str, object]:
    results = sums.results
    return {
        "targets": len(sums.bumps),
        "columns": len(results.prediction),
        "bumps": sums.bumps,
        "prediction": spanned(results.prediction),
        "prediction_pitch": results.prediction.strides[0] // results.prediction.itemsize,
        "wants_variance": results.variance is not None,
        "variance": _NOTHING if results.variance is None else results.variance,
        "wants_lagrange": results.lagrange is not None,
        "lagrange": _NOTHING if results.lagrange is None else results.lagrange,
    }


class Batch(WithSums):
    """Some patches of a System, a Query, and the sums that the patches are added to."""

    # The samples.
    model: KernelModel
    attributes: int
    samples: SampleColumns
    drifts: int
    terms: Longs

    # The patches.
    patches: int
    size: int
    members: Longs  # (patches, size) padded with -1
    gauges: Doubles  # (patches, ndim, GAUGE_SIZE)
    last_try: int
    status: Longs

    # The targets.
    ndim: int
    coords: Doubles  # (ndim, targets), but for a fine grid
    external: Doubles
    block_nodes: int  # 0 for points
    node_step: int  # from one target's nodes to the next one's
    nodes: Doubles
    leaves_out: int  # whether each target is a sample that is left out, which its fold identifies
    folds: Longs
    sample_folds: Longs

    # The patch at hand.
    state: Longs
    own: Doubles  # (rows, attributes) its samples, of which the first is the anchor
    pitch: int
    factor: Doubles  # (rows, pitch)
    floors: Doubles  # the least pivot of each row
    scales: Doubles  # the reciprocals of the factor's diagonal
    wants_dual: int  # the plain blend does without it, where it substitutes each side anyway
    dual_pitch: int
    dual: Doubles  # (columns, dual_pitch)
    every_row: Longs

    # Places along the lanes, and what is computed for them.
    point: Vectors
    staged: Vectors  # (vectors, attributes)
    shifted: Vectors  # the same, moved to one node of their blocks
    scratch: Vectors
    queue: Longs
    queue_rows: Longs  # the row of each waiting target that is left out
    sides: Doubles  # (rows, QUEUE)
    unbiased: Doubles  # (drifts, QUEUE)
    results: Doubles  # (columns + 3, QUEUE) the predictions, the variance, the Lagrange term and the bump

    @classmethod
    def of(
        cls, system: System, query: Query, boxes: Boxes, members: Integers, sums: Sums, last_try: bool
    ) -> "Batch":
        attributes = EXTERNAL + system.external.shape[1]
        ndim = system.coords.shape[1]
        columns = system.values.shape[1]
        rows = members.shape[1] + len(system.terms)
        pitch = padded(rows + columns)
        nodes = np.zeros((1, 0, ndim)) if query.nodes is None else query.nodes
        leaves_out = query.folds is not None
        places = QUEUE if query.grid is None else TALLEST * LANES
        return cls(
            model=KernelModel.of(system.covariance, max(rows + LANES, places // LANES)),
            attributes=attributes,
            samples=SampleColumns.of(system),
            drifts=len(system.terms),
            terms=drift_attributes(system),
            patches=len(boxes),
            size=members.shape[1],
            members=np.ascontiguousarray(members),
            gauges=_gauges(system, boxes),
            last_try=last_try,
            status=longs(len(boxes)),
            ndim=ndim,
            coords=np.ascontiguousarray(query.coords) if query.grid is None else _NOTHING,
            external=_NOTHING if query.external is None else np.ascontiguousarray(query.external),
            block_nodes=nodes.shape[1],
            node_step=nodes[0].size if len(nodes) > 1 else 0,
            nodes=np.ascontiguousarray(nodes),
            leaves_out=leaves_out,
            folds=np.ascontiguousarray(query.folds if leaves_out else [], dtype=np.int64),
            sample_folds=np.ascontiguousarray(system.folds if leaves_out else [], dtype=np.int64),
            **sum_fields(sums),
            state=longs(2),
            own=zeros((rows + 1) * attributes),
            pitch=pitch,
            factor=zeros(rows * pitch),
            floors=doubles(rows),
            scales=doubles(rows),
            wants_dual=query.grid is not None or leaves_out or not (query.variance or query.lagrange),
            dual_pitch=padded(rows),
            dual=zeros(columns * padded(rows)),
            every_row=np.arange(rows),
            point=zeros(attributes * LANES),
            staged=zeros(attributes * places),
            shifted=zeros(attributes * places),
            scratch=vectors(max(rows + LANES, places // LANES)),
            queue=longs(QUEUE),
            queue_rows=longs(QUEUE),
            sides=zeros(rows * QUEUE),
            unbiased=zeros(len(system.terms) * QUEUE),
            results=zeros((columns + 3) * QUEUE),
        )


def _gauges(system: System, boxes: Boxes) -> Floats:
    assert system.patches is not None
    matrix, shift = system.patches.mapping
    ndim = len(shift)
    gauges = np.zeros((len(boxes), ndim, GAUGE_SIZE))
    gauges[:, :, :ndim] = matrix
    gauges[:, :, SHIFT] = shift - boxes.centres
    gauges[:, :, LEAST] = ROOT_CENTRE[:ndim] - ROOT_HALF_WIDTH - boxes.centres
    gauges[:, :, MOST] = ROOT_CENTRE[:ndim] + ROOT_HALF_WIDTH - boxes.centres
    return gauges / boxes.reaches[:, :, None]
