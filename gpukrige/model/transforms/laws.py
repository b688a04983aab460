"""The distributions that errors on the kriged scale may have, each with a variance of 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats

GAUSSIAN = "gaussian"
LOGISTIC = "logistic"
STUDENT = "student-3"
LOGISTIC_SCALE = math.sqrt(3) / math.pi


class Law(NamedTuple):
    deviate: Callable[[Floats | float], Floats]
    """The quantile of a level."""
    level: Callable[[Floats], Floats]


def _student_level(deviate: Floats) -> Floats:
    """Student's t with three degrees of freedom has a closed form."""
    angle = np.arctan(deviate)
    return np.clip(0.5 + (angle + np.sin(2 * angle) / 2) / np.pi, 0, 1)


LAWS = {
    GAUSSIAN: Law(special.ndtri, special.ndtr),
    LOGISTIC: Law(
        lambda level: LOGISTIC_SCALE * special.logit(level),
        lambda deviate: special.expit(deviate / LOGISTIC_SCALE),
    ),
    STUDENT: Law(lambda level: special.stdtrit(3, level) / math.sqrt(3), _student_level),
}
"""From the lightest tails to the heaviest."""
