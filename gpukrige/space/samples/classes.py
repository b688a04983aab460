"""Covariates that are classes. They are held as numbers, which are the same in every table and map."""

import hashlib
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.checks import Floats


def are_classes(values: Any) -> bool:
    """A pandas Categorical, or words without a number among them: `<0.5` beside `1.2` is no class."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return True
    if not pd.api.types.is_list_like(values) or pd.api.types.infer_dtype(values) != "string":
        return False
    return bool(np.ndim(values) == 1 and pd.to_numeric(pd.Series(values), errors="coerce").isna().all())


def code_of(label: Hashable) -> float:
    """A number stands for itself. A word is known whatever its case, and with underscores for spaces."""
    if isinstance(label, Real | np.bool_):
        return float(label)
    word = " ".join(str(label).replace("_", " ").casefold().split())
    return float(int.from_bytes(hashlib.sha256(word.encode()).digest()[:6]))


def class_codes(labels: Any) -> Floats:
    """NaN in the gaps."""
    labels = np.asarray(labels)
    if labels.dtype.kind in "biuf":
        return labels.astype(np.float64)
    positions, distinct = pd.factorize(labels.astype(object).ravel())
    return np.array([*map(code_of, distinct), np.nan])[positions].reshape(labels.shape)


def labels_of(column: Any) -> tuple[Hashable, ...]:
    return tuple(pd.Series(np.asarray(column, dtype=object)).dropna().unique().tolist())


def has_words(labels: tuple[Hashable, ...]) -> bool:
    return any(isinstance(label, str) for label in labels)
