"""Fitting space-time models, and choosing among their families by held-out errors."""

from collections.abc import Sequence

import numpy as np

from gpukrige.checks import Floats, Integers, one_of
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.methods.space_time.system import Design
from gpukrige.variogram.space_time.likelihood import FAMILIES, Fitter
from gpukrige.variogram.space_time.model import SpaceTime

USUAL_NEIGHBORS = 64
FEWEST_RECORDS = 20
_PROBES = 1500
_PIECE = 50  # consecutive records that are held out together where no station repeats


def choose_model(design: Design, family: str | None, device: Device) -> tuple[SpaceTime, str]:
    """The best model of one family or of all, and the reason for it."""
    records = design.records
    families: Sequence[str] = list(FAMILIES) if family is None else [one_of(family, FAMILIES, "family")]
    if len(records) < FEWEST_RECORDS or not np.ptp(records.times) or not records.stations.any():
        raise KrigingError(
            f"A space-time fit needs {FEWEST_RECORDS} records, at several places and times. Give a model, or "
            "use Kriging."
        )
    data, times = records.observed(design.trend, design.drift, design.mean)
    if not data.variance > 0:
        raise KrigingError("The values do not vary, so there is nothing to fit. Give a model.")
    with serial_blas():
        fitter = Fitter(data, times, records.step)
        models = {name: fitter.fit(name) for name in families}
    if family is not None:
        return models[family], f"The {family} model was fitted by composite restricted likelihood."

    errors = np.array([_held_out_errors(design, model, device) for model in models.values()])
    losses = (errors / np.fmax(np.nanmin(errors, axis=0), 1e-300)).sum(axis=1)
    best = families[int(np.argmin(np.nan_to_num(losses, nan=np.inf)))]
    lines = [
        "Each family was fitted by composite restricted likelihood. The lowest held-out RMSEs win.",
        f"{'a record':>12}{'a station':>12}  family",
        *(f"{one:12.4g}{whole:12.4g}  {name}" for name, (one, whole) in zip(families, errors, strict=True)),
        f"Chose {best}.",
    ]
    return models[best], "\n".join(lines)


def _held_out_errors(design: Design, model: SpaceTime, device: Device) -> list[float]:
    """The RMSE at some records, without each record alone and without its whole station."""
    records = design.records
    system = design.system(model, Neighborhood(min(USUAL_NEIGHBORS, len(records) - 1)))
    probes = np.sort(np.random.default_rng(0).permutation(len(records))[:_PROBES])
    stations = records.stations
    if stations.max() + 1 > len(records) / 2:
        stations = np.argsort(np.argsort(records.times, kind="stable")) // min(_PIECE, len(records) // 10)

    def rmse(folds: Integers) -> float:
        query = Query(system.coords[probes].T, system.external[probes].T, folds=folds[probes], variance=False)
        predicted: Floats = Kriger(system.variant(folds=folds), device.on_host()).solve(query).prediction[0]
        misses = predicted - system.mean[0] - system.values[probes, 0]
        known = ~np.isnan(misses)
        return float(np.sqrt(np.mean(misses[known] ** 2))) if known.any() else np.inf

    return [rmse(np.arange(len(records))), rmse(stations)]
