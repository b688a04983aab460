"""Fitting space-time models, and choosing their family, transform and sills by held-out errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpukrige.checks import Floats, one_of
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.threads import on_all_cores, serial_blas
from gpukrige.errors import KrigingError, quietly
from gpukrige.fitting.limits import limits_of
from gpukrige.fitting.sills import factors_of
from gpukrige.fitting.transform import ChosenTransform, averaged, quantile_losses, within
from gpukrige.fitting.variogram import Choice, choose_variograms, within_strata
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.curve import SCORINGS, STRAIGHT
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import main_axes
from gpukrige.predictors.local.hold_out import Errors
from gpukrige.predictors.space_time import USUAL_NEIGHBORS, SpaceTimeSystems
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import stratum_codes
from gpukrige.variogram.empirical.observations import Observations
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.space_time.likelihood import FAMILIES, Fitter
from gpukrige.variogram.space_time.model import SpaceTime
from gpukrige.variogram.space_time.records import Records

FEWEST_RECORDS = 20
DAILY = "product-sum with the variogram of separate maps"
_HELD = 1500
_HELD_FOR_SILLS, _MOST_HELD = 40, 40_000  # records of each time, and of all
_MOST_LAYERS = 16
_FEWEST_FOR_DAILY = 20  # stations; the variogram of fewer follows their own lasting levels
_MAP_WORTH = 0.02  # of the best map's RMSE, which a family may lose if it fills gaps better
_SKETCH = "product-sum"


def choose_space_time(samples: Samples, model: Model, family: str | None, device: Device) -> Choice:
    """The best covariance of one family or of all, for records on the kriged scale."""
    records = Records(samples)
    families: Sequence[str] = list(FAMILIES) if family is None else [one_of(family, FAMILIES, "family")]
    data, times = _observed(records, model)
    daily = daily_variogram(records, model) if records.stations.max() + 1 >= _FEWEST_FOR_DAILY else None
    with serial_blas():
        fitter = Fitter(data, times, records.step, {} if daily is None else main_axes(daily))
    models = dict(zip(families, on_all_cores(fitter.fit, families), strict=True))
    if family is not None:
        reason = f"The {family} model was fitted by composite restricted likelihood."
        return Choice(replace(model, space_time=models[family]), reason)

    if daily is not None and (shaped := _with_shape_of(daily, models[_SKETCH])) is not None:
        models[DAILY] = shaped
    systems = SpaceTimeSystems(records, model)
    tried = on_all_cores(partial(_errors, systems, device=device, count=_HELD), models.values())
    errors = np.array([list(map(_rmse, each)) for each in tried])
    ratios = np.nan_to_num(errors / np.fmax(np.nanmin(errors, axis=0), 1e-300), nan=np.inf)
    maps_well = ratios[:, 1] <= ratios[:, 1].min() + _MAP_WORTH
    best = list(models)[int(np.argmin(np.where(maps_well, ratios.sum(axis=1), np.inf)))]
    lines = [
        "Each family was fitted by composite restricted likelihood. Of those that map a held-out",
        "station about best, the one with the lowest RMSEs wins.",
        f"{'a record':>12}{'a station':>12}  family",
        *(f"{one:12.4g}{whole:12.4g}  {name}" for name, (one, whole) in zip(models, errors, strict=True)),
        f"Chose {best}.",
    ]
    return Choice(replace(model, space_time=models[best]), "\n".join(lines))


def _with_shape_of(daily: Variogram, model: SpaceTime) -> SpaceTime | None:
    """It has that variogram at every time. Where no record is missing, its maps are the separate ones."""
    assert model.time is not None
    if not 0 < daily.sill < np.inf:
        return None
    space = daily * (1 / (1 + model.product * model.time.sill))
    return SpaceTime.parse(SpaceTime(space, model.time, product=model.product).text(4))


def _observed(records: Records, model: Model) -> tuple[Observations, Floats]:
    """Strata share one model, without the steps between their means."""
    if len(records) < FEWEST_RECORDS or not np.ptp(records.times) or not records.stations.any():
        raise KrigingError(
            f"A space-time fit needs {FEWEST_RECORDS} records, at several places and times. Give a model, or "
            "use Kriging."
        )
    means, samples = model.known_means(next(iter(model.mean.known or [None]))), records.samples
    known = None if means is None else means.item()
    if samples.strata is not None:
        samples = within_strata(samples, stratum_codes(samples.strata)[0], model.mean)
    data, times = Records(samples).observed(model.mean.trend, model.mean.drift, known)
    if not data.variance > 0:
        raise KrigingError("The values do not vary, so there is nothing to fit. Give a model.")
    return data, times


def daily_variogram(records: Records, model: Model) -> Variogram | None:
    """That of separate maps, if the records are those of a network."""
    if not records.is_network:
        return None
    data, residuals = _observed(records, model)[0], np.full(len(records), np.nan)
    residuals[data.rows] = data.residuals[:, 0]
    stack = Records(records.samples.changed(values=residuals)).as_stack(_MOST_LAYERS)
    if not (np.nanmax(stack.columns, axis=1) > np.nanmin(stack.columns, axis=1)).any():
        return None
    with quietly():
        return choose_variograms(stack, Model(KRIGING, Mean())).model.variograms.each[0]


def _errors(systems: SpaceTimeSystems, model: SpaceTime, device: Device, count: int) -> list[Errors]:
    """(1, records) Without each record alone, and without its whole station. The others are NaN."""
    samples, transform = systems.records.samples, systems.given.transform or Transform()
    nearest = Neighborhood(min(USUAL_NEIGHBORS, len(samples) - 1))
    noise = 0.0 if samples.error_variance is None else samples.error_variance
    limits = np.array([[transform.floor]]), np.array([[transform.ceiling]])
    found = []
    for held in systems.held_out(systems.kriged(model, nearest, device.on_host()), count):
        variance = np.asarray(held.variance) + noise
        deviation = np.sqrt(np.where(variance > 0, variance, np.nan))
        found.append(Errors(samples.columns, held.prediction, deviation, *limits))
    return found


def _rmse(errors: Errors) -> float:
    misses = (errors.observed - errors.predicted)[~np.isnan(errors.predicted)]
    return float(np.sqrt(np.mean(misses**2))) if misses.size else np.inf


def _factors_by_time(tried: Sequence[Errors], records: Records) -> tuple[float, ...]:
    """From some kinds of errors at the records of a network, which count alike."""
    squares = []
    for errors in tried:
        observed, predicted, deviation = (records.laid_out(each[0]) for each in errors[:3])
        by_time = errors._replace(observed=observed, predicted=predicted, deviation=deviation)
        squares.append(np.nan_to_num(by_time.mean_squares()))
    counts = np.count_nonzero(~np.isnan(by_time.standardised), axis=1)
    return factors_of(np.mean(squares, axis=0), counts, observed)


def time_sills(samples: Samples, model: Model, device: Device) -> tuple[float, ...]:
    """The factor on the model at each time of a network, or none where they differ only by chance.

    They come from the errors at held-out stations and records alike.
    """
    records = Records(samples)
    if not records.is_network or samples.error_variance is not None:
        return ()
    assert model.space_time is not None
    count = min(_HELD_FOR_SILLS * len(records.instants), _MOST_HELD)
    tried = _errors(SpaceTimeSystems(records, model), model.space_time, device, count)
    return _factors_by_time(tried, records)


def choose_transform_in_time(samples: Samples, model: Model, device: Device) -> ChosenTransform:
    """One for all records. Each scale is judged under one rough model, with the sills that suit it."""
    limits, records = limits_of(samples), Records(samples)
    if model.mean.known is not None or samples.error_variance is not None or len(samples) < FEWEST_RECORDS:
        reason = f"The values are kriged as they are. {limits.reason}".strip()
        return ChosenTransform(STRAIGHT, within(limits, samples), reason)
    transforms = {name: within(limits, samples, {name: 1}) for name in SCORINGS}
    scaled = {name: replace(model, transforms=(each,)) for name, each in transforms.items()}
    sketch = model.space_time
    if sketch is None:
        middle = Records(scaled["half normal scores"].on_kriged_scale([samples])[0])
        sketch = Fitter(*_observed(middle, model), records.step, {}, rough=True).fit(_SKETCH)

    def losses(own: Model) -> Floats:
        assert own.transform is not None
        systems = SpaceTimeSystems(Records(own.on_kriged_scale([samples])[0]), own)
        found = []
        for errors in _errors(systems, sketch, device, _HELD):
            sills = _factors_by_time([errors], records) if records.is_network else ()
            squares = np.array(sills)[records.layers] if sills else errors.mean_squares()
            held = ~np.isnan(errors.standardised[0])
            distribution = errors.predicted[0, held], (errors.deviation[0] * np.sqrt(squares))[held]
            found.append(quantile_losses(own.transform, samples.columns[0, held], *distribution))
        return np.concatenate(found)

    name, shares, reason = averaged(list(scaled), np.array(on_all_cores(losses, scaled.values())))
    return ChosenTransform(name, within(limits, samples, shares), f"{reason} {limits.reason}".strip())
