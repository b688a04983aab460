"""How far the patches overlap.

Where samples lie evenly and the model ties neighbours together, they screen those further off. Neighbouring
patches then agree closely, and a rough map hides what a narrow overlap leaves. A smooth map shows it.
Between lines, holes and clusters, or beyond the model's range, patches differ more. There too only a wide
overlap keeps their boxes out of the map.
"""

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.patches.boxes import HALVINGS, Boxes, Overlap
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.patches.scales import Scales
from gpukrige.engine.system import System
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.space.frame import bounding_box

NARROW = 1.4
WIDE = 2.0
INSIDE_SHARE = {NARROW: 0.4, WIDE: 0.5}  # of a patch's samples, the most that may lie in its grown box

# The nearest samples are even if they occupy most cells of a cube that about fits in the ball they fill.
EVEN_REACH = 0.75  # the half width of the cube over the radius of the ball
EVEN_CELLS = {1: 20, 2: 5, 3: 3}  # along each axis
EVEN_SHARE = 0.83

TRIALS = 128  # places at which the samples are judged
TRIAL_SPAN = 0.85  # of the bounding box, since no samples are even at their own edge
EVEN_TRIALS = 0.8  # the share of them that must be even
SMOOTH_RISE = 2.5  # of γ when a short lag doubles: 2 for a model that starts as a line, 4 as a parabola
LEAST_TILT = 0.1
RELIEF_TILT = 0.4  # the usual slope of a relief, beside its cliffs


def overlap_of(picker: Picker, system: System) -> Overlap:
    """It is decided once for a set of samples and its model."""
    patches = system.patches
    assert patches is not None

    def decide() -> Overlap:
        growth = np.ones(patches.coords.shape[1])
        if patches.size >= max(map(len, patches.all_scales)):  # the root is then the one patch
            return Overlap(WIDE * growth, patches.size, patches.size)
        may_screen = patches.may_screen and not system.external.size
        screened = may_screen and all(_screen(picker, patches, each) for each in patches.all_scales)
        factor = NARROW if screened else WIDE
        growth *= factor
        if patches.has_cliffs:
            growth[-1] = 1 + (factor - 1) * RELIEF_TILT
        elif len(growth) > patches.ndim:
            growth[-1] = 1 + (factor - 1) * _tilt(patches.coords)
        size = patches.screened_size if screened else patches.size
        return Overlap(growth, max(int(INSIDE_SHARE[factor] * size), 1), size)

    return patches.derived.get("overlap", decide, portable=True)


def _tilt(coords: Floats) -> float:
    """The sine of the angle by which the sphere tilts under the samples.

    A region lies nearly level in its frame, so a thin overlap in height is a wide one on the ground.
    """
    depth = min(np.ptp(coords[:, -1]) / EARTH_RADIUS, 1.0)
    return max(float(np.sqrt(depth * (2 - depth))), LEAST_TILT)


def _screen(picker: Picker, patches: Patches, scales: Scales) -> bool:
    """Whether the samples are even and well correlated all over their bounding box, and the map is rough."""
    if patches.screened_size >= len(scales):
        return True
    low, high = bounding_box(patches.coords)
    ndim = len(low)
    shares = np.arange(1, TRIALS + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0, 7.0])[:ndim] % 1
    places = (low + high) / 2 + TRIAL_SPAN * (shares - 0.5) * (high - low)
    if patches.has_cliffs:  # Each takes the height of the nearest sample in plan.
        from scipy.spatial import KDTree

        in_plan = KDTree(patches.coords[:, :-1], balanced_tree=False, compact_nodes=False)
        places[:, -1] = patches.coords[in_plan.query(places[:, :-1])[1], -1]
    centres = patches.place(places.T)
    points = Boxes(centres, np.full(TRIALS, HALVINGS * ndim), Overlap(np.ones(ndim), 1, 1))
    nearest = picker.nearest(scales, points, patches.screened_size, by_scale=False)
    if are_even(patches, scales, centres, nearest).mean() < EVEN_TRIALS:
        return False

    model = patches.guide

    def rise(lags: Floats) -> Floats:
        rises = [sills[0, 0] * model.unit_semivariance(s, lags) for s, sills in enumerate(model.sills)]
        return sum(rises, np.zeros(lags.shape[:-1]))

    lags = patches.coords[scales.ids[nearest]] - places[:, None]
    closest = rise(lags).min(axis=1).mean()
    nugget = model.nugget[0, 0]
    correlated = nugget + closest < (nugget + rise(high - low)) / 2
    rough = rise(2 * lags).min(axis=1).mean() < SMOOTH_RISE * closest
    return bool(correlated and rough)


def are_even(patches: Patches, scales: Scales, centres: Floats, nearest: Integers) -> Booleans:
    """Whether the `nearest` samples (b, k) surround each centre evenly."""
    side = EVEN_CELLS[patches.ndim]
    axes = centres.shape[1]
    lags = np.empty((axes, *nearest.shape), dtype=np.float32)
    np.subtract(scales.places.take(nearest, axis=0).transpose(2, 0, 1), centres.T[:, :, None], out=lags)
    reach = EVEN_REACH * np.sqrt((lags * lags).sum(axis=0).max(axis=1, keepdims=True))
    reach[reach == 0] = 1.0  # a lone sample at the very centre
    lags *= side / (2 * reach)
    lags += side / 2 + 1
    np.clip(lags, 0, side + 1, out=lags)  # with a border for those outside
    cell = np.arange(len(centres), dtype=np.int32)[:, None]
    for along in lags.astype(np.int32):
        cell = cell * (side + 2) + along
    occupied = np.zeros(len(centres) * (side + 2) ** axes, dtype=bool)
    occupied[cell.ravel()] = True
    within = occupied.reshape(-1, *[side + 2] * axes)[:, *[slice(1, -1)] * axes]
    return within.reshape(len(centres), -1).sum(axis=1) >= EVEN_SHARE * side**patches.ndim
