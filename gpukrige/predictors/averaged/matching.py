"""The distribution of an area's mean, taken to be of the same family as a point's.

So a result for blocks holds a mean and a variance on the Gaussian scale, as any other does, and they are
those that give the block's own mean and variance on the way back. For the logarithm, that is the usual
assumption that a block's grade stays lognormal.
"""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.model.transforms.transform import Transform

_MOST_STEPS = 40
_TOLERANCE = 1e-6  # of the standard deviation
_STEP = 1e-4  # of the finite differences

Moments = tuple[Floats, Floats]


def matched(transform: Transform, wanted: Moments, near: Moments) -> Moments:
    """The Gaussian mean and variance that have the `wanted` ones, by Newton's method from `near`."""
    expected, spread = (np.ravel(each) for each in wanted)
    scores = transform.to_gaussian(expected)
    mean = np.where(np.isfinite(scores) & (spread > 0), scores, near[0].ravel())
    deviation = np.where(spread > 0, np.sqrt(near[1].ravel()), 0 * spread)

    def misses(rows: np.ndarray, shift: float, stretch: float) -> Floats:
        """In the mean, over the standard deviation, and in the logarithm of that."""
        centre = mean[rows] + shift * deviation[rows]
        first, second = transform.raw_moments(centre, (deviation[rows] * np.exp(stretch)) ** 2)
        ratio = np.maximum(second / spread[rows], 1e-300)
        return np.array([(first - expected[rows]) / np.sqrt(spread[rows]), np.log(ratio) / 2])

    rows = np.flatnonzero(deviation > 0)
    for _ in range(_MOST_STEPS):
        miss = misses(rows, 0, 0)
        open_ = np.abs(miss).max(axis=0) > _TOLERANCE
        rows, miss = rows[open_], miss[:, open_]
        if not len(rows):
            break
        a, c = (misses(rows, _STEP, 0) - miss) / _STEP
        b, d = (misses(rows, 0, _STEP) - miss) / _STEP
        determinant = np.where(a * d > b * c, a * d - b * c, np.inf)
        steps = np.array([b * miss[1] - d * miss[0], c * miss[0] - a * miss[1]]) / determinant
        steps /= np.maximum(np.abs(steps).max(axis=0), 1)
        mean[rows] += steps[0] * deviation[rows]
        deviation[rows] *= np.exp(steps[1])
    return mean.reshape(near[0].shape), deviation.reshape(near[0].shape) ** 2
