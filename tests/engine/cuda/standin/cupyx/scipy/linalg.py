"""cuBLAS's triangular solve, which checks no pivot and takes no empty matrix."""

import numpy as np
from cupy._array import ndarray, on_device
from scipy.linalg.blas import dtrsm


def solve_triangular(a, b, trans=0, lower=False, overwrite_b=False):
    a, right = on_device(a), on_device(b)
    if not right.size or a.shape[:-1] != right.shape[:-1] or a.shape[-1] != a.shape[-2]:
        raise ValueError("incompatible dimensions")
    result = np.empty(right.shape, order="F")
    for index in np.ndindex(a.shape[:-2]):
        result[index] = dtrsm(1.0, a[index], right[index], lower=lower, trans_a=trans)
    if overwrite_b and right.ndim == 2 and right.flags.f_contiguous:
        right[...] = result
        return b
    return ndarray(result)
