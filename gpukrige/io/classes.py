"""Maps of class names, as the codes that a raster can hold, with their names as CF's flags."""

import json
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gpukrige.errors import KrigingError
from gpukrige.lazy.dataset import jobs_in
from gpukrige.space.names.layers import CLASS_NAMES

MOST_CLASSES = 65_535
_UNFIT_FOR_A_FLAG = re.compile(r"[^\w.+@-]+")


def with_class_codes(dataset: xr.Dataset) -> xr.Dataset:
    """A column of text beside columns of numbers stays text."""
    is_alone = not any(array.dtype.kind in "biuf" for array in dataset.data_vars.values())
    texts = [
        name for name, array in dataset.items() if array.dtype.kind in "OTU" and array.ndim > 1 - is_alone
    ]
    return dataset.assign({name: _coded(str(name), dataset.variables[name]) for name in texts})


def class_names(codes: NDArray[Any], attrs: dict[Any, Any]) -> NDArray[Any]:
    """The way back, with None in the gaps."""
    return np.array([None, *json.loads(attrs[CLASS_NAMES])], dtype=object)[np.nan_to_num(codes).astype(int)]


def _coded(name: str, variable: xr.Variable) -> xr.Variable:
    names = _classes_in(variable)
    if len(names) > MOST_CLASSES:
        raise KrigingError(f"{name} has {len(names):,} different texts, too many for classes. Drop it.")
    dtype = np.min_scalar_type(len(names))
    encode = partial(_codes, name, names, dtype)
    codes = (
        encode(variable.data)
        if variable.chunks is None
        else variable.data.map_blocks(encode, meta=np.empty(0, dtype))
    )
    attrs = dict(variable.attrs)
    if str(attrs.get("long_name")).startswith("probability"):  # `idxmax` keeps those of the probability.
        attrs["long_name"] = "likeliest class"
    attrs |= {
        "_FillValue": 0,
        "flag_values": list(range(1, len(names) + 1)),
        "flag_meanings": " ".join(_UNFIT_FOR_A_FLAG.sub("_", each) for each in names),
        CLASS_NAMES: json.dumps(names, ensure_ascii=False),
    }
    return xr.Variable(variable.dims, codes, attrs)


def _classes_in(variable: xr.Variable) -> list[str]:
    """A map that was kriged from classes has theirs, so all its windows and days have the same codes."""
    if CLASS_NAMES in variable.attrs:
        return json.loads(variable.attrs[CLASS_NAMES])
    if variable.chunks is None:
        return sorted(_names_in(variable.data))
    kriged = [
        job.labels["category"] for job in jobs_in(variable.data.dask).values() if "category" in job.labels
    ]
    if kriged and all(labels.dtype.kind in "OTU" for labels in kriged):
        return sorted({str(label) for labels in kriged for label in labels})
    chunks = variable.data.to_delayed().ravel()
    return sorted(set().union(*dask.compute(*map(dask.delayed(_names_in), chunks))))


def _names_in(cells: NDArray[Any]) -> set[str]:
    return {str(each) for each in pd.factorize(cells.ravel())[1]} - {""}


def _codes(name: str, names: Sequence[str], dtype: np.dtype[Any], cells: NDArray[Any]) -> NDArray[Any]:
    positions, found = pd.factorize(cells.ravel())
    codes = {each: code for code, each in enumerate(["", *names])}
    if unknown := [str(each) for each in found if str(each) not in codes]:
        raise KrigingError(
            f"{name} holds {unknown[0]!r}, which is none of the samples' classes. Compute it before writing."
        )
    return np.array([*(codes[str(each)] for each in found), 0], dtype)[positions].reshape(cells.shape)
