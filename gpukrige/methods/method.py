"""What every method shares: predicting lazily onto a target, validating, and saying what it is."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike
from pyproj import CRS

from gpukrige.checks import Floats, Immutable, Integers, float_type
from gpukrige.engine.system import Solution
from gpukrige.errors import KrigingError, logger, notice, quietly, warn
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.frames import as_frame
from gpukrige.lazy.job import Arrays, Job, Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.lazy.target import USUAL_NODES, Target
from gpukrige.methods.pipeline.arguments import BlockSize, Covariates, MapLike, TargetLike
from gpukrige.methods.pipeline.layered import Moments
from gpukrige.methods.pipeline.maps import Map, Maps, Source, maps_at
from gpukrige.methods.pipeline.partition import Interpolator, Predictor
from gpukrige.methods.pipeline.provenance import Provenance
from gpukrige.methods.pipeline.targets import read_target
from gpukrige.methods.pipeline.voids import (
    FOOTPRINT,
    PROBES,
    Footprint,
    NearSamples,
    names_the_hull,
    void_text,
)
from gpukrige.methods.prediction import AreaPrediction, Prediction
from gpukrige.methods.uncertainty.curve import Curve
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.methods.validation import HeldOut, assign_folds, compared, few_folds, joined, scored
from gpukrige.space.crs import crs_text, is_geographic, same_crs
from gpukrige.space.frame import Frame
from gpukrige.space.locations import Locations
from gpukrige.space.names.units import quantity_attrs, squared
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.samples.samples import Samples


class Method(Immutable):
    """A subclass builds an interpolator, and says what it needs at the targets and what it gives."""

    samples: Samples
    """The samples in use; of the predicted variable, where there are several."""
    _interpolator: Interpolator
    frame: Frame
    _provenance: Provenance
    _covariates: Mapping[str, Source | None] = {}
    """What must be known at each target, with its raster if the method has one already."""
    _drift: tuple[str, ...] = ()
    _strata: Map | None = None
    _transform: Transform | None = None
    """That of the predicted variable."""
    _at_points_alone: Sequence[str] = ()
    """The outputs that blocks and polygons lack."""
    _layers_interact: bool = False
    """Whether `_finish` needs all layers, whichever of them a chunk holds."""

    @property
    def _predictor(self) -> Predictor:
        return self._interpolator

    @property
    def _points(self) -> Floats:
        """(n, d) The samples of all variables, in the frame."""
        return self.frame.place(self.samples.coords)

    @property
    def _needs_lagrange(self) -> bool:
        return self._transform is not None

    @property
    def _is_linear(self) -> bool:
        """Whether the mean of a block survives the way back from the kriged scale."""
        layers = [] if self._transform is None else self._transform.by_layer()
        return all(isinstance(each, Curve) and each.straight for _, each in layers)

    @property
    def _learns_from_errors(self) -> bool:
        """Whether it is fitted to held-out errors, so that validation must make it anew by `_without`."""
        return False

    @property
    def _keeps_solutions(self) -> bool:
        """Whether the solver's numbers are the outputs, so that it may round them to their type."""
        return False

    def _without(self, kept: Integers) -> Self:
        """The method made again from some of its samples."""
        raise NotImplementedError

    def _data_in(self, crs: CRS | None) -> object:
        """The constructor's first argument, reprojected."""
        return self.samples.reprojected(crs)

    def _moved(self, samples: Samples) -> Self:
        """The method for its samples in another CRS."""
        return self._remade(samples)

    def _remade(self, samples: Samples, **changes: object) -> Self:
        constructor: Any = type(self)
        return constructor(self._data_in(samples.crs), **{**self._provenance.options, **changes})

    def _with_choices(self, settings: Mapping[str, Any]) -> Self:
        """The method with the choices that a store's settings hold."""
        return self

    @property
    def _files(self) -> tuple[str, ...]:
        """The paths and URLs that it was made from."""
        maps = [each for each in (*self._covariates.values(), self._strata) if each is not None]
        return (*self.samples.files, *(file for each in maps for file in each.files))

    @cached_property
    def _elsewhere(self) -> dict[str, Self]:
        """The method in each other CRS that a target has had."""
        return {}

    @property
    def _layers(self) -> Layers | None:
        return None if self.samples.times is None else Layers("time", self.samples.times)

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        name, units = self.samples.name, self.samples.units
        what = name or "the value"
        outputs = {
            "prediction": Output(dtype, {"long_name": f"prediction of {what}"}, quantity_attrs(name, units))
        }
        if variance:
            attrs = {"long_name": f"variance of the error in {what}"}
            outputs["variance"] = Output(dtype, attrs, quantity_attrs(name, squared(units)))
        outputs["status"] = Output("uint8", STATUS_ATTRS)
        return outputs | self._transform.outputs(dtype) if self._transform and variance else outputs

    def _finish(
        self, solution: Solution, covariates: Mapping[str, Floats], layers: Integers | None = None
    ) -> Arrays:
        """The outputs, from what the interpolator gave for some layers or for all."""
        arrays: Arrays = {"prediction": solution.prediction, "status": solution.status}
        if solution.variance is not None:
            arrays["variance"] = solution.variance
        return arrays if self._transform is None else arrays | self._transform.at(layers).moments(solution)

    def _observed(self, samples: Samples) -> Floats:
        """(layers, n) What validation compares the predictions with."""
        if samples.values is None:
            raise KrigingError("Validation needs values, and these samples are a layout without any.")
        return samples.values.reshape(len(samples), -1).T

    def _check_block(self) -> None:
        """Refuse blocks and polygons, where the method has none."""

    def predict(
        self,
        target: TargetLike,
        *,
        block: BlockSize | None = None,
        block_nodes: int = USUAL_NODES,
        covariates: Covariates | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        variance: bool = True,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
        max_distance: float | None = None,
    ) -> xr.Dataset:
        """Predict lazily onto a grid or points, or predict the mean over each of some polygons.

        Args:
            target: A Grid gives (y, x), and a template its own dimensions, even if it is rotated or uneven.
                An (m, d) array, a table or a file of points gives (point,), and a table's index and other
                columns become coordinates. Polygons may be a GeoDataFrame or a file.
            block: Predict the mean over a block of this size, in the target's coordinates; "cell" is
                the grid's own cell.
            block_nodes: The nodes along each axis that stand for a block. Polygons by default get as many
                as they need.
            covariates: The drift at the targets, by name: rasters, or arrays of the target's shape. A
                table's own columns serve without this.
            strata: The stratum of each target: a class raster, polygons, an array or a column's name.
            mask: Where to predict: polygons, or a raster or array that is neither 0 nor NaN there; or
                "hull", the convex hull of the samples.
            variance: False leaves the variance out, which is much faster from all samples.
            chunks: Cells along each axis of a chunk: a number, a tuple, or a dict by dimension. "auto" is
                the default size, which depends on the job and never on the machine.
            dtype: "float64" or "float32", for the result alone.
            max_distance: Mask the targets that have no sample within this distance; in metres for lon/lat.

        Returns:
            A Dataset of `prediction`, `variance` and `status`, with one Dask task for each chunk.
            Polygons are computed at once, into a copy of their GeoDataFrame that has those columns.
        """
        method, where = self._aimed_at(target)
        where = where.with_blocks(block, block_nodes)
        maps = method._maps_at(where, covariates, strata, mask, max_distance)
        kind = Prediction if where.areas is None else AreaPrediction
        result = method._lazy(kind(method, where, maps, float_type(dtype), bool(variance)), chunks)
        if where.areas is None or isinstance(target, Areas):
            return result
        return as_frame(result, where.areas.layer)

    def _lazy(self, job: "Prediction", chunks: Chunks) -> xr.Dataset:
        if self.samples.ndim > 1:
            job.attrs = {**job.attrs, FOOTPRINT: str(self._footprint)}
        if job.maps.mask is None and logger.isEnabledFor(logging.INFO):
            notice(void_text(self._footprint.voids(job.target.scattered(PROBES)).mean()))
        return lazy_dataset(job, chunks)

    @cached_property
    def _footprint(self) -> Footprint:
        return Footprint.of(self.samples)

    def cross_validate(
        self,
        *,
        folds: int | ArrayLike | None = None,
        block_size: float | None = None,
        seed: int = 0,
        test: Samples | None = None,
    ) -> xr.Dataset:
        """Predict each sample from the others, with the same model, and score the result.

        By default each sample is left out alone. A local model and an automatic transform are themselves
        fitted to such errors. So they are chosen anew without each fold, by default of ten (five from 2,000
        samples).

        Args:
            folds: A number of random folds, or each sample's fold. A fold is removed before the search.
            block_size: Hold out squares of this side, each alone or dealt into `folds`.
            seed: For dealing into folds.
            test: Predict these samples from all of the method's own instead.

        Returns:
            `observed`, `prediction`, `variance` and `status` along `sample`, in input order, and the
            scores `bias`, `mae`, `rmse`, `msse`, `crps` and `coverage` (of the 95% interval).
        """
        if test is None:
            observed = self._observed(self.samples)
            job = Prediction(self, Target(None, self.samples.coords, self.samples.crs), Maps())
            if self._learns_from_errors:
                held = self._hold_out_anew(few_folds(self.samples, folds, block_size, seed))
                job.outputs = {name: job.outputs[name] for name in held.arrays}
                job.attrs = {key: job.attrs[key] for key in job.attrs if not key.startswith("transform_")}
            else:
                arrays = self._hold_out(assign_folds(self.samples, folds, block_size, seed))
                held = compared(job, arrays, observed, self.samples)
            return scored(job, held, observed, self.samples)
        if folds is not None or block_size is not None:
            raise KrigingError("A test set needs no folds. Give either test, or folds and block_size.")
        if not isinstance(test, Samples):
            raise KrigingError(f"test must be Samples, not {type(test).__name__}. Use read_samples.")
        if not np.array_equal(np.asarray(test.times), np.asarray(self.samples.times)):
            raise KrigingError(
                "The test set must have the same layers as the samples. Select the same times."
            )
        method, where = self._aimed_at(test)
        return scored(*method._tested(where, test), self._observed(test), test)

    def _tested(self, where: Target, test: Samples) -> tuple[Job, HeldOut]:
        strata = None if self.samples.strata is None else test.strata
        job = Prediction(self, where, self._maps_at(where, strata=strata))
        job.prepare()
        arrays = job.compute(Locations.of_points(test.coords, where.crs), slice(None))
        return job, compared(job, arrays, self._observed(test), test)

    def _hold_out_anew(self, folds: Integers) -> HeldOut:
        """Predict each fold by a method that has never seen it."""
        notice(f"All choices are made anew without each of {folds.max() + 1} folds.")
        members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
        parts = []
        for rows in members:
            test = self.samples.subset(rows)
            with quietly():
                method = self._without(np.setdiff1d(np.arange(len(folds)), rows))
            parts.append(method._tested(Target.of(test, test.ndim, test.crs), test)[1])
        return joined(parts, np.concatenate(members))

    def explain(self) -> str:
        """What the method uses, and the reasons for whatever it chose itself.

        >>> print(gk.Kriging(gk.Samples([0, 1], [1, 2]), "1 Exp(2)").explain())
        Ordinary kriging of 2 samples
        Variogram: 1 Exp(2)
        Neighbourhood: all samples
        """
        lines = [self._provenance.explanation]
        for crs, method in self._elsewhere.items():
            if method._provenance.models != self._provenance.models:
                lines.append(f"For targets in {crs} the variogram is {method._provenance.models}")
        return "\n\n".join(lines)

    def __repr__(self) -> str:
        return f"<{'. '.join(self._provenance.lines)}>"

    def _hold_out(self, folds: Integers) -> Arrays:
        solution = self._interpolator.hold_out(folds, self._needs_lagrange)
        return self._finish(solution, {name: column.T for name, column in self.samples.covariates.items()})

    def _aimed_at(self, target: TargetLike) -> tuple[Self, Target]:
        """The target, and the method in its CRS."""
        before = self.samples
        where = read_target(target, before.ndim, before.crs)
        moves = not same_crs(before.crs, where.crs) or is_geographic(where.crs) != is_geographic(before.crs)
        if where.crs is None or not moves:
            where.check_overlap(before)
            return self, where
        after = before.reprojected(where.crs)
        where.check_overlap(after)
        notice(f"The samples go from {crs_text(before.crs)} to the target's {crs_text(where.crs)}.")
        old, new = (np.linalg.norm(each.frame.place(each.coords).std(axis=0)) for each in (before, after))
        if self._provenance.lengths_given and abs(new - old) > 0.05 * old:
            warn(
                f"Distances in the target's {crs_text(where.crs)} are {new / old:.3g} times those in the "
                "samples' CRS. The model's ranges and the search radius are read in the target's; "
                "scale them if need be."
            )
        name = crs_text(where.crs)
        if name not in self._elsewhere or not same_crs(self._elsewhere[name].samples.crs, where.crs):
            self._elsewhere[name] = self._moved(after)
        return self._elsewhere[name], where

    def _maps_at(
        self,
        where: Target,
        covariates: Covariates | None = None,
        strata: object = None,
        mask: object = None,
        max_distance: float | None = None,
        moments: Moments | None = None,
    ) -> Maps:
        """The maps that the method reads at a target: those of the call, or else its own."""
        if where.nodes is not None or where.areas is not None:
            self._check_block()
        strata = self._strata if strata is None else strata
        hull = names_the_hull(mask, where)
        if moments is None and self.samples.times is not None:
            moments = Moments(self.samples.times)
        maps = maps_at(where, self._covariates, covariates, strata, None if hull else mask, moments)
        if hull or max_distance is not None:
            maps = replace(maps, mask=NearSamples(self.samples, hull, max_distance, maps.mask))
        if strata is None and self.samples.strata is not None:
            raise KrigingError(
                "The samples have strata, so the targets need them too. Give strata as a raster or polygons."
            )
        if strata is not None and self.samples.strata is None:
            raise KrigingError(
                "The samples have no strata. Give strata when making the method, or leave them out."
            )
        return replace(maps, drift=self._drift)


def measured(samples: object, method: str) -> Samples:
    """Refuse what is not numeric samples."""
    if not isinstance(samples, Samples):
        raise KrigingError(
            f"{method} takes Samples, not {type(samples).__name__}. Use Samples or read_samples."
        )
    if samples.sample_times is not None:
        raise KrigingError(
            f"Each sample has a time of its own, which {method} cannot use. Use SpaceTimeKriging, or give "
            "a stack, whose values have shape (n, layers)."
        )
    if samples.categories is not None:
        raise KrigingError(
            f"The values are classes, such as {samples.categories[0]!r}. Use IndicatorKriging."
        )
    return samples
