"""Compile a variant and run it, with arguments packed as `arguments.cuh` declares them."""

import re
from functools import cache, lru_cache
from typing import Any

import numpy as np

from gpukrige.engine.cuda.source import OPTIONS, THREADS, Variant, read, source_of

Fields = dict[str, Any]
"""The members of one struct: device arrays, None for a null pointer, and numbers."""

_DTYPES = {"double": "float64", "Index": "int64", "int": "int32", "Byte": "uint8"}


def launch(variant: Variant, count: int, per_block: int | None = None, **structs: Fields) -> None:
    """Run enough blocks for `count` items, by default one a thread, on the current stream.

    Each keyword names a struct, in the order of the kernel's parameters.
    """
    threads = THREADS[variant.kernel]
    if count:
        arguments = tuple(pack(name, fields, variant.arithmetic) for name, fields in structs.items())
        blocks = -(-count // (per_block or threads))
        _kernel(variant)((blocks,), (threads,), arguments)  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _kernel(variant: Variant) -> Any:
    """CuPy loads it on each GPU that calls it, and keeps the binary on disk."""
    import cupy

    return cupy.RawModule(code=source_of(variant), options=OPTIONS).get_function(variant.kernel)


def pack(struct: str, fields: Fields, arithmetic: str) -> np.ndarray:
    """A host array of one record, which CuPy passes by value."""
    layout, pointees = _declaration(struct)
    values = []
    for name in layout.names or ():
        value = fields[name]
        if name in pointees:
            value = _address(value, _DTYPES.get(pointees[name], arithmetic), f"{struct}.{name}")
        values.append(value)
    return np.array([tuple(values)], dtype=layout)


def _address(array: Any, dtype: str, what: str) -> int:
    if array is None:
        return 0
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"{what} must be a C-contiguous array of {dtype}.")
    return array.data.ptr


@cache
def _declaration(struct: str) -> tuple[np.dtype, dict[str, str]]:
    """The record's layout, and the C++ type that each of its pointers points to."""
    body = read("arguments.cuh").split(f"struct {struct} {{")[1].split("};")[0]
    members = re.findall(r"^ +(?:const )?(\w+)(\*?) (\w+);", body, re.MULTILINE)
    layout = np.dtype([(name, "uint64" if star else _DTYPES[kind]) for kind, star, name in members])
    return layout, {name: kind for kind, star, name in members if star}
