"""The kernel that fills a matrix with the covariances between two lists of points."""

import threading
from functools import lru_cache

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.covariances import POINT_ATTRIBUTES, VARIABLE, KernelModel, covariances
from gpukrige.engine.cpu.simd.lanes import load, store
from gpukrige.engine.cpu.simd.memory import Doubles, Record, Vectors, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import kernel

BAND = 16
"""The rows that are filled together. Each is a stream of stores, and the hardware follows only a few."""

_CACHE_LINE = 8  # doubles


class Matrix(Record):
    model: KernelModel
    rows: Doubles  # (height, attributes)
    height: int
    columns: Doubles  # (attributes, width)
    width: int  # a multiple of LANES
    pitch: int  # from one row of `out` to the next
    nugget: int
    point: Vectors
    band: Vectors
    out: Doubles


_open_matrix = Matrix.opener()


@lru_cache(maxsize=64)
def _model_for(covariance: Covariance, thread: int) -> KernelModel:
    """It takes longer to set up than a small matrix takes to fill. Its workspace serves one thread."""
    return KernelModel.of(covariance, BAND)


def covariance_matrix(
    covariance: Covariance,
    first: tuple[Floats, Integers],
    second: tuple[Floats, Integers],
    levels: Floats,
    nugget: bool,
) -> Floats:
    """Return the (n, m) covariances between points (n, d) and points (m, d), each with their variables."""
    height, ndim = first[0].shape
    rows = np.zeros((height, POINT_ATTRIBUTES))
    rows[:, :ndim] = first[0]
    rows[:, VARIABLE] = first[1]

    count = len(second[0])
    width = (count + LANES - 1) // LANES * LANES
    columns = np.zeros((POINT_ATTRIBUTES, width))
    columns[:ndim, :count] = second[0].T
    columns[VARIABLE, :count] = second[1]

    model = _model_for(covariance, threading.get_ident())
    model.levels[:] = np.repeat(levels, LANES)
    # Rows that are a power of two apart would all fall in one set of the cache.
    pitch = width + _CACHE_LINE
    out = np.empty((height, pitch))
    matrix = Matrix(
        model=model,
        rows=rows,
        height=height,
        columns=columns,
        width=width,
        pitch=pitch,
        nugget=nugget,
        point=vectors(POINT_ATTRIBUTES),
        band=vectors(BAND),
        out=out,
    )
    fill_matrix(matrix.address)
    return out[:, :count]


@kernel
def fill_matrix(address: int) -> None:
    """Fill the matrix band by band, with one column in each lane."""
    matrix = _open_matrix(address)
    nugget = matrix.nugget > 0
    for top in range(0, matrix.height, BAND):
        count = min(BAND, matrix.height - top)
        rows = matrix.rows + POINT_ATTRIBUTES * top
        for left in range(0, matrix.width, LANES):
            for attribute in range(POINT_ATTRIBUTES):
                matrix.point[attribute] = load(matrix.columns + (attribute * matrix.width + left))
            covariances(matrix.model, matrix.point, rows, POINT_ATTRIBUTES, False, count, nugget, matrix.band)
            for j in range(count):
                store(matrix.out + ((top + j) * matrix.pitch + left), matrix.band[j])
