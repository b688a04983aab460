"""Sums of plane waves at many places, which is what a random field is made of.

Phases count in turns, so rounding one to the nearest whole turn reduces it exactly.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gpukrige.checks import Floats
from gpukrige.engine.cpu.simd.lanes import Lanes, filled, load, store
from gpukrige.engine.cpu.simd.memory import Doubles, Record, doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import kernel, step

RUN = 2 * LANES  # places
_ROUNDER = 1.5 * 2.0**52

# cos(2πt) as a polynomial in t², which is right to 3e-12 for half a turn each way.
_SERIES = Chebyshev.interpolate(lambda square: np.cos(2 * np.pi * np.sqrt(square)), 8, [0, 0.25])
C0, C1, C2, C3, C4, C5, C6, C7, C8 = _SERIES.convert(kind=Polynomial).coef.tolist()


class WaveSums(Record):
    fields: int
    waves: int
    axes: int
    table: Doubles  # (fields, waves, axes + 2)
    width: int  # the places, in whole runs
    places: Doubles  # (axes, width)
    sums: Doubles  # (fields, width)


def wave_sums(places: Floats, table: Floats) -> Floats:
    """As `Memory.wave_sums`."""
    (axes, count), (fields, waves, _) = places.shape, table.shape
    width = -(-count // RUN) * RUN
    record = WaveSums(
        fields=fields,
        waves=waves,
        axes=axes,
        table=np.ascontiguousarray(table).ravel(),
        width=width,
        places=np.pad(places, [(0, 0), (0, width - count)]).ravel(),
        sums=(sums := doubles(fields * width)),
    )
    add_waves(record.address)
    return sums[: fields * width].reshape(fields, width)[:, :count]


@step
def _cosine(turns: Lanes) -> Lanes:
    within = turns - ((turns + _ROUNDER) - _ROUNDER)
    s = within * within
    return C0 + s * (C1 + s * (C2 + s * (C3 + s * (C4 + s * (C5 + s * (C6 + s * (C7 + s * C8)))))))


@step
def _add_run(job: WaveSums, field: int, start: int) -> None:
    first = second = filled(0.0)
    for number in range(field * job.waves, (field + 1) * job.waves):
        wave = job.table + number * (job.axes + 2)
        near = far = filled(wave[job.axes])
        for axis in range(job.axes):
            places = job.places + (axis * job.width + start)
            near += wave[axis] * load(places)
            far += wave[axis] * load(places + LANES)
        first += wave[job.axes + 1] * _cosine(near)
        second += wave[job.axes + 1] * _cosine(far)
    store(job.sums + (field * job.width + start), first)
    store(job.sums + (field * job.width + start + LANES), second)


_open_sums = WaveSums.opener()


@kernel
def add_waves(address: int) -> None:
    job = _open_sums(address)
    for field in range(job.fields):
        for start in range(0, job.width, RUN):
            _add_run(job, field, start)
