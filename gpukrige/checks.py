"""Checks of arguments, and the stated limits."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpukrige.errors import KrigingError, suggestion

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
T = TypeVar("T")

MAX_CELLS = 4 * 10**12
MAX_CELLS_PER_AXIS = 2 * 10**7
MAX_COORDINATE = 1e30  # beyond it lie only codes for no data, whose squares overflow
MAX_NEIGHBORS = 4096
MAX_STRUCTURES = 32


class Immutable:
    """An object whose attributes are set once, by `set_attributes`."""

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one with another {name}.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable.")


def set_attributes(made: Immutable, /, **attributes: object) -> None:
    """For an object that is being made."""
    vars(made).update(attributes)


class FrozenDict(dict[Any, Any]):
    """A dict that cannot be changed. Unlike a MappingProxyType, it pickles."""

    def _refuse(self, *arguments: Any, **more: Any) -> NoReturn:
        raise TypeError("This mapping cannot be changed. Make a new object with the entries that you want.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def finite(value: Any, what: str) -> float:
    if not _is_finite(value):
        raise KrigingError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, what: str) -> float:
    if not _is_finite(value) or value <= 0:
        raise KrigingError(f"{what} must be a positive number, not {value!r}.")
    return float(value)


def whole(value: Any, what: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise KrigingError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def truth(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise KrigingError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def one_of(value: T, choices: Collection[Any], what: str) -> T:
    if not isinstance(value, str | Integral) or value not in choices:
        raise KrigingError(f"{what} cannot be {value!r}. {suggestion(value, choices)}")
    return value


def numbers(values: Any, what: str) -> Floats:
    """`values` as a new float64 array, in which masked and missing entries are NaN."""
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan).copy()
        if hasattr(values, "isna"):
            return np.array(values.to_numpy(dtype=np.float64, na_value=np.nan), order="C")
        if np.asarray(values).dtype.kind in "cMm":
            raise TypeError("they are complex numbers or times")
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise KrigingError(f"{what} must be an array of real numbers ({error}).") from error


def float_type(dtype: DTypeLike) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float64", "float32"):
        raise KrigingError(f"dtype cannot be {dtype!r}. Choose 'float64' or 'float32'.")
    return name
