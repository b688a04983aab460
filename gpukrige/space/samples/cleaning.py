"""Dropping incomplete rows and merging coincident ones, in `Samples` that are being made."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpukrige.checks import Booleans, Floats, Integers, set_attributes
from gpukrige.errors import KrigingError, warn
from gpukrige.space.frame import Frame
from gpukrige.space.samples import coincident, kinds
from gpukrige.space.samples.kinds import BESIDE_VALUES

Duplicates = Literal["mean", "first", "error"]
Merge = Callable[[Floats, Integers], Floats]


def columns_at(samples: Any, chosen: Booleans | Integers) -> dict[str, Any]:
    names = ("coords", "values", "error_variance", "strata", "groups", "sample_times", "rows", *BESIDE_VALUES)
    columns = {name: getattr(samples, name)[chosen] for name in names if getattr(samples, name) is not None}
    return columns | {"covariates": {key: column[chosen] for key, column in samples.covariates.items()}}


def drop_incomplete(samples: Any) -> None:
    if samples.error_variance is not None and samples.error_variance.ndim == 2:
        assert samples.values is not None
        unknown = ~np.isfinite(samples.error_variance)
        if lost := np.count_nonzero(unknown & ~np.isnan(samples.values)):
            warn(f"Dropped {lost:,} values that have no error variance.")
        samples.values[unknown] = np.nan
        samples.error_variance[unknown] = 0.0
    finite = np.isfinite(samples.coords)
    keep = np.ones(len(samples), dtype=bool) if finite.all() else np.asarray(finite.all(axis=1))
    if samples.values is not None:
        gaps = np.isnan(samples.values)
        keep &= ~(gaps if gaps.ndim == 1 else gaps.all(axis=1))
    if samples.error_variance is not None:
        keep &= np.isfinite(samples.error_variance.reshape(len(samples), -1)[:, 0])
    for labels in (samples.strata, samples.sample_times):
        if labels is not None:
            keep &= ~pd.isna(labels)
    if not keep.any():
        raise KrigingError(f"None of the {len(samples):,} samples is complete. Check the columns for gaps.")
    if not keep.all():
        dropped = f"Dropped {np.count_nonzero(~keep):,} of {len(samples):,} samples"
        unplaced = np.count_nonzero(~finite.all(axis=1))
        detail = f", {unplaced:,} of them without a position" if unplaced else ""
        warn(f"{dropped} with a missing or infinite entry{detail}.")
        set_attributes(samples, **columns_at(samples, keep))


def merge_coincident(samples: Any, policy: Duplicates) -> None:
    frame = Frame.around(samples.coords, samples.crs)
    leader = coincident.leaders(samples.coords, frame)
    for labels in (samples.strata, samples.sample_times):
        if leader is not None and labels is not None:
            leader = coincident.within_strata(leader, labels)
            set_attributes(samples, may_share_places=True)
    if leader is None:
        set_attributes(samples, frame=frame)
        return
    first, group = coincident.groups_of(leader)
    sizes = np.bincount(group)
    example = ", ".join(f"{number:.10g}" for number in samples.coords[first[sizes.argmax()]])
    found = f"{sizes[sizes > 1].sum():,} samples are coincident, as at ({example})"
    if policy == "error":
        raise KrigingError(f"{found}. Remove the duplicates, or set duplicates to 'mean' or 'first'.")
    merged = columns_at(samples, first)
    averaged = policy == "mean" and samples.categories is None
    merge: Merge = coincident.group_mean if averaged else coincident.group_first
    merge_values = None
    if averaged and samples.error_variance is not None and samples.error_variance.ndim == 2:
        assert samples.values is not None
        weights, merged["error_variance"] = coincident.by_precision_in_layers(
            samples.error_variance, samples.values, group
        )
        merge_values = partial(coincident.group_mean, weights=weights)
    elif averaged and samples.error_variance is not None:
        weights, merged["error_variance"] = coincident.by_precision(samples.error_variance, group)
        merge = partial(coincident.group_mean, weights=weights)
    if samples.values is not None:
        merged |= _merged_values(samples, merge_values or merge, group, averaged)
    merged["covariates"] = {
        key: (coincident.group_first if key in samples.classes else merge)(column, group)
        for key, column in samples.covariates.items()
    }
    warn(f"{found}. Merged the duplicates by taking the {'mean' if averaged else 'first'}.")
    set_attributes(samples, **merged)


def _merged_values(samples: Any, merge: Merge, group: Integers, averaged: bool) -> dict[str, Floats]:
    values, kind = np.asarray(samples.values), samples.kind
    if samples.period:
        values = kinds.nearest_turn(values, coincident.group_first(values, group)[group], samples.period)
        return {"values": merge(values, group) % samples.period}
    if kind is None:
        return {"values": merge(values, group)}
    column = samples.beside_values[kind]
    if not averaged:
        pair = (
            merge(values, group),
            np.nan_to_num(merge(np.where(np.isnan(values), np.nan, column), group)),
        )
    else:
        pair = (kinds.merged_limits if kind == "censored" else kinds.merged_counts)(values, column, group)
    return dict(zip(("values", kind), pair, strict=True))
