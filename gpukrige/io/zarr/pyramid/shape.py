"""How many overviews a raster gets, and how each is cut into chunks."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.io.georeference import raster_axes
from gpukrige.io.zarr.format.plan import group_name

SIDE = 256  # cells: the coarsest overview fits in this, and no chunk is halved to less


def pyramid_record(dataset: xr.Dataset, lengths: Mapping[Hashable, int]) -> dict[str, Any]:
    """The entry "overviews" of a store's layout, for slabs of these lengths."""
    axes = raster_axes(dataset)
    plane = [] if axes is None else [axis.name for axis in reversed(axes)]
    if not plane or not any(set(plane) <= set(array.dims) for array in dataset.data_vars.values()):
        raise KrigingError("Only a regular raster with x and y can have overviews. Leave them out.")
    sizes = [dataset.sizes[dim] for dim in plane]
    slab = [min(lengths[dim], size) for dim, size in zip(plane, sizes, strict=True)]
    depths = max(math.ceil(math.log2(max(sizes) / SIDE)), 1)
    if taken := [name for name in map(group_name, range(1, depths + 1)) if name in dataset.variables]:
        raise KrigingError(f"{taken[0]} is the name of an overview. Rename that variable.")

    # A slab holds an overview of its own cells as long as no coarse cell reaches into another slab.
    cut = [length for length, size in zip(slab, sizes, strict=True) if length < size]
    whole = [depth for depth in range(depths + 1) if not any(length % 2**depth for length in cut)]
    large = max(depth for depth in whole if not depth or not cut or max(slab) >> depth >= SIDE)
    in_slabs = max(large, min(max(whole), 1))

    chunks = []
    for depth in range(1, depths + 1):
        divisor = 2 ** (depth if depth <= in_slabs else large)
        pairs = zip(slab, sizes, strict=True)
        chunks.append([min(math.ceil(own / divisor), math.ceil(size / 2**depth)) for own, size in pairs])
    return {"dimensions": plane, "in_slabs": in_slabs, "chunks": chunks}
