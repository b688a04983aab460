"""The axes of an ellipse or ellipsoid, shared by models, estimation and search."""

import numpy as np
from scipy.special import cosdg, sindg

from gpukrige.checks import Floats


def principal_axes(azimuth: float, dip: float = 0.0, roll: float = 0.0) -> Floats:
    """Unit vectors (x, y, z) of the major, minor and third axis, as rows.

    The major axis points `azimuth` degrees clockwise from north and `dip` degrees upward. `roll` turns
    the other two about it, lifting the minor axis, which starts level and to the left.
    """
    major = np.array([sindg(azimuth) * cosdg(dip), cosdg(azimuth) * cosdg(dip), sindg(dip)])
    left = np.array([-cosdg(azimuth), sindg(azimuth), 0.0])
    above = np.cross(major, left)
    cosine, sine = cosdg(roll), sindg(roll)
    return np.array([major, cosine * left + sine * above, cosine * above - sine * left])


def stretch(azimuth: float, dip: float, roll: float, ratio: float, vertical_ratio: float) -> Floats:
    """The 3 × 3 matrix that turns the ellipsoid into a sphere with the radius of its major axis."""
    return principal_axes(azimuth, dip, roll) / np.array([[1.0], [ratio], [vertical_ratio]])


def for_axes(matrix: Floats, axes: int, curvature: float = 1.0) -> Floats:
    """A 3 × 3 matrix as it acts on lags with so many axes.

    Lon/lat with a height has a fourth, along which the sphere curves away. It is multiplied by `curvature`.
    """
    if axes <= 3:
        return matrix[:, :axes]
    return np.block([[matrix, np.zeros((3, 1))], [np.zeros((1, 3)), curvature]])
