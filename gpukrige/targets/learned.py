"""A fitted regressor, and the map that it makes of other maps."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError
from gpukrige.space.locations import Locations
from gpukrige.targets.maps import Map, Several

_DIGITS = 8  # of the values' spread; a forest on several threads adds its trees in any order
_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class FittedRegressor:
    fitted: Any
    """On all samples."""
    held_out: Floats
    """At each sample, by a fit without its fold."""
    digest: str
    account: str
    """How well it does, in a sentence."""

    @classmethod
    def of(
        cls, regressor: Any, features: Mapping[str, Floats], values: Floats, folds: Integers, seed: int
    ) -> "FittedRegressor":
        table = pd.DataFrame(dict(features))
        held_out = np.empty(len(values))
        for fold in np.unique(folds):
            kept = folds != fold
            fitted = _copy_of(regressor, seed)
            fitted.fit(table[kept], values[kept])
            held_out[~kept] = _predicted(fitted, table[~kept])
        fitted = _copy_of(regressor, seed)
        fitted.fit(table, values.copy())
        own = _predicted(fitted, table)
        name = type(fitted).__name__
        if not np.isfinite([held_out, own]).all():
            raise KrigingError(f"{name} predicts values that are not finite. Check it and its covariates.")
        step = 10.0 ** (np.floor(np.log10(values.std() or 1.0)) - _DIGITS)
        held_out, own = (np.rint(each / step) * step for each in (held_out, own))
        if not np.ptp(own) or not np.ptp(held_out):
            raise KrigingError(
                f"{name} predicts one value everywhere, which is no drift. Give it covariates that vary, or "
                "use Kriging."
            )
        explained = 1 - np.mean((values - held_out) ** 2) / values.var()
        account = f"In {len(np.unique(folds))} folds, {name} alone has a held-out R² of {explained:.3f}."
        return cls(fitted, held_out, hashlib.sha256(own.tobytes()).hexdigest()[:32], account)


def _copy_of(regressor: Any, seed: int) -> Any:
    """Unfitted and seeded, so that every part of a job array fits the same model."""
    from sklearn.base import clone, is_classifier

    methods = ("fit", "predict", "get_params")
    if isinstance(regressor, type) or not all(hasattr(regressor, each) for each in methods):
        raise KrigingError(
            f"{regressor!r} is not a scikit-learn regressor. Give RandomForestRegressor(), say."
        )
    if hasattr(regressor, "__sklearn_tags__") and is_classifier(regressor):
        raise KrigingError(f"{regressor!r} predicts classes. Give a regressor, or use IndicatorKriging.")
    copy = clone(regressor)
    parameters = copy.get_params()
    open_ = [name for name in parameters if name.endswith("random_state") and parameters[name] is None]
    if open_:
        copy.set_params(**dict.fromkeys(open_, seed))
    return copy


def _predicted(fitted: Any, table: pd.DataFrame) -> Floats:
    return np.asarray(fitted.predict(table), dtype=np.float64).reshape(len(table))


class Learned(Several):
    """The regressor's prediction, wherever all its covariates are known."""

    def __init__(self, features: Mapping[str, Map], regression: FittedRegressor) -> None:
        super().__init__(list(features.values()))
        self._names = list(features)
        self._regression = regression

    @property
    def digest(self) -> str:
        return hashlib.sha256((super().digest + self._regression.digest).encode()).hexdigest()[:32]

    def at(self, locations: Locations) -> Floats:
        columns = np.column_stack([each.at(locations) for each in self.maps])
        known = np.flatnonzero(np.isfinite(columns).all(axis=1))
        drift = np.full(len(columns), np.nan)
        for start in range(0, len(known), _ROWS_AT_ONCE):
            rows = known[start : start + _ROWS_AT_ONCE]
            features = pd.DataFrame(columns[rows], columns=self._names)
            drift[rows] = _predicted(self._regression.fitted, features)
        return drift
