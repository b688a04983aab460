"""The regressors that `--regressor` names. Python takes any."""

from typing import Any

from gpukrige.checks import one_of
from gpukrige.errors import require

NAMES = ("random-forest", "gradient-boosting")
_LEAF = 5  # samples; with fewer, a forest's drift is noisy from cell to cell


def regressor_named(name: str) -> Any:
    one_of(name, NAMES, "--regressor")
    ensemble = require("sklearn.ensemble", "sklearn", "--regressor")
    if name == "random-forest":
        return ensemble.RandomForestRegressor(min_samples_leaf=_LEAF)
    return ensemble.HistGradientBoostingRegressor()
