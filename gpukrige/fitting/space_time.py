"""Fitting space-time models, and choosing among their families by held-out errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import one_of
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.fitting.variogram import Choice
from gpukrige.model.model import Model
from gpukrige.predictors.space_time import USUAL_NEIGHBORS, SpaceTimeSystems, held_out
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.space_time.likelihood import FAMILIES, Fitter
from gpukrige.variogram.space_time.model import SpaceTime
from gpukrige.variogram.space_time.records import Records

FEWEST_RECORDS = 20
_HELD = 1500


def choose_space_time(samples: Samples, model: Model, family: str | None, device: Device) -> Choice:
    """The best covariance of one family or of all, for records on the kriged scale."""
    records, known = Records(samples), model.known_means(None)
    families: Sequence[str] = list(FAMILIES) if family is None else [one_of(family, FAMILIES, "family")]
    if len(records) < FEWEST_RECORDS or not np.ptp(records.times) or not records.stations.any():
        raise KrigingError(
            f"A space-time fit needs {FEWEST_RECORDS} records, at several places and times. Give a model, or "
            "use Kriging."
        )
    mean = None if known is None else known.item()
    data, times = records.observed(model.mean.trend, model.mean.drift, mean)
    if not data.variance > 0:
        raise KrigingError("The values do not vary, so there is nothing to fit. Give a model.")
    with serial_blas():
        fitter = Fitter(data, times, records.step)
        models = {name: fitter.fit(name) for name in families}
    if family is not None:
        reason = f"The {family} model was fitted by composite restricted likelihood."
        return Choice(replace(model, space_time=models[family]), reason)

    systems = SpaceTimeSystems(records, model)
    errors = np.array([_held_out_errors(systems, each, device) for each in models.values()])
    losses = (errors / np.fmax(np.nanmin(errors, axis=0), 1e-300)).sum(axis=1)
    best = families[int(np.argmin(np.nan_to_num(losses, nan=np.inf)))]
    lines = [
        "Each family was fitted by composite restricted likelihood. The lowest held-out RMSEs win.",
        f"{'a record':>12}{'a station':>12}  family",
        *(f"{one:12.4g}{whole:12.4g}  {name}" for name, (one, whole) in zip(families, errors, strict=True)),
        f"Chose {best}.",
    ]
    return Choice(replace(model, space_time=models[best]), "\n".join(lines))


def _held_out_errors(systems: SpaceTimeSystems, model: SpaceTime, device: Device) -> list[float]:
    """The RMSE at some records, without each record alone and without its whole station."""
    records = systems.records
    system = systems.system(model, Neighborhood(min(USUAL_NEIGHBORS, len(records) - 1)))
    errors = []
    for held, solution in held_out(records, system, device.on_host(), _HELD):
        misses = solution.prediction[0] - system.mean[0] - system.values[held, 0]
        known = ~np.isnan(misses)
        errors.append(float(np.sqrt(np.mean(misses[known] ** 2))) if known.any() else np.inf)
    return errors
