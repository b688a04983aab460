"""Compile a variant and run it, with arguments packed as `arguments.cuh` declares them."""

import re
from functools import cache
from typing import Any

import numpy as np

from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.source import OPTIONS, Variant, read, source_of

_DTYPES = {"double": "float64", "Index": "int64", "int": "int32", "Byte": "uint8"}


class Struct:
    """An argument of a kernel. It keeps alive the device arrays that it points to; None is a null pointer."""

    def __init__(self, name: str, arithmetic: str = "float64", /, **fields: Any) -> None:
        layout, pointees = _declaration(name)
        values = [
            _address(fields[field], _DTYPES.get(pointees[field], arithmetic), f"{name}.{field}")
            if field in pointees
            else fields[field]
            for field in layout.names or ()
        ]
        self.fields = fields
        self.record = np.array([tuple(values)], dtype=layout).view(f"V{layout.itemsize}")
        """A host array of one item, which CuPy passes by value. Named fields would make that slow."""

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]


def launch(
    variant: Variant, blocks: int, threads: int, *structs: Struct, shared_bytes: int = 0, entry: str = ""
) -> None:
    """Run a kernel on this thread's stream. `entry` names it, in a program that has several."""
    if blocks:
        records = tuple(struct.record for struct in structs)
        _kernel(variant, entry or variant.program)((blocks,), (threads,), records, shared_mem=shared_bytes)


def _kernel(variant: Variant, entry: str) -> Any:
    """Loaded once on each GPU. CuPy keeps the binary on disk."""
    here = worker()

    def load() -> Any:
        kernel = here.xp.RawModule(code=source_of(variant), options=OPTIONS).get_function(entry)
        if variant.in_shared:
            kernel.max_dynamic_shared_size_bytes = here.shared_bytes
        return kernel

    return here.card.derived.get((variant, entry), load)  # type: ignore[arg-type]


def _address(array: Any, dtype: str, what: str) -> int:
    if array is None:
        return 0
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"{what} must be a C-contiguous array of {dtype}.")
    return array.data.ptr


@cache
def _declaration(struct: str) -> tuple[np.dtype, dict[str, str]]:
    """The record's layout, and the C++ type that each of its pointers points to."""
    body = read("common/arguments.cuh").split(f"struct {struct} {{")[1].split("};")[0]
    members = re.findall(r"^ +(?:const )?(\w+)(\*?) (\w+);", body, re.MULTILINE)
    layout = np.dtype([(name, "uint64" if star else _DTYPES[kind]) for kind, star, name in members])
    return layout, {name: kind for kind, star, name in members if star}
