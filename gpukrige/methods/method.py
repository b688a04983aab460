"""What every method shares: predicting lazily onto a target, and validating."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.checks import Floats, Immutable, Integers
from gpukrige.errors import KrigingError, notice, suggestion, warn
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.job import Job, Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.methods.pipeline.ingredients import neighborhood_text
from gpukrige.methods.pipeline.maps import Field, as_field
from gpukrige.methods.pipeline.partition import ChunkQuery, Estimate, Estimator
from gpukrige.methods.pipeline.request import Request
from gpukrige.methods.pipeline.target import Target
from gpukrige.methods.validation import assign_folds, scored
from gpukrige.space.crs import crs_text, is_geographic, same_crs
from gpukrige.space.samples import Samples
from gpukrige.space.sites import Sites

Arrays = dict[str, NDArray[Any]]


class Method(Immutable):
    """A subclass builds an estimator, and says what it needs at the targets and what it gives."""

    samples: Samples
    """The samples in use; of the predicted variable, where there are several."""
    _estimator: Estimator
    _attrs: dict[str, Any]
    _options: dict[str, Any]
    """The arguments that make the method again from other samples."""
    _covariates: Mapping[str, Field | None] = {}
    """What must be known at each target, with its raster if the method has one already."""
    _drift: tuple[str, ...] = ()
    _strata: Field | None = None
    _lengths_given: bool = False
    """The user gave a model or radius, in the units of the samples' CRS."""
    _needs_lagrange: bool = False
    _isotropic: bool = True
    _summary: str = ""
    """The models, to a few digits."""
    _reasons: str | None = None

    def _rebuilt(self, crs: CRS) -> Self:
        """The same method on samples that are reprojected."""
        raise NotImplementedError

    @property
    def _layers(self) -> Layers | None:
        return None if self.samples.times is None else Layers("time", self.samples.times)

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        what = self.samples.name or "the value"
        outputs = {"prediction": Output(dtype, {"long_name": f"prediction of {what}"})}
        if variance:
            outputs["variance"] = Output(dtype, {"long_name": f"variance of the error in {what}"})
        return outputs | {"status": Output("uint8", STATUS_ATTRS)}

    def _compute(self, query: ChunkQuery) -> Arrays:
        return self._finish(self._estimator.estimate(query), query.covariates)

    def _finish(self, estimate: Estimate, covariates: Mapping[str, Floats]) -> Arrays:
        """The outputs, from what the estimator gave."""
        arrays: Arrays = {"prediction": estimate.prediction, "status": estimate.status}
        return arrays if estimate.variance is None else arrays | {"variance": estimate.variance}

    def _observed(self, samples: Samples) -> Floats:
        """(layers, n) What validation compares the predictions with."""
        if samples.values is None:
            raise KrigingError("Validation needs values, and these samples are a layout without any.")
        return samples.values.reshape(len(samples), -1).T

    def _check_block(self) -> None:
        """Refuse blocks, where the method has none."""

    def predict(
        self,
        target: Any,
        *,
        block: Any = None,
        block_nodes: int = 4,
        covariates: Mapping[str, Any] | None = None,
        strata: Any = None,
        mask: Any = None,
        variance: bool = True,
        chunks: Chunks = None,
        dtype: Any = "float64",
    ) -> xr.Dataset:
        """Predict lazily onto a grid or points.

        Args:
            target: A Grid or a raster template gives (y, x). An (m, d) array or a table gives (point,).
            block: Predict the mean over a block of this size, in the target's coordinates; "cell" is
                the grid's own cell.
            block_nodes: The nodes along each axis that stand for a block.
            covariates: The drift at the targets, by name: rasters, or arrays of the target's shape. A
                table's own columns serve without this.
            strata: The stratum of each target: a class raster, polygons, an array or a column's name.
            mask: Where to predict: polygons, or a raster or array that is neither 0 nor NaN there.
            variance: False leaves the variance out, which is much faster from all samples.
            chunks: Cells along each axis of a chunk: a number, a tuple, or a dict by dimension.
            dtype: "float64" or "float32", for the result alone.

        Returns:
            A Dataset of `prediction`, `variance` and `status`, with one Dask task for each chunk.
        """
        method, where = self._aimed_at(target)
        request = method._request(where, covariates, strata, mask, where.block_nodes(block, block_nodes))
        return where.dataset(_Prediction(method, request, float_type(dtype), bool(variance)), chunks)

    def cross_validate(
        self,
        *,
        folds: Any = None,
        block_size: float | None = None,
        seed: int = 0,
        test: Samples | None = None,
    ) -> xr.Dataset:
        """Predict each sample from the others, with the same model, and score the result.

        By default each sample is left out alone.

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
            samples, observed = self.samples, self._observed(self.samples)
            held = self._hold_out(assign_folds(samples, folds, block_size, seed))
            return scored(_Prediction(self, None, "float64", True), held, observed, samples)
        if folds is not None or block_size is not None:
            raise KrigingError("A test set needs no folds. Give either test, or folds and block_size.")
        if not isinstance(test, Samples):
            raise KrigingError(f"test must be Samples, not {type(test).__name__}. Use read_samples.")
        if not np.array_equal(np.asarray(test.times), np.asarray(self.samples.times)):
            raise KrigingError(
                "The test set must have the same layers as the samples. Select the same times."
            )
        method, where = self._aimed_at(test)
        strata = None if self.samples.strata is None else test.strata
        job = _Prediction(method, method._request(where, None, strata, None, None), "float64", True)
        job.prepare()
        held = job.compute(Sites.of_points(test.coords, where.crs), slice(None))
        return scored(job, held, self._observed(test), test)

    def explain(self) -> str:
        """What the method uses, and the reasons for whatever it chose itself.

        >>> print(gk.Kriging(gk.Samples([0, 1], [1, 2]), "1 Exp(2)").explain())
        Ordinary kriging of 2 samples
        Variogram: 1 Exp(2)
        Neighbourhood: all samples
        """
        return "\n".join(self._lines() + ([] if self._reasons is None else ["", self._reasons]))

    def __repr__(self) -> str:
        return f"<{'. '.join(self._lines())}>"

    def _lines(self) -> list[str]:
        attrs = self._attrs
        extras = "".join(
            f", {name} {attrs[name]}" for name in ("power", "trend", "drift", "transform") if name in attrs
        )
        parts = {
            "Variogram": self._summary,
            "Neighbourhood": neighborhood_text(attrs.get("neighborhood", "")),
        }
        first = f"{attrs['method'].capitalize()} of {attrs['samples']:,} samples{extras}"
        return [first, *(f"{name}: {text}" for name, text in parts.items() if text)]

    def _hold_out(self, folds: Integers) -> Arrays:
        return self._finish(self._estimator.hold_out(folds, self._needs_lagrange), self.samples.covariates)

    def _aimed_at(self, target: Any) -> tuple[Self, Target]:
        """The target, and the method in its CRS."""
        before = self.samples
        where = Target.of(target, before.ndim, before.crs)
        moves = not same_crs(before.crs, where.crs) or is_geographic(where.crs) != is_geographic(before.crs)
        if where.crs is None or not moves:
            where.check_overlap(before)
            return self, where
        after = before._reprojected(where.crs)
        where.check_overlap(after)
        notice(f"The samples go from {crs_text(before.crs)} to the target's {crs_text(where.crs)}.")
        old, new = (np.linalg.norm(each._frame.place(each.coords).std(axis=0)) for each in (before, after))
        if self._lengths_given and abs(new - old) > 0.05 * old:
            warn(
                f"Distances in the target's {crs_text(where.crs)} are {new / old:.3g} times those in the "
                "samples' CRS. The model's ranges and the search radius are read in the target's; "
                "scale them if need be."
            )
        return self._rebuilt(where.crs), where

    def _request(
        self,
        where: Target,
        covariates: Mapping[str, Any] | None,
        strata: Any,
        mask: Any,
        nodes: Floats | None,
    ) -> Request:
        if nodes is not None:
            self._check_block()
        if covariates is not None and not hasattr(covariates, "keys"):
            raise KrigingError("covariates must map names to rasters or arrays, as in {'elevation': dem}.")
        given = {} if covariates is None else dict(covariates)
        for name in given.keys() - self._covariates.keys():
            hint = (
                suggestion(name, self._covariates)
                if self._covariates
                else "Name it in drift, or leave it out."
            )
            raise KrigingError(f"The covariate {name!r} is not one that the method uses. {hint}")
        fields = {}
        for name, own in self._covariates.items():
            source = next(
                (each for each in (given.get(name), own, where.column(name)) if each is not None), None
            )
            if source is None:
                raise KrigingError(
                    f"The drift {name!r} is not known at the targets. Give it as a raster or an array in "
                    "covariates, or as a column of the target table."
                )
            fields[name] = as_field(source, "covariate", where.shape)

        strata = self._strata if strata is None else strata
        if (strata is None) != (self.samples.strata is None):
            raise KrigingError(
                "The samples have strata, so the targets need them too. Give strata as a raster or polygons."
                if strata is None
                else "The samples have no strata. Give strata when making the method, or leave them out."
            )
        maps = {}
        for role, source in (("strata", strata), ("mask", mask)):
            if source is not None:
                column = where.column(source)
                maps[role] = as_field(source if column is None else column, role, where.shape)  # type: ignore[arg-type]
        return Request(
            self._estimator.pool.frame, fields, self._drift, nodes=nodes, isotropic=self._isotropic, **maps
        )


class _Prediction(Job):
    def __init__(self, method: Method, request: Request | None, dtype: str, variance: bool) -> None:
        self.method, self.request = method, request
        self.outputs = method._outputs(dtype, variance)
        self.variance = variance or method._needs_lagrange
        self.layers, self.device = method._layers, method._options.get("device", "auto")
        self.attrs = method._attrs | ({} if request is None else request.attrs)
        self.cost = method._estimator.cost
        if request is not None and request.nodes is not None:
            self.cost *= len(request.nodes) * (64 if request.frame.spherical else 1)

    def prepare(self) -> None:
        self.method._estimator.prepare()

    def compute(self, sites: Sites, layers: slice) -> Arrays:
        assert self.request is not None
        query = self.request.query(sites, layers)
        return self.method._compute(
            replace(query, variance=self.variance, lagrange=self.method._needs_lagrange)
        )


def float_type(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float64", "float32"):
        raise KrigingError(f"dtype cannot be {dtype!r}. Choose 'float64' or 'float32'.")
    return name


def method_name(samples: Samples, name: str) -> str:
    return name if samples.strata is None else f"stratified {name}"


def measured(samples: Any, method: str) -> Samples:
    """Refuse what is not numeric samples."""
    if not isinstance(samples, Samples):
        raise KrigingError(
            f"{method} takes Samples, not {type(samples).__name__}. Use Samples or read_samples."
        )
    if samples.categories is not None:
        raise KrigingError(
            f"The values are classes, such as {samples.categories[0]!r}. Use IndicatorKriging."
        )
    return samples
