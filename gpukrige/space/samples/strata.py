"""The labels of strata."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError
from gpukrige.space.samples.samples import Samples

Stratum: TypeAlias = str | int | float
"""The label of a stratum."""

T = TypeVar("T")


def stratum_key(label: Any) -> Stratum:
    """One spelling for 2, 2.0 and "2", since tables, rasters and polygons each have their own."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return str(label)
    return int(number) if number.is_integer() else number


def stratum_codes(labels: NDArray[Any]) -> tuple[Integers, list[Any]]:
    """Each label's position among the distinct keys, or -1 where it is missing, and those keys."""
    codes, distinct = pd.factorize(labels)
    keys = list(dict.fromkeys(map(stratum_key, distinct)))
    return np.array([*(keys.index(stratum_key(label)) for label in distinct), -1])[codes], keys


def by_stratum(given: Mapping[Any, T], samples: Samples, what: str) -> dict[Any, T]:
    """A mapping's entries under the keys of the samples' strata."""
    if samples.strata is None:
        raise KrigingError(f"{what} is given by stratum, and the samples have no strata. Give strata too.")
    entries = {stratum_key(label): entry for label, entry in given.items()}
    keys = stratum_codes(samples.strata)[1]
    missing = [key for key in keys if key not in entries]
    if missing:
        raise KrigingError(
            f"{what} has no entry for the stratum {missing[0]!r}. Give one for each of {keys}."
        )
    return {key: entries[key] for key in keys}
