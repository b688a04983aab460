"""What a run says of the parts of its map that the samples do not support."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.errors import logger, notice, quietly
from gpukrige.lazy.target import Target
from gpukrige.methods.method import Method
from gpukrige.targets.voids import void_text

_TRIED = 400  # each lies on patches of its own, so more would delay a large job by seconds


def report(method: Method, target: Any, options: dict[str, Any]) -> None:
    """Krige a few of the targets, with the `options` of the whole, and say how many leave the data's range.

    `predict` has told the share that is extrapolated, unless there is a mask, which it does not read.
    """
    values = method.samples.values
    if not logger.isEnabledFor(logging.INFO) or values is None:
        return
    where = Target.of(target, method.samples.ndim, method.samples.crs)
    on_its_cells = where.mesh is not None and (options["covariates"] or options["mask"])
    if where.areas is not None or on_its_cells:  # neither can be tried at points
        return
    if isinstance(target, pd.DataFrame):
        tried = target.sample(min(_TRIED, len(target)), random_state=0)
    else:
        tried = pd.DataFrame(where.scattered(_TRIED), columns=list("xyz"[: method.samples.ndim]))
        tried.attrs["crs"] = where.crs
    with quietly():
        result = method.predict(tried, **options).compute(scheduler="synchronous")
        moved, places = method.fitted.aimed_at(tried)
    name = "prediction" if "prediction" in result else "probability"
    predicted = result[name].to_numpy().reshape(-1, len(tried))
    solved = ~np.isnan(predicted).all(axis=0)
    if not solved.any():
        return
    if options["mask"] is not None or options["max_distance"] is not None:
        notice(void_text(moved.footprint.voids(places.points[solved]).mean()))
    if name == "prediction":
        notice(_range_text(predicted[~np.isnan(predicted)], np.nanmin(values), np.nanmax(values)))


def _range_text(predicted: np.ndarray, low: float, high: float) -> str:
    rounding = 1e-9 * max(abs(low), abs(high))
    share = np.mean((predicted < low - rounding) | (predicted > high + rounding))
    amount = f"About {share:.0%}" if share >= 0.005 else "Next to none"
    return f"{amount} of the map lies outside the data's range, {low:.6g} to {high:.6g}."
