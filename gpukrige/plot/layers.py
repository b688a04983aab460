"""Picking the one layer that a map can show."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.errors import KrigingError, suggestion

LayerLabels = Mapping[str, Hashable | np.ndarray | xr.DataArray]
"""One label by dimension: a number, a date, a class name, or the text of any of these."""


def pick(
    data: xr.Dataset, keep: Collection[str], select: LayerLabels | None, *, first: bool = True
) -> tuple[xr.Dataset, str]:
    """The layer that `select` names, and its caption. Other dimensions go to their first layer, or stay."""
    extra = [str(dim) for dim in data.dims if dim not in keep]
    if select is not None and not isinstance(select, Mapping):
        raise KrigingError("select must map dimensions to labels, as in {'time': '2005-03-01'}.")
    places = dict.fromkeys(extra, 0) if first else {}
    for dim, label in (select or {}).items():
        if dim not in extra:
            remedy = suggestion(dim, extra) if extra else "There is only one layer; leave out select."
            raise KrigingError(f"Cannot select along {dim!r}. {remedy}")
        places[dim] = _place(dim, pd.Index(data[dim].values), label)
    caption = ", ".join(
        f"{dim} = {_text(pd.Index(data[dim].values)[place])}" for dim, place in places.items()
    )
    return data.isel(places), caption


def _text(label: object) -> str:
    return f"{label:.6g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def _place(dim: str, labels: pd.Index, label: Any) -> int:
    """The position of a label, or of its text. Along z the nearest level will do."""
    alike = np.array([str(label) in (str(each), _text(each)) for each in labels])
    try:
        if labels.dtype.kind == "M":
            alike |= labels == pd.Timestamp(label)
        elif labels.dtype.kind in "iuf":
            apart = np.abs(labels.to_numpy(float) - float(label))
            alike |= apart <= (apart.min() if dim in ("z", "dz") else 1e-9 * abs(float(label)))
    except (TypeError, ValueError):
        pass  # the label is of another kind, and so is not there
    if not alike.any():
        raise KrigingError(
            f"There is no {dim} {label!r}. Choose from {_text(labels[0])} to {_text(labels[-1])}."
        )
    return int(alike.argmax())
