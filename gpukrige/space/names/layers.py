"""The labels of a stack's layers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.errors import KrigingError

STACK_DIMENSION = "stack_dimension"
"""The attribute of a result that names the dimension of a stack's layers, where that is not `time`."""
CLASS_NAMES = "class_names"
"""The attribute that holds the exact names as JSON, in the order of the codes 1, 2 and so on."""

_TAKEN = re.compile(
    r"x|y|z|lon|lat|point|sample|realization|threshold|category|quantiles?|spatial_ref|gpukrige|term|stratum"
    r"|prediction|variance|status|probability|correction|simulation|observed|lower|upper|standard_error"
    r"|gaussian_(mean|variance)"
)


def as_dimension(name: object, *, stacked: bool) -> str:
    if not isinstance(name, str) or not name.isidentifier() or _TAKEN.fullmatch(name):
        raise KrigingError(
            f"dimension cannot be {name!r}. Give one word that a result does not use, such as 'metal'."
        )
    if name != "time" and not stacked:
        raise KrigingError("dimension names the layers of a stack. Give several values, or leave it out.")
    return name


def label_texts(labels: Sequence[object] | np.ndarray) -> tuple[str, ...]:
    """One spelling for each label, in whatever type or unit of time a file gives it back."""
    return tuple(map(_label_text, labels))


def _label_text(label: Any) -> str:
    if isinstance(label, np.timedelta64 | pd.Timedelta):
        return pd.Timedelta(label).isoformat()
    if isinstance(label, np.datetime64) or hasattr(label, "toordinal"):
        return pd.Timestamp(label).isoformat()
    return repr(float(label)) if isinstance(label, int | float | np.number) else str(label)
