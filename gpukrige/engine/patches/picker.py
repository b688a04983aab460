"""The three searches behind a patch, as array code on the host. The CPU has kernels for the same three."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.patches.boxes import ROOT_CENTRE, Boxes, Cover, Overlap, half_widths
from gpukrige.engine.patches.scales import Scales, handicaps

VAGUE = 1e3  # the prior variance of a drift coefficient, over the model's variance
JITTER = 1e-7  # a nugget, as a share of the model's variance, so that rounding never decides a pick


@dataclass(frozen=True, eq=False)
class Candidates:
    """The samples from which each of b patches picks its own: c candidates, judged at q probes."""

    coords: Floats
    """(b, c, d) in the frame."""
    noise: Floats
    """(b, c) Added to each one's variance, with the jitter."""
    drift: Floats
    """(b, c, p) The drift columns, scaled so that their coefficients have a prior variance of 1."""
    favour: Floats
    """(b, c) A factor on each one's gain. It is 0 for padding."""
    forced: Booleans
    """(b, c) These are picked first."""
    probes: Floats
    """(b, q, d) in the frame."""
    probe_drift: Floats
    """(b, q + p - 1, p) The further rows are probes that have no place, and ask for one coefficient each."""
    levels: Floats
    """(b, structures)"""


class Picker:
    def prepare(self, scales: Scales) -> None:
        """Build what the searches need and other workers can reuse."""

    def cover(self, variables: list[Scales], overlap: Overlap, low: Floats, high: Floats) -> Cover:
        """The leaves whose grown boxes meet the items that span from `low` to `high`, each (m, d)."""
        ndim = low.shape[1]
        halves = half_widths(ndim)
        centres = ROOT_CENTRE[None, :ndim]
        box = np.zeros(len(low), dtype=np.int64)
        item = np.arange(len(low))
        leaves = []
        for depth, half in enumerate(halves):
            reach = overlap.growth * half
            meets = ((low[item] < centres[box] + reach) & (high[item] > centres[box] - reach)).all(axis=1)
            item = item[meets]
            used, box = np.unique(box[meets], return_inverse=True)
            centres = centres[used]

            crowded = np.zeros(len(centres), dtype=bool)
            for scales in variables if depth + 1 < len(halves) else []:
                crowded |= _inside(scales, centres, reach, overlap.limit + 1)[:, -1] >= 0
            settled = ~crowded[box]
            order = np.argsort(box[settled], kind="stable")
            counts = np.bincount(box, minlength=len(centres))[~crowded]
            leaves.append((centres[~crowded], np.full(len(counts), depth), counts, item[settled][order]))
            if not crowded.any():
                break

            step = np.where(np.arange(ndim) == depth % ndim, half / 2, 0.0)
            box = np.concatenate([box[~settled], box[~settled] + len(centres)])
            item = np.tile(item[~settled], 2)
            centres = np.concatenate([centres - step, centres + step])
        centres, depths, counts, items = map(np.concatenate, zip(*leaves, strict=True))
        return Cover(Boxes(centres, depths, overlap), np.cumsum(counts) - counts, np.cumsum(counts), items)

    def nearest(self, scales: Scales, boxes: Boxes, count: int, by_scale: bool) -> Integers:
        """(b, count) positions in `scales`, in any order: those inside each grown box, and the others that
        rank first by their distance from its centre times their `handicaps`."""
        factors = handicaps(boxes.centres.shape[1], by_scale)[scales.depths]
        inside = np.empty((len(boxes), count), dtype=np.int64)
        for depth in np.unique(boxes.depths).tolist():
            alike = boxes.depths == depth
            inside[alike] = _inside(scales, boxes.centres[alike], boxes.reaches[alike][0], count)
        found = [inside]
        ranks = [np.where(inside < 0, np.inf, -1.0)]
        for factor, rows, tree in scales.derived.get(("tiers", by_scale), lambda: _tiers(scales, factors)):
            distances, near = tree.query(boxes.centres, np.arange(1, min(count, len(rows)) + 1))
            offsets = np.abs(scales.places[rows[near]] - boxes.centres[:, None])
            listed = (offsets < boxes.reaches[:, None]).all(axis=2)
            found.append(rows[near])
            ranks.append(np.where(listed, np.inf, factor * distances**2))
        first = np.argpartition(np.hstack(ranks), count - 1, axis=1)[:, :count]
        return np.take_along_axis(np.hstack(found), first, axis=1)

    def greedy(self, model: Covariance, candidates: Candidates, count: int) -> Integers:
        """(b, count) positions among the candidates: the forced ones, and then in turn whichever takes most
        off the kriging variance at the probes. This is a Cholesky factorisation that chooses its pivots."""
        coords, drift, levels = candidates.coords, candidates.drift, candidates.levels
        patch = np.arange(len(coords))

        def covariances(lags: Floats, nugget: bool) -> Floats:
            shaped = levels.reshape(len(coords), *[1] * (lags.ndim - 2), -1)
            return model.at(lags, np.array(0), np.array(0), shaped, nugget=nugget)

        variance = covariances(0 * coords, True) + candidates.noise + (drift * drift).sum(axis=2)
        cross = candidates.probe_drift @ drift.swapaxes(1, 2)
        lags = candidates.probes[:, :, None] - coords[:, None]
        cross[:, : candidates.probes.shape[1]] += covariances(lags, False)
        waiting = candidates.favour > 0
        columns = np.zeros((len(coords), count, coords.shape[1]))
        picks = np.empty((len(coords), count), dtype=np.int64)
        for turn in range(count):
            gain = candidates.favour * (cross * cross).sum(axis=1) / np.maximum(variance, candidates.noise)
            standing = np.where(waiting, np.where(candidates.forced, np.inf, gain), -1)
            picks[:, turn] = pick = standing.argmax(axis=1)
            waiting[patch, pick] = False

            column = covariances(coords - coords[patch, pick][:, None], False)
            column += (drift @ drift[patch, pick][:, :, None])[:, :, 0]
            column -= (columns[patch, :turn, pick][:, None] @ columns[:, :turn])[:, 0]
            pivot = np.sqrt(np.maximum(variance, candidates.noise)[patch, pick])[:, None]
            columns[:, turn] = column = column / pivot
            variance -= column * column
            cross -= (cross[patch, :, pick] / pivot)[:, :, None] * column[:, None]
        return picks


def _tree(places: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(places, balanced_tree=False)


def _tiers(scales: Scales, factors: Floats) -> list[tuple[float, Integers, Any]]:
    """A tree for the samples of each handicap."""
    tiers = [(factor, np.flatnonzero(factors == factor)) for factor in np.unique(factors).tolist()]
    return [(factor, rows, _tree(scales.places[rows])) for factor, rows in tiers]


def _inside(scales: Scales, centres: Floats, reach: Floats, most: int) -> Integers:
    """(b, most) positions of samples inside boxes that have the half widths `reach`, padded with -1."""
    squeeze = reach[-1] / reach  # which makes these boxes cubes
    tree = scales.derived.get(("cubes", squeeze.tobytes()), lambda: _tree(scales.places * squeeze))
    near = tree.query(centres * squeeze, np.arange(1, most + 1), p=np.inf, distance_upper_bound=reach[-1])[1]
    return np.where(near < len(scales), near, -1)
