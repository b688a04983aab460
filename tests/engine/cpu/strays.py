"""A record and a kernel that go wherever they are told. Run as a program, it prints what is caught."""

import pickle
import sys

import numpy as np

from gpukrige.engine.cpu.simd.bounds import OutOfBoundsError
from gpukrige.engine.cpu.simd.lanes import filled, load, prefetch, store, store_in_fours, total
from gpukrige.engine.cpu.simd.memory import Bytes, Doubles, Longs, Record, Vectors, as_doubles, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import kernel, step

WAYS = ["read", "write", "byte", "load", "store", "vector", "recast", "fours", "nested", "prefetch"]
READ, WRITE, BYTE, LOAD, STORE, VECTOR, RECAST, FOURS, NESTED, PREFETCH = range(len(WAYS))


class Inner(Record):
    numbers: Doubles


class Outer(Record):
    inner: Inner
    numbers: Doubles
    flags: Bytes
    wide: Vectors
    offsets: Longs


_open = Outer.opener()


@step
def _first(pointer):
    return pointer[0]


@kernel
def touch(address, way, index):
    record = _open(address)
    if way == READ:
        return _first(record.numbers + index)
    if way == WRITE:
        record.numbers[index] = 1.0
    if way == BYTE:
        record.flags[index] = 1
    if way == LOAD:
        return total(load(record.numbers + index))
    if way == STORE:
        store(record.numbers + index, filled(1.0))
    if way == VECTOR:
        record.wide[index] = filled(1.0)
    if way == RECAST:
        return as_doubles(record.wide + 1)[index]
    if way == FOURS:
        store_in_fours(record.numbers + index, record.offsets, filled(1.0))
    if way == NESTED:
        chosen = record.inner.numbers if index else record.numbers
        return chosen[index]
    if way == PREFETCH:
        prefetch(record.numbers + index)
    return 0.0


@kernel
def touch_array(array, index):
    return array[index]


def outcome(way, index):
    room = np.zeros(60)
    record = Outer(
        inner=Inner(numbers=np.zeros(5)),
        numbers=room[20:40],
        flags=np.zeros(3, np.uint8),
        wide=vectors(2),
        offsets=np.zeros(LANES, np.int64),
    )
    try:
        if way == "array":
            touch_array(record.numbers, index)
        else:
            touch(record.address, WAYS.index(way), index)
    except OutOfBoundsError as error:
        assert not room[:20].any()
        assert not room[40:].any()
        return str(pickle.loads(pickle.dumps(error)))
    except IndexError:
        return "IndexError"
    return "allowed"


if __name__ == "__main__":
    for way, index in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        print(outcome(way, int(index)))
