"""Which samples each patch takes.

It takes all that lie inside its grown box, so that the blend honours them. Where samples surround the box
evenly they screen the rest, and it fills up with the nearest. Anywhere else, as beside a line, a cluster or
a void, it picks from candidates at every scale those that lower the kriging variance in the box most.
"""

import itertools
from collections import OrderedDict
from functools import cache

import numpy as np
import scipy.linalg

from gpukrige.checks import Floats, Integers
from gpukrige.engine.patches.boxes import Boxes
from gpukrige.engine.patches.overlap import NARROW, are_even
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.patches.picker import JITTER, VAGUE, Candidates, Picker
from gpukrige.engine.patches.scales import Scales
from gpukrige.engine.system import System

CANDIDATES_PER_MEMBER = 4
CANDIDATES_IF_SCREENED = 2  # such samples are uneven only at their edge, which hides no others
CANDIDATES_AT_ONCE = 2**15
MOST_REMEMBERED = 4096  # patches, which take about 5 MB

PROBE_REACH = 0.8  # half widths from the centre of a box
DRIFT_DEPARTURE = 0.3  # standard deviations by which a target's drift is taken to differ from its samples'
WITNESS_ROUNDS = 3
WITNESS_POOL = 2**16


def members_of(picker: Picker, system: System, boxes: Boxes) -> Integers:
    """(b, k) The samples of each patch, ascending."""
    assert system.patches is not None
    by_variable = [_of_variable(picker, system, system.patches, boxes, v) for v in system.patches.variables]
    members = np.hstack(by_variable)
    members.sort(axis=1)
    return members


def remembered_members(picker: Picker, system: System, boxes: Boxes) -> Integers:
    """The same. A patch that reaches into several chunks is picked for the first that this process solves."""
    assert system.patches is not None
    known: OrderedDict[bytes, Integers]
    known = system.patches.derived.get(("members", system.terms.tobytes()), OrderedDict)
    keys = [row.tobytes() for row in np.column_stack([boxes.centres, boxes.depths])]
    found = {key: members for key in keys if (members := known.get(key)) is not None}
    if new := [number for number, key in enumerate(keys) if key not in found]:
        for number, members in zip(new, members_of(picker, system, boxes[np.array(new)]), strict=True):
            found[keys[number]] = known[keys[number]] = members.copy()
            if len(known) > MOST_REMEMBERED:
                known.popitem(last=False)
    return np.array([found[key] for key in keys])


def _of_variable(picker: Picker, system: System, patches: Patches, boxes: Boxes, variable: int) -> Integers:
    scales = patches.scales(variable)
    terms = system.terms[(system.terms[:, 0] == variable) & system.terms[:, 1:].any(axis=1), 1:]
    size = max(boxes.overlap.size, boxes.overlap.limit + len(terms) + 1)
    if size >= len(scales):
        return np.tile(scales.ids, (len(boxes), 1))

    nearest = picker.nearest(scales, boxes, size, by_scale=False)
    members = scales.ids[nearest]
    uneven = np.arange(len(boxes))
    has_external_drift = (terms > system.coords.shape[1]).any()
    if patches.may_screen and not has_external_drift:
        uneven = uneven[~are_even(patches, scales, boxes.centres, nearest)]
    per_member = CANDIDATES_IF_SCREENED if boxes.overlap.growth[0] == NARROW else CANDIDATES_PER_MEMBER
    count = min(per_member * size, len(scales))
    step = max(CANDIDATES_AT_ONCE // count, 1)
    for start in range(0, len(uneven), step):
        some = uneven[start : start + step]
        ids = scales.ids[picker.nearest(scales, boxes[some], count, by_scale=True)]
        ids = np.hstack([ids, np.tile(_witnesses(system, scales, variable, terms), (len(some), 1))])
        ids.sort(axis=1)
        picks = picker.greedy(patches.guide, _candidates(system, patches, boxes[some], ids, terms), size)
        members[some] = np.take_along_axis(ids, picks, axis=1)
    return members


def _candidates(system: System, patches: Patches, boxes: Boxes, ids: Integers, terms: Integers) -> Candidates:
    coords = system.coords[ids]
    places = patches.place(coords.reshape(-1, coords.shape[2]).T).reshape(coords.shape)
    offsets = (places - boxes.centres[:, None]) / boxes.halves[:, None]
    distances = np.sqrt((offsets * offsets).sum(axis=2))
    central = distances.argmin(axis=1)[:, None, None]

    # Samples that are out of range gain exactly alike. Favouring the nearer a little settles that everywhere.
    favour = 1 + 0.01 / (1 + distances / distances.min(axis=1, keepdims=True).clip(1))
    favour[:, 1:][ids[:, 1:] == ids[:, :-1]] = 0.0

    model = patches.guide
    lags = coords - np.take_along_axis(coords, central, axis=1)
    levels = model.levels(np.sqrt((lags * lags).sum(axis=2).max(axis=1)))
    variance = model.excess + levels @ model.sills[:, 0, 0]
    variance = np.where(variance > 0, variance, 1.0)[:, None]

    columns = _drift_columns(system, ids, terms)
    columns -= np.take_along_axis(columns, central, axis=1)
    drift = np.concatenate([np.ones((*ids.shape, 1)), columns], axis=2)
    spread = _probe_offsets(coords.shape[2])
    probe_drift = np.zeros((len(spread) + len(terms), 1 + len(terms)))
    probe_drift[: len(spread), 0] = 1.0
    probe_drift[len(spread) :, 1:] = DRIFT_DEPARTURE * np.sqrt(len(spread)) * np.eye(len(terms))
    vague = np.sqrt(VAGUE * variance)[:, :, None]
    return Candidates(
        coords=coords,
        noise=patches.noise[ids] + JITTER * variance,
        drift=vague * drift,
        favour=favour,
        forced=np.abs(offsets / boxes.overlap.growth).max(axis=2) < 1,
        probes=patches.unplace(boxes.centres[:, None] + spread * boxes.halves[:, None]),
        probe_drift=vague * probe_drift,
        levels=levels,
    )


@cache
def _probe_offsets(axes: int) -> Floats:
    """(q, axes) in half widths: the centre of a box, its corners and the middles of its faces."""
    offsets = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=axes)))
    return PROBE_REACH * offsets[np.isin(np.abs(offsets).sum(axis=1), (0, 1, axes))]


def _drift_columns(system: System, ids: Integers, terms: Integers) -> Floats:
    """(..., terms) at some samples, from coordinates and covariates that are standardised over all."""

    def moments() -> tuple[Floats, Floats]:
        sides = (system.coords, system.external)
        spread = np.concatenate([side.std(axis=0) for side in sides])
        return np.concatenate([side.mean(axis=0) for side in sides]), np.where(spread > 0, spread, 1.0)

    if not len(terms):
        return np.zeros((*ids.shape, 0))
    mean, spread = system.derived.get("drift moments", moments)
    features = (np.concatenate([system.coords[ids], system.external[ids]], axis=-1) - mean) / spread
    factors = np.concatenate([np.ones((*ids.shape, 1)), features], axis=-1)
    return factors[..., terms[:, 0]] * factors[..., terms[:, 1]]


def _witnesses(system: System, scales: Scales, variable: int, terms: Integers) -> Integers:
    """A few samples that determine the drift if all samples do. They are candidates for every patch."""

    def choose() -> Integers:
        runs = np.array_split(scales.ids, -(-len(scales) // WITNESS_POOL))
        finalists = np.concatenate([_independent(system, run, terms) for run in runs])
        return _independent(system, finalists, terms)

    return system.derived.get(("witnesses", variable), choose) if len(terms) else scales.ids[:0]


def _independent(system: System, ids: Integers, terms: Integers) -> Integers:
    """Some rounds of the samples whose drift rows are most independent, by a QR with pivoting."""
    chosen = []
    for _ in range(WITNESS_ROUNDS):
        rows = np.column_stack([np.ones(len(ids)), _drift_columns(system, ids, terms)])
        # Equal rows are common, and rounding must not choose between them.
        rows *= 1 + 1e-3 * np.modf(np.arange(len(ids)) * 0.6180339887)[0][:, None]
        pivots = scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]]
        chosen.append(ids[pivots])
        ids = np.delete(ids, pivots)
        if not len(ids):
            break
    return np.concatenate(chosen)
