"""Gaussian simulation. A conditional realization is a random field plus the kriged map of its residuals,
and all realizations are value columns of one system, so they share their weights."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gpukrige.checks import Floats, finite, whole
from gpukrige.engine.system import Status, System
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.job import Job, Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.method import Arrays, float_type
from gpukrige.methods.pipeline.ingredients import Kriger
from gpukrige.methods.pipeline.maps import as_field
from gpukrige.methods.pipeline.models import as_model
from gpukrige.methods.pipeline.partition import ChunkQuery
from gpukrige.methods.pipeline.request import Request
from gpukrige.methods.pipeline.target import Target
from gpukrige.methods.simulation.random_field import RandomField
from gpukrige.methods.simulation.spectra import check_spectrum
from gpukrige.methods.uncertainty.transforms import Rank, Transform
from gpukrige.space.crs import is_geographic
from gpukrige.space.frame import Frame
from gpukrige.space.sites import Sites
from gpukrige.variogram.model.model import Variogram

if TYPE_CHECKING:
    from gpukrige.methods.kriging import Kriging

MOST_REALIZATIONS = 1_000_000


def simulate(
    variogram: Any,
    target: Any,
    *,
    realizations: int = 1,
    seed: int = 0,
    mean: float = 0.0,
    mask: Any = None,
    chunks: Chunks = None,
    dtype: Any = "float64",
) -> xr.Dataset:
    """Draw Gaussian fields from a model alone, without samples. The arguments are as for `Kriging.simulate`.

    >>> grid = gk.Grid(bounds=(0, 0, 100, 50), resolution=1)
    >>> gk.simulate("0.1 Nug(0) + 1 Sph(20)", grid, realizations=3, seed=7).simulation.shape
    (3, 50, 100)
    """
    model, where = as_model(variogram), Target.of(target, None, None)
    ndim, spherical = where.points.shape[1], is_geographic(where.crs)
    model._check_space(ndim, spherical=spherical)
    model._check_direct()
    if spherical and any(part._anisotropic for part in model.structures):
        raise KrigingError(
            "Without samples, lon/lat has no centre at which to take an azimuth. Use a projected grid."
        )
    # The frame must not depend on the target, or a window would differ from the whole.
    length = min((part.scale for part in model.structures if part.scale), default=1.0)
    frame = Frame(np.zeros(3 if spherical else ndim), np.eye(3) if spherical else None, 1e-10 * length)
    request = Request(frame, {}, mask=None if mask is None else as_field(mask, "mask", where.shape))
    attrs = {"method": "unconditional simulation", "variogram": str(model), "mean": finite(mean, "mean")}
    return where.dataset(
        Simulation(model, request, realizations, seed, float_type(dtype), attrs, mean=mean), chunks
    )


def simulation_of(
    kriging: "Kriging", request: Request | None, realizations: int, seed: int, conditional: bool, dtype: str
) -> Job:
    samples = kriging.samples
    if request is None or samples.times is not None or samples.values is None:
        raise KrigingError(
            "Simulation takes one layer of values and one stratum at a time. "
            "Make a Kriging for each, and use a mask for a stratum; without values, use gpukrige.simulate."
        )
    if isinstance(kriging._transform, Rank):
        raise KrigingError(
            "Ranks are not Gaussian, so they cannot be simulated. Use the 'normal-score' transform."
        )
    attrs = kriging._attrs | {
        "method": f"{'' if conditional else 'un'}conditional simulation, {kriging._attrs['method']}"
    }
    job = Simulation(kriging.variogram, request, realizations, seed, dtype, attrs)
    job.transform = kriging._transform or Transform()
    job.adds_mean_raster, job.device = kriging._has_mean_raster, kriging._options["device"]
    kriger = kriging._estimator.parts[0].interpolator
    if conditional:
        job.data, job.cost = kriger, job.cost + kriger.cost
    else:
        job.trend = TrendSurface(kriger.system)
    return job


class Simulation(Job):
    """A random field about a constant `mean`, about a `trend`, or conditioned on `data`."""

    trend: TrendSurface | None = None
    data: Kriger | None = None
    transform = Transform()
    adds_mean_raster = False
    _residuals: Kriger | None = None

    def __init__(
        self,
        model: Variogram,
        request: Request,
        realizations: int,
        seed: int,
        dtype: str,
        attrs: dict[str, Any],
        mean: float = 0.0,
    ) -> None:
        for part in model.structures:
            check_spectrum(part)
        if whole(realizations, "realizations") > MOST_REALIZATIONS:
            raise KrigingError(f"There can be at most {MOST_REALIZATIONS:,} realizations. Use several seeds.")
        self.model, self.request, self.mean = model, request, mean
        self.count, self.seed = realizations, whole(seed, "seed", 0)
        self.layers = Layers("realization", np.arange(realizations), most_per_chunk=16)
        self.outputs = {
            "simulation": Output(dtype, {"long_name": "simulated value"}),
            "status": Output("uint8", STATUS_ATTRS),
        }
        self.attrs = attrs | request.attrs | {"seed": self.seed, "realizations": int(realizations)}
        self.cost = min(realizations, 16) * (200 if request.frame.spherical else 3)

    def _field(self, realization: int) -> RandomField:
        frame = self.request.frame
        return RandomField(self.model, len(frame.origin), frame.tolerance, self.seed, realization)

    def _residuals_of(self, system: System, realization: int) -> Floats:
        field = self._field(realization)
        noise = np.sqrt(system.diagonal) * field.random.standard_normal(len(system.diagonal))
        return system.values[:, 0] - field.at_points(system.coords.T) - noise

    def prepare(self) -> None:
        if self.data is not None and self._residuals is None:
            system = self.data.system
            values = np.column_stack([self._residuals_of(system, number) for number in range(self.count)])
            residuals = replace(
                self.data, system=system.variant(values=values, mean=np.repeat(system.mean, self.count))
            )
            residuals.prepare()
            self._residuals = residuals

    def compute(self, sites: Sites, layers: slice) -> Arrays:
        query = replace(self.request.query(sites, layers), variance=False)
        numbers = np.arange(self.count)[layers]
        values, status = self._centre(query, numbers)
        solved = ~np.isnan(values[0])
        frame = self.request.frame
        separable = sites.gridded and len(sites.shape) > 1 and not frame.spherical
        with serial_blas():
            for row, number in zip(values, numbers.tolist() if solved.any() else [], strict=False):
                if separable:
                    row += self._field(number).on_grid(frame.place_axes(sites.axes))
                else:
                    row[solved] += self._field(number).at_points(query.targets.coords[:, solved])
        if self.adds_mean_raster:
            values += query.covariates["mean"]
        return {"simulation": self.transform.back(values), "status": status}

    def _centre(self, query: ChunkQuery, numbers: np.ndarray) -> tuple[Floats, np.ndarray]:
        """What each realization's random field is added to, and the status."""
        if self._residuals is not None:
            solution = self._residuals.solve(query, None if len(numbers) == self.count else numbers)
            return solution.prediction, solution.status
        if self.trend is not None:
            solution = self.trend.solve(query, None)
            return np.repeat(solution.prediction, len(numbers), axis=0), solution.status
        active = (
            np.ones(len(query.targets), dtype=bool) if query.targets.active is None else query.targets.active
        )
        centre = np.tile(np.where(active, self.mean, np.nan), (len(numbers), 1))
        return centre, np.where(active, Status.SOLVED, Status.MASKED)
