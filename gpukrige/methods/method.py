"""What every method shares: predicting lazily onto a target, validating, and saying what it is."""

import logging
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from gpukrige.checks import Immutable, float_type, set_attributes
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, logger, notice
from gpukrige.fitting.folds import assign_folds, few_folds, with_lines_as_groups
from gpukrige.fitting.options import Options
from gpukrige.fitting.scores import compared, scored
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.frames import as_frame
from gpukrige.lazy.target import USUAL_NODES, NodeCounts
from gpukrige.methods import validation
from gpukrige.methods.arguments import BlockSize, MapLike, Settings, TargetLike, as_neighborhood
from gpukrige.methods.data import Data
from gpukrige.methods.fitted import Fitted
from gpukrige.methods.own_transform import remember
from gpukrige.model.choices import model_in_settings
from gpukrige.model.model import Model
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.covariates import CovariatesLike
from gpukrige.targets.queries import Queries
from gpukrige.targets.voids import TRIED_PLACES, VOIDS, VoidMap, void_text


class Method(Immutable):
    """A subclass turns its arguments into data and options."""

    samples: Samples
    """The samples in use; of the predicted variable, where there are several."""
    neighborhood: Neighborhood
    """The neighbourhood in use."""
    fitted: Fitted

    def __init__(
        self,
        data: Data,
        given: Model,
        neighborhood: object,
        choices: Settings | Model | None = None,
        device: str = "auto",
        arithmetic: str = "float64",
        **more: Any,
    ) -> None:
        """`given` is what the user has said of the model, and `more` are further `Options`."""
        stored = choices if choices is None or isinstance(choices, Model) else model_in_settings(choices)
        options = Options(given, as_neighborhood(neighborhood), stored, Device(device, arithmetic), **more)
        fitted = Fitted.of(data, options)
        samples = data.samples if data.barriers is None else data.samples.changed(relief=None)
        set_attributes(self, samples=samples, neighborhood=fitted.model.neighborhood, fitted=fitted)

    def predict(
        self,
        target: TargetLike,
        *,
        block: BlockSize | None = None,
        block_nodes: NodeCounts = USUAL_NODES,
        covariates: CovariatesLike | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        variance: bool = True,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
        max_distance: float | None = None,
        diagnostics: bool = False,
    ) -> xr.Dataset:
        """Predict lazily onto a grid or points, or predict the mean over each of some polygons.

        Args:
            target: A Grid gives (y, x), and a template its own dimensions, even if it is rotated or uneven.
                An (m, d) array, a table or a file of points gives (point,), and a table's index and other
                columns become coordinates. Polygons may be a GeoDataFrame or a file.
            block: Predict the mean over a block of this size, in the target's coordinates; "cell" is
                the grid's own cell. On a rotated or curvilinear grid, blocks lie along its own axes.
            block_nodes: The nodes along each axis that stand for a block: one number, or one for each axis.
                Polygons by default get as many as they need.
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
            diagnostics: Add each target's `slope` of regression, kriging `efficiency`, counts of `samples`
                and `groups`, and `distance` to the nearest sample.

        Returns:
            A Dataset of `prediction`, `variance` and `status`, with one Dask task for each chunk.
            Polygons are computed at once, into a copy of their GeoDataFrame that has those columns.
        """
        fitted, where = self.fitted.aimed_at(target, covariates)
        where = where.with_blocks(block, block_nodes)
        queries = fitted.queries(where, fitted.data.at(where, covariates, strata, mask, max_distance))
        result = lazy_map(fitted, queries, dtype, variance, chunks, diagnostics)
        if where.areas is None or isinstance(target, Areas):
            return result
        return as_frame(result, where.areas.layer)

    def cross_validate(
        self,
        *,
        folds: int | str | ArrayLike | None = None,
        block_size: float | None = None,
        seed: int = 0,
        test: Samples | None = None,
    ) -> xr.Dataset:
        """Predict each sample from the others, with the same model, and score the result.

        By default each sample is left out alone, or with its group if it has one. The automatic map finds
        holes and lines by itself. A local model and an automatic transform are themselves fitted to such
        errors. So they are chosen anew without each fold, by default of ten (five from 2,000 samples).

        Args:
            folds: A number of random folds, each sample's fold, or the name of a covariate, "groups" or
                "strata". A fold is removed before the search.
            block_size: Hold out squares of this side, each alone or dealt into `folds`.
            seed: For dealing into folds.
            test: Predict these samples from all of the method's own instead.

        Returns:
            `observed`, `prediction`, `variance` and `status` along `sample`, in input order, and the
            scores `bias`, `mae`, `rmse`, `msse`, `crps` and `coverage` (of the 95% interval).
        """
        fitted, samples = self.fitted, self.fitted.data.samples
        is_automatic = fitted.options.local and fitted.options.chooses_transform
        is_open = test is None and block_size is None and (folds is None or isinstance(folds, Integral))
        if is_automatic and is_open and samples.groups is None:
            samples = with_lines_as_groups(samples)
        if test is None and validation.learns_from_errors(fitted):
            return validation.validated_anew(fitted, few_folds(samples, folds, block_size, seed))
        if test is None:
            job = validation.job_at(fitted, samples)
            arrays = validation.held_out(job, samples, assign_folds(samples, folds, block_size, seed))
            return scored(job, compared(fitted.model, arrays, samples), samples)
        if folds is not None or block_size is not None:
            raise KrigingError("A test set needs no folds. Give either test, or folds and block_size.")
        if not isinstance(test, Samples):
            raise KrigingError(f"test must be Samples, not {type(test).__name__}. Use read_samples.")
        if not np.array_equal(np.asarray(test.times), np.asarray(self.samples.times)):
            raise KrigingError(
                "The test set must have the same layers as the samples. Select the same times."
            )
        fitted, where = fitted.aimed_at(test)
        job = validation.job_for_test(fitted, where, test)
        return scored(job, compared(fitted.model, validation.at_its_points(job), test), test)

    def explain(self) -> str:
        """What the method uses, and the reasons for whatever it chose itself.

        >>> print(gk.Kriging(gk.Samples([0, 1], [1, 2]), "1 Exp(2)").explain())
        Ordinary kriging of 2 samples
        Variogram: 1 Exp(2)
        Neighbourhood: all samples
        """
        fitted = self.fitted
        paragraphs = ["\n".join(fitted.summary), fitted.data.account, fitted.model.reasons]
        for crs, other in fitted.elsewhere.items():
            if (text := other.model.variogram_text(4)) != fitted.model.variogram_text(4):
                paragraphs.append(f"For targets in {crs} the variogram is {text}")
        return "\n\n".join(filter(None, paragraphs))

    def __repr__(self) -> str:
        return f"<{'. '.join(self.fitted.summary)}>"


def lazy_map(
    fitted: Fitted, queries: Queries, dtype: DTypeLike, variance: bool, chunks: Chunks, diagnostics: bool
) -> xr.Dataset:
    """The predictions, with a coarse map of where they are extrapolated, for a plot."""
    remember(fitted.model.transform)
    job = fitted.job(queries, float_type(dtype), bool(variance), diagnostics=bool(diagnostics))
    voids = partial(fitted.voids, queries)
    if job.target.areas is None and len(job.target.shape) > 1:
        job.attrs = {**job.attrs, VOIDS: str(VoidMap.of(voids, job.target))}
    if queries.covariates.mask is None and logger.isEnabledFor(logging.INFO):
        notice(void_text(voids(job.target.scattered(TRIED_PLACES)).mean()))
    return lazy_dataset(job, chunks)
