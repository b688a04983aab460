"""The greedy choice of a patch's samples, with the candidates along the lanes."""

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.covariances import POINT_ATTRIBUTES, KernelModel, covariances
from gpukrige.engine.cpu.simd.lanes import bits_of, filled, greater, largest, lowest_bit
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Record, Vectors, as_doubles, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.patches.picker import Candidates
from gpukrige.jit import kernel, step

_STRIP = 4  # vectors of a column that are summed at once, so that their latencies overlap


class Contest(Record):
    """`Candidates`, with room for the choice in one patch. A row of candidates is `width` vectors long."""

    model: KernelModel
    patches: int
    candidates: int
    width: int
    drifts: int
    placed_probes: int
    all_probes: int
    count: int
    coords: Doubles
    noise: Doubles
    drift: Doubles
    favour: Doubles
    forced: Doubles
    probes: Doubles
    probe_drift: Doubles
    levels: Doubles
    picks: Longs  # (patches, count)

    point: Vectors
    points: Vectors  # (width, POINT_ATTRIBUTES)
    design: Vectors  # (drifts, width)
    floors: Vectors  # the least that each one's variance can be
    favours: Vectors
    bonuses: Vectors  # infinite for the forced, and minus infinity for the picked and for padding
    gains: Vectors
    variances: Vectors  # given the samples that are picked
    cross: Vectors  # (all_probes, width) the covariances with the probes, given those samples
    shares: Doubles  # (all_probes,) the latest column's entries at the probes
    columns: Vectors  # (count, width) of the Cholesky factor


def greedy(model: Covariance, candidates: Candidates, count: int) -> Integers:
    """As `Picker.greedy`."""
    patches, size, drifts = candidates.drift.shape
    width = -(-size // (_STRIP * LANES)) * _STRIP
    all_probes = candidates.probe_drift.shape[1]
    point, points = vectors(POINT_ATTRIBUTES), vectors(width * POINT_ATTRIBUTES)
    point[:] = 0.0
    points[:] = 0.0

    def plain(name: str) -> Floats:
        return np.ascontiguousarray(getattr(candidates, name), dtype=float)

    inputs = ("coords", "noise", "drift", "favour", "forced", "probes", "probe_drift", "levels")
    contest = Contest(
        model=KernelModel.of(model, width),
        patches=patches,
        candidates=size,
        width=width,
        drifts=drifts,
        placed_probes=candidates.probes.shape[1],
        all_probes=all_probes,
        count=count,
        **{name: plain(name) for name in inputs},
        picks=np.empty((patches, count), dtype=np.int64),
        point=point,
        points=points,
        design=vectors(drifts * width),
        **{name: vectors(width) for name in ("floors", "favours", "bonuses", "gains", "variances")},
        cross=vectors(all_probes * width),
        shares=np.zeros(all_probes),
        columns=vectors(count * width),
    )
    pick_all(contest.address)
    return contest.picks


@step
def _stage(contest: Contest, patch: int) -> None:
    """Lay a patch's candidates along the lanes. The last one also pads the row."""
    ndim, width = contest.model.ndim, contest.width
    for s in range(contest.model.structures):
        contest.model.levels[s] = filled(contest.levels[patch * contest.model.structures + s])
    for j in range(width * LANES):
        source = patch * contest.candidates + min(j, contest.candidates - 1)
        point = as_doubles(contest.points + j // LANES * POINT_ATTRIBUTES) + j % LANES
        for axis in range(ndim):
            point[axis * LANES] = contest.coords[source * ndim + axis]
        for term in range(contest.drifts):
            as_doubles(contest.design + term * width)[j] = contest.drift[source * contest.drifts + term]
        as_doubles(contest.floors)[j] = contest.noise[source]
        as_doubles(contest.favours)[j] = contest.favour[source]
        bonus = np.inf if contest.forced[source] else 0.0
        is_real = j < contest.candidates and contest.favour[source] > 0
        as_doubles(contest.bonuses)[j] = bonus if is_real else -np.inf


@step
def _covariances_with(contest: Contest, place: Doubles, out: Vectors) -> None:
    for axis in range(contest.model.ndim):
        contest.point[axis] = filled(place[axis])
    others = as_doubles(contest.points)
    covariances(contest.model, contest.point, others, POINT_ATTRIBUTES, True, contest.width, False, out)


@step
def _add_drift(contest: Contest, drift: Doubles, out: Vectors) -> None:
    for term in range(contest.drifts):
        for v in range(contest.width):
            out[v] += drift[term] * contest.design[term * contest.width + v]


@step
def _start(contest: Contest, patch: int) -> None:
    """Set the variances and the covariances with the probes, before any sample is picked."""
    model, width = contest.model, contest.width
    own = filled(model.excess)
    for s in range(model.structures):
        own += model.sills[s] * model.levels[s]
    for v in range(width):
        variance = own + contest.floors[v]
        for term in range(contest.drifts):
            variance += contest.design[term * width + v] * contest.design[term * width + v]
        contest.variances[v] = variance
    for probe in range(contest.all_probes):
        cross = contest.cross + probe * width
        if probe < contest.placed_probes:
            _covariances_with(
                contest, contest.probes + (patch * contest.placed_probes + probe) * model.ndim, cross
            )
        else:
            for v in range(width):
                cross[v] = filled(0.0)
        _add_drift(
            contest, contest.probe_drift + (patch * contest.all_probes + probe) * contest.drifts, cross
        )


@step
def _condition(contest: Contest, column: Vectors, scale: float) -> int:
    """Scale the latest column, take it off the variances and covariances, and return the next pick."""
    width = contest.width
    best = filled(-np.inf)
    for v in range(width):
        entry = column[v] * scale
        column[v] = entry
        variance = contest.variances[v] - entry * entry
        contest.variances[v] = variance
        squares = filled(0.0)
        for probe in range(contest.all_probes):
            cross = contest.cross[probe * width + v] - contest.shares[probe] * entry
            contest.cross[probe * width + v] = cross
            squares += cross * cross
        gain = contest.favours[v] * squares / greater(variance, contest.floors[v]) + contest.bonuses[v]
        contest.gains[v] = gain
        best = greater(gain, best)
    most = largest(best)
    for v in range(width):
        lanes = bits_of(contest.gains[v] == most)
        if lanes:
            return v * LANES + lowest_bit(lanes)
    return 0


@step
def _subtract_earlier(contest: Contest, turn: int, pick: int) -> None:
    width = contest.width
    column = contest.columns + turn * width
    for v in range(0, width, _STRIP):
        a, b, c, d = column[v], column[v + 1], column[v + 2], column[v + 3]
        earlier = contest.columns
        for _ in range(turn):
            entry = as_doubles(earlier)[pick]
            a -= entry * earlier[v]
            b -= entry * earlier[v + 1]
            c -= entry * earlier[v + 2]
            d -= entry * earlier[v + 3]
            earlier = earlier + width
        column[v], column[v + 1], column[v + 2], column[v + 3] = a, b, c, d


_open_contest = Contest.opener()


@kernel
def pick_all(address: int) -> None:
    contest = _open_contest(address)
    width = contest.width
    for patch in range(contest.patches):
        _stage(contest, patch)
        _start(contest, patch)
        for v in range(width):
            contest.columns[v] = filled(0.0)
        pick = _condition(contest, contest.columns, 0.0)
        for turn in range(contest.count):
            contest.picks[patch * contest.count + turn] = pick
            as_doubles(contest.bonuses)[pick] = -np.inf
            source = patch * contest.candidates + pick
            column = contest.columns + turn * width
            _covariances_with(contest, contest.coords + source * contest.model.ndim, column)
            _add_drift(contest, contest.drift + source * contest.drifts, column)
            _subtract_earlier(contest, turn, pick)
            scale = 1 / np.sqrt(max(as_doubles(contest.variances)[pick], contest.noise[source]))
            for probe in range(contest.all_probes):
                contest.shares[probe] = as_doubles(contest.cross + probe * width)[pick] * scale
            pick = _condition(contest, column, scale)
