"""cuSOLVER's Cholesky factorisation, which by default says nothing when it fails."""

import numpy as np

from cupy._array import ndarray, on_device
from cupy._state import current


def cholesky(a):
    try:
        return ndarray(np.linalg.cholesky(on_device(a)))
    except np.linalg.LinAlgError:
        if current().linalg == "raise":
            raise
        return ndarray(np.tril(on_device(a)))
