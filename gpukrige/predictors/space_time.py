"""From records and a space-time model to the engine's system, whose last axis is time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance, Product
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.errors import KrigingError
from gpukrige.model.mean import Mean
from gpukrige.model.model import Model
from gpukrige.model.variograms import main_axes
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.spreads import TimeSills
from gpukrige.predictors.strata import Kriged
from gpukrige.predictors.systems import build_system
from gpukrige.space.frame import bounding_box
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.variogram.model.anisotropy import stretch
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.model.shapes import Cubic
from gpukrige.variogram.space_time.model import SpaceTime
from gpukrige.variogram.space_time.records import Records

USUAL_NEIGHBORS = 64
SHORTLIST = 4
"""So many times `max_samples` are first taken by their distance in space and time."""

_COINCIDENT = 1e-10  # of the span of time
_NUGGET_RANGE = 10  # tolerances. The nugget of space or of time alone is a cubic shape that is this short.
_FASTER = 8.0 ** np.arange(7)
_WORTH = 0.02  # the share of the variance that a higher speed must save
_HELD_FOR_SPEED = 24
_MOST_TRIED = 30_000  # records
_PIECE = 50  # consecutive records that are held out together where no station repeats
_SHAPE = ("azimuth", "dip", "roll", "ratio", "vertical_ratio")


def kriged_in_time(samples: Samples, model: Model, device: Device) -> Predictor:
    """`samples` are records on the kriged scale."""
    assert model.space_time is not None
    records = Records(samples)
    systems = SpaceTimeSystems(records, model).kriged(model.space_time, model.neighborhood, device)
    if not model.sills:
        return systems
    sills = np.array(model.sills)
    return TimeSills(systems, time_unit(records) * records.instants, sills, sills[records.layers])


def time_unit(records: Records) -> float:
    """The length of one unit of time on the last axis. It is a power of two, so equal lags stay equal."""
    return 2.0 ** round(math.log2(_extent(records) / (float(np.ptp(records.times)) or 1.0)))


def _extent(records: Records) -> float:
    low, high = records.samples.frame.box_around(records.samples.coords)
    return math.hypot(*(high - low)) or 1.0


@dataclass(frozen=True, eq=False)
class SpaceTimeSystems:
    """Those of some records under any space-time covariance."""

    records: Records
    given: Model
    """For its mean."""

    def kriged(self, model: SpaceTime, neighborhood: Neighborhood, device: Device) -> Kriged:
        if neighborhood.sectors > 1:
            raise KrigingError(
                "Neighbours in space and time are chosen by their covariance, without sectors. "
                "Leave those out."
            )
        speed = self._speed_of(model)
        if neighborhood.radius is None and (neighborhood.max_samples or neighborhood.seamless):
            most = min(neighborhood.max_samples or USUAL_NEIGHBORS, USUAL_NEIGHBORS)
            nearest = replace(neighborhood, seamless=False, max_samples=most, min_samples=1)
            speed = self._stretch()._best_speed(model, nearest, speed)
        return self._kriged(model, neighborhood, speed, device)

    def _stretch(self) -> "SpaceTimeSystems":
        """The records of one stretch of time, where there are very many."""
        spare = (len(self.records) - _MOST_TRIED) // 2
        if spare <= 0:
            return self
        rows = np.sort(np.argsort(self.records.times, kind="stable")[spare:-spare])
        return replace(self, records=Records(self.records.samples.part(rows)))

    def _best_speed(self, model: SpaceTime, neighborhood: Neighborhood, speed: float) -> float:
        """A higher speed, if that clearly lowers the kriging variance at held-out records and stations.

        Where a station's values last, its own long series covaries most, and would crowd out all others.
        """
        if SHORTLIST * (neighborhood.max_samples or 0) >= len(self.records):
            return speed
        plain = replace(self, given=replace(self.given, mean=Mean(known=self.given.mean.known)))
        speeds = speed * _FASTER
        systems = (plain._kriged(model, neighborhood, each, Device("numpy")) for each in speeds)
        tried = [plain.held_out(each, _HELD_FOR_SPEED) for each in systems]
        variances = np.array([[np.nansum(np.asarray(each.variance)) for each in pair] for pair in tried])
        losses = np.nan_to_num(variances / np.fmax(variances[0], 1e-300), nan=1.0).mean(axis=1)
        return float(speeds[np.argmax(losses <= losses.min() + _WORTH)])

    def _kriged(self, model: SpaceTime, neighborhood: Neighborhood, speed: float, device: Device) -> Kriged:
        arrays = SampleArrays.of([self.records.samples], self.given.mean.drift)
        axes, unit = arrays.coords.shape[1], time_unit(self.records)
        timed = replace(arrays, coords=np.column_stack([arrays.coords, unit * self.records.times]))
        tolerance = max(arrays.frame.tolerance, _COINCIDENT * (np.abs(timed.coords[:, -1]).max() or unit))
        covariance = _covariance(model, axes, unit, tolerance)
        metric = self._search_metric(model, neighborhood, axes, speed)

        def build(some: SampleArrays, stratum: Stratum | None, _: Integers) -> Kriger:
            means = self.given.known_means(stratum)
            system = build_system(some, covariance, neighborhood, self.given.mean.trend, means, metric=metric)
            if (search := system.search) is not None:
                count, (low, high) = len(some.coords), bounding_box(some.coords)
                shortlist = 0 if neighborhood.max_samples is None else min(SHORTLIST * search.most, count)
                tie_length = float(((metric @ (high - low)) ** 2).sum()) / count or 1.0
                system = replace(system, search=replace(search, shortlist=shortlist, tie_length=tie_length))
            return Kriger(system, device)

        return Kriged(timed, build)

    def held_out(self, kriged: Kriged, count: int) -> Iterator[Solution]:
        """So many records, without each alone and then without its whole station. The others are NaN."""
        records, arrays = self.records, kriged.samples
        is_held = np.random.default_rng(0).permutation(len(records)).argsort() < count
        stations = records.stations
        if stations.max() + 1 > len(records) / 2:
            piece = min(_PIECE, len(records) // 10 + 1)
            stations = np.argsort(np.argsort(records.times, kind="stable")) // piece
        for folds in (np.arange(len(records)), stations):
            solution = Solution.blank(1, Query(arrays.coords.T), Status.MASKED)
            for each in kriged.subproblems:
                held, kriger = np.flatnonzero(is_held & each.members), each.interpolator
                query = Query(arrays.coords[held].T, arrays.external[held].T, folds=folds[held])
                others = replace(kriger, system=kriger.system.variant(folds=folds[each.rows]))
                if len(held):
                    solution.insert(each.layers, held, others.solve(query))
            yield solution

    def _search_metric(self, model: SpaceTime, neighborhood: Neighborhood, axes: int, speed: float) -> Floats:
        """The neighbourhood's ellipse or else the model's, with time at this speed."""
        shape = {name: getattr(neighborhood, name) for name in _SHAPE}
        if neighborhood.ratio == neighborhood.vertical_ratio == 1 and (part := model.joint or model.space):
            shape = main_axes(part) or shape
        metric = np.eye(axes + 1)
        if shape["ratio"] != 1 or shape["vertical_ratio"] != 1:
            metric[:axes, :axes] = stretch(**shape)[:axes, :axes]
        metric[axes, axes] = speed / time_unit(self.records)
        return metric

    def _speed_of(self, model: SpaceTime) -> float:
        """The distance over the time lag at which the model's semivariance has made half of its rise."""
        if model.speed is not None and model.space is None and model.time is None:
            return model.speed
        shares = np.geomspace(1e-9, 1, 721)
        distances = shares * _extent(self.records)
        lags = shares * (np.ptp(self.records.times) or 1.0)
        shortest = self.records.step / 100
        speed = _half_way(distances, model(distances, 0), 0) / _half_way(lags, model(0, lags), shortest)
        return float(f"{speed:.2g}")


def _half_way(lags: Floats, semivariances: Floats, shortest: float) -> float:
    """Without a rise, it is the shortest lag after a jump, and else the longest."""
    rise = semivariances - semivariances[0]
    if not rise.max() > 1e-6 * semivariances[0]:
        return (shortest or lags[-1] / 100) if semivariances[0] > 0 else float(lags[-1])
    return max(float(lags[np.argmax(rise >= rise.max() / 2)]), shortest)


def _covariance(model: SpaceTime, axes: int, unit: float, tolerance: float) -> Covariance:
    def continuous(part: Variogram | None) -> list[Structure]:
        return [each for each in (part.structures if part else ()) if each.continuous and each.psill]

    def with_nugget(part: Variogram | None, length: float) -> list[Structure]:
        nugget = [Cubic(psill=part.nugget, range=_NUGGET_RANGE * length)] if part and part.nugget else []
        return [*nugget, *continuous(part)]

    def metric(structure: Structure, in_space: bool, speed: float) -> Floats:
        matrix = np.zeros((max(axes + 1, 3), axes + 1))
        if in_space:
            matrix[:axes, :axes] = structure.metric(axes)[:axes]
        matrix[axes, axes] = speed / unit / (structure.scale or 1.0)
        return matrix

    space = with_nugget(model.space, tolerance)
    time = with_nugget(model.time, tolerance / unit)
    joint = continuous(model.joint)
    metrics = [
        *(metric(each, True, 0.0) for each in space),
        *(metric(each, False, 1.0) for each in time),
        *(metric(each, True, model.speed or 0.0) for each in joint),
    ]
    structures = (*space, *time, *joint)
    return Covariance(
        nugget=np.array([[model.joint.nugget if model.joint else 0.0]]),
        structures=structures,
        sills=np.reshape([each.psill for each in structures], (-1, 1, 1)),
        metrics=np.reshape(metrics, (-1, max(axes + 1, 3), axes + 1)),
        tolerance=tolerance,
        product=Product(len(space), len(space) + len(time), model.product, model.alone),
    )
