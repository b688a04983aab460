"""The primitives of the array code on a GPU: two kernels, cuSOLVER and cuBLAS."""

import numpy as np

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.arguments import metrics_on_four_axes, model_struct
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct, launch
from gpukrige.engine.cuda.runtime.source import BLOCK, Variant, shapes_of
from gpukrige.engine.cuda.runtime.workspaces import launch_for, matrix_arena
from gpukrige.engine.memory import Array
from gpukrige.engine.solver import Points

MOST_AXES = 4  # of the `covariances` kernel
LARGEST_FOR_A_BLOCK = 512  # rows of a matrix that the `cholesky` kernel takes
WIDEST_FOR_CUSOLVER = 1024  # rows in one call. Its 32-bit `potrf` cannot index a matrix of over 46,340.


def covariances(model: Covariance, first: Points, second: Points, levels: Array, nugget: bool) -> Array:
    xp, (sets, rows, ndim), columns = worker().xp, first[0].shape, second[0].shape[1]
    result = xp.empty((sets, rows, columns))
    names = ("first", "first_variable", "second", "second_variable", "levels")
    arrays = dict(zip(names, map(xp.ascontiguousarray, (*first, *second, levels)), strict=True))
    sizes = {"sets": sets, "rows": rows, "columns": columns, "ndim": ndim}
    product = dict(zip(("spatial", "factors", "product", "alone"), model.product, strict=True))
    metrics = metrics_on_four_axes(model)
    pairs = Struct("Pairs", **arrays, metrics=metrics, result=result, **sizes, nugget=nugget, **product)
    variant = Variant("covariances", shapes_of(model))
    launch(variant, -(-result.size // BLOCK), BLOCK, model_struct(model), pairs)
    return result


def cholesky(matrices: Array) -> Array:
    """In place. CuPy's own says only that some matrix of a batch failed, and makes two copies of it."""
    here, (count, size, _) = worker(), matrices.shape
    matrices = here.xp.ascontiguousarray(matrices)
    if size > LARGEST_FOR_A_BLOCK:
        for number in range(count):
            try:
                _factor_by_panels(matrices[number])
            except np.linalg.LinAlgError:
                matrices[number] = np.nan
        return matrices
    work = launch_for(count, BLOCK, here.working_bytes() // 4, matrix_arena(size))
    work.launch(Variant("cholesky"), Struct("Matrices", entries=matrices, count=count, size=size))
    return matrices


def _factor_by_panels(matrix: Array) -> None:
    import cupyx

    xp = worker().xp
    for start in range(0, len(matrix), WIDEST_FOR_CUSOLVER):
        stop = start + WIDEST_FOR_CUSOLVER
        for done in range(0, start, WIDEST_FOR_CUSOLVER):
            columns = slice(done, done + WIDEST_FOR_CUSOLVER)
            matrix[start:, start:stop] -= matrix[start:, columns] @ matrix[start:stop, columns].T
        with cupyx.errstate(linalg="raise"):  # what is left of a failed matrix can pass for a factor
            corner = xp.linalg.cholesky(matrix[start:stop, start:stop])
        matrix[start:stop, start:stop] = corner
        matrix[stop:, start:stop] = solve_lower(corner[None], matrix[stop:, start:stop].T[None])[0].T
        matrix[start:stop, stop:] = 0.0


def solve_lower(lower: Array, right: Array, *, transposed: bool = False) -> Array:
    from cupyx.scipy.linalg import solve_triangular

    if not right.size:
        return worker().xp.zeros(right.shape)
    if len(lower) > 1:
        return solve_triangular(lower, right, trans=int(transposed), lower=True)
    # cuBLAS reads by columns, so Lᵀ reaches it without a copy.
    return solve_triangular(lower[0].T, right[0], trans=int(not transposed), lower=False)[None]


def invert_lower(lower: Array) -> Array:
    from cupyx.scipy.linalg import solve_triangular

    return solve_triangular(lower.T, worker().xp.eye(len(lower)).T, lower=False, overwrite_b=True).T
