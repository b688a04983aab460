"""Rounding values to a stated absolute error, so that they compress.

Values become multiples of a power of two. The last bits of each are then zeros, which every compressor
drops, and no reader needs to know.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.checks import positive
from gpukrige.engine.memory import Array
from gpukrige.errors import KrigingError, suggestion
from gpukrige.io.georeference import fill_values
from gpukrige.lazy.slabs import Slab
from gpukrige.space.names.carried import CARRIED

Precision = float | Mapping[str, float] | None
"""The largest absolute error: one number for all results that are floats, or one for each that is named."""

PRECISION_ATTR = "absolute_precision"

# These variables are not in the data's units, so an error that suits the prediction could ruin them.
_UNITLESS = ("probability", "gaussian_", "hermite_")
_UNITLESS_ERROR = 1e-3


def check_precision(precision: Precision) -> None:
    if precision is not None:
        for error in precision.values() if isinstance(precision, Mapping) else [precision]:
            positive(error, "precision")


def allowed_errors(precision: Precision, variables: Mapping[str, xr.Variable]) -> dict[str, float]:
    """The error that each rounded variable may have."""
    if precision is None:
        return {}
    floats = [name for name, variable in variables.items() if variable.dtype.kind == "f"]
    if not floats:
        raise KrigingError("The Dataset has no variable of floats to round. Leave out precision.")
    if not isinstance(precision, Mapping):
        finer = min(float(precision), _UNITLESS_ERROR)
        results = (name for name in floats if not _is_a_label(variables[name].attrs))
        return {name: finer if name.startswith(_UNITLESS) else float(precision) for name in results}
    for name in precision:
        if name not in floats:
            raise KrigingError(
                f"precision names {name!r}, which is no variable of floats. {suggestion(name, floats)}"
            )
    return {name: float(precision[name]) for name in floats if name in precision}


def _is_a_label(attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable holds codes, or a column of the user's own table."""
    return "flag_values" in attrs or str(attrs.get("source")) == CARRIED["source"]


def stating_errors(dataset: xr.Dataset, errors: Mapping[str, float]) -> xr.Dataset:
    """A copy whose rounded variables say so."""
    dataset = dataset.copy()
    for name, error in errors.items():
        dataset.variables[name].attrs[PRECISION_ATTR] = error
    return dataset


@dataclass(frozen=True)
class Rounding:
    errors: Mapping[str, float]
    attrs: Mapping[str, Mapping[Any, Any]]
    """Those of each variable."""

    def __call__(self, slab: Slab, xp: Any = np) -> Slab:
        rounded = {
            name: self._rounded(name, slab.arrays[name], xp) for name in self.errors.keys() & slab.arrays
        }
        return replace(slab, arrays={**slab.arrays, **rounded})

    def _rounded(self, name: str, values: Array, xp: Any) -> Array:
        attrs = self.attrs[name]
        error = xp.full((), self.errors[name] / abs(attrs.get("scale_factor", 1)))
        if name.endswith("variance"):
            # A variance that moves by e·√v moves its root by at most e.
            error = error * xp.sqrt(xp.minimum(xp.abs(values), 1), dtype=np.float64)
        rounded = _within(values, error, xp)
        for fill in map(np.float64, fill_values(attrs)):
            # A gap stays one, and no value becomes one.
            xp.copyto(rounded, values, where=(values == fill) | (rounded == fill))
        return rounded


def _within(values: Array, error: Array, xp: Any) -> Array:
    """The nearest multiples of the largest power of two that is at most twice the error."""
    _, exponent = xp.frexp(error)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        rounded = xp.asarray(xp.ldexp(xp.rint(xp.ldexp(values, -exponent)), exponent) + 0)  # never -0
    # Values that overflow have no digits to spare. A gap keeps its bits, which a GPU's arithmetic changes.
    xp.copyto(rounded, values, where=~xp.isfinite(rounded))
    return rounded
